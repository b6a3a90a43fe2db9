"""Arrow's cells as Python's values."""

from typing import Any

import pyarrow as pa


def as_values(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    """Times become text if Python cannot hold them, as with nanoseconds and no pandas."""
    try:
        return list(column.to_pylist())
    except (ValueError, OverflowError):
        return list(column.cast(_with_times_as_text(column.type)).to_pylist())


def as_records(cells: pa.Table) -> list[dict[str, Any]]:
    names = cells.column_names
    rows = zip(*map(as_values, cells.columns), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _with_times_as_text(cell_type: pa.DataType) -> pa.DataType:
    if pa.types.is_temporal(cell_type):
        return pa.string()
    if pa.types.is_dictionary(cell_type):
        return _with_times_as_text(cell_type.value_type)
    if pa.types.is_struct(cell_type):
        return pa.struct([field.with_type(_with_times_as_text(field.type)) for field in cell_type])
    if pa.types.is_map(cell_type):
        key_type = _with_times_as_text(cell_type.key_type)
        return pa.map_(key_type, _with_times_as_text(cell_type.item_type))
    if pa.types.is_nested(cell_type) and not pa.types.is_union(cell_type):  # a kind of list
        return pa.large_list(_with_times_as_text(cell_type.value_type))
    return cell_type

"""Values inside JSON's objects and Arrow's structs, under names such as "http.ms"."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

# Values that lie deeper are no columns. Without a limit, a file could make names of any length.
_MAX_DEPTH = 8


def with_nested(record: dict[str, Any], depth: int = _MAX_DEPTH) -> dict[str, Any]:
    """The record's keys, and then all those inside it. Of two with one name, the outer counts."""
    if depth == 0 or dict not in map(type, record.values()):
        return record
    flat = dict(record)
    for key, value in record.items():
        if type(value) is dict:
            for inner_key, inner_value in with_nested(value, depth - 1).items():
                flat.setdefault(f"{key}.{inner_key}", inner_value)
    return flat


def fields_inside(field: pa.Field, depth: int = _MAX_DEPTH) -> Iterator[pa.Field]:
    """All the fields that a struct holds, under their whole names. Any other field has none."""
    if depth > 0 and pa.types.is_struct(field.type):
        for inner in field.flatten():
            yield inner
            yield from fields_inside(inner, depth - 1)


def columns_named(cells: pa.Table, name: str) -> list[pa.ChunkedArray]:
    """The columns of this name, the outermost first. A key with a dot can make that several."""
    found = [cells.column(position) for position in cells.schema.get_all_field_indices(name)]
    if "." not in name:
        return found
    around = [
        position
        for position, field in enumerate(cells.schema)
        if pa.types.is_struct(field.type) and name.startswith(f"{field.name}.")
    ]
    if around:
        found += columns_named(cells.select(around).flatten(), name)
    return found

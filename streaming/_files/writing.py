"""Writes rows back with their clusters and scores: as delimited text, JSON Lines or Parquet."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.ipc
import pyarrow.parquet

from trimstream.core._seam import Judge

from .feeder import Portion
from .numbers import ANY_NUMBER
from .streams import COMPRESSIONS
from .table import Block, Table, distinct

_FORMATS = {
    **dict.fromkeys([".jsonl", ".ndjson", ".json"], "json"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".arrow", ".feather", ".ipc"], "arrow"),
}
_FOREIGN = re.compile(
    r"\.(xls[xmb]?|ods|np[yz]|zip|7z|tar|h5|hdf5?|pkl|pickle|orc|avro|html?|xml|ya?ml|db|sqlite3?|mat|svm|trim|pdf|png|docx?)"
)


class Labelled(NamedTuple):
    """A block, with columns to add. They are null for a row that is not valid."""

    source: Table
    block: Block
    added: dict[str, pa.Array]

    @classmethod
    def of(cls, source: Table, rows: Portion, judge: Judge, nearest: bool = False) -> Labelled:
        labels, scores = judge.valid_ones(rows.batch, rows.valid, nearest)
        added = {"cluster": labels, "score": scores}
        return cls(source, rows.block, {n: pa.array(added[n], mask=~rows.valid) for n in added})

    @classmethod
    def nothing(cls, source: Table, **added: pa.DataType) -> Labelled:
        """No rows, so that a header is still written."""
        schema = source.schema or pa.schema(dict.fromkeys(map(str, source.names), pa.string()))
        block = Block(np.empty((0, 0)), (), np.empty(0, int), schema.empty_table())
        return cls(source, block, {name: pa.array([], kind) for name, kind in added.items()})


def or_header(parts: Iterable[Labelled], source: Table, **added: pa.DataType) -> Iterator[Labelled]:
    """The parts; or if there are none, one without rows."""
    parts = iter(parts)
    first = next(parts, None) or (Labelled.nothing(source, **added) if source.names else None)
    return chain([first], parts) if first else parts


def endings(name: str) -> tuple[str, str]:
    """Those of the format and of the compression. A format that is not written is refused."""
    stem, packing = os.path.splitext(name.lower())
    stem, packing = (stem, packing) if packing in COMPRESSIONS else (name.lower(), "")
    if _FOREIGN.fullmatch(ending := os.path.splitext(stem)[1]):
        raise ValueError(f"cannot write {ending} files: use .csv, .tsv, .jsonl, .parquet or .arrow")
    return ending, packing


def write_labelled(parts: Iterable[Labelled], stream: BinaryIO, name: str = "") -> None:
    """The ending of `name` picks the format. Without one, text keeps the form of the source."""
    (ending, packing), rest = endings(name), iter(parts)
    if (first := next(rest, None)) is None:
        return
    source, parts = first.source, chain([first], rest)
    kind = _FORMATS.get(ending, "json" if source.suffix == ".jsonl" and not ending else "text")
    with COMPRESSIONS[packing].writer(stream) if packing else nullcontext(stream) as out:
        if kind in ("parquet", "arrow"):
            _write_typed((_table(part, typed=True) for part in parts), out, kind)
            return
        delimiter = source.delimiter if source.delimiter != " " else ","
        if ending == ".tsv" or (ending == ".csv" and delimiter != ";"):
            delimiter = "\t" if ending == ".tsv" else ","
        for text in map(_json_lines, parts) if kind == "json" else _delimited(parts, delimiter):
            out.write(text)
            stream.flush()


def _table(part: Labelled, typed: bool) -> pa.Table:
    source, block, added = part
    cells = _typed(_cells(block, source), block) if typed else _cells(block, source)
    if typed and block.records and source.vector is not None:
        places = [at for at, name in enumerate(block.features) if isinstance(name, int)]
        values = pa.array(block.matrix[:, places].ravel())
        vectors = pa.FixedSizeListArray.from_arrays(values, len(places))
        cells = cells.set_column(source.names.index(source.vector), source.vector, vectors)
    table = pa.table([*cells.columns, *added.values()], distinct([*cells.column_names, *added]))
    return table.replace_schema_metadata(cells.schema.metadata)  # it has pandas' index


def _cells(block: Block, source: Table) -> pa.Table:
    if block.records is None:
        return block.cells
    if source.sparse:
        raise ValueError("its rows have too many different keys for a table: write them as .jsonl")
    names = [str(name) for name in source.names]
    rows = [[_as_text(record.get(name)) for name in names] for record in block.records]
    for row in block.malformed:
        rows[row][0] = block.records[row]["line"]
    return pa.table(
        [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        or [pa.array([], pa.string())] * len(names),
        names,
    )


def _typed(cells: pa.Table, block: Block) -> pa.Table:
    """The cells, with numbers in place of the text of the features."""
    texts = {field.name for field in cells.schema if field.type == pa.string()}
    for column, name in enumerate(map(str, block.features)):
        if isinstance(block.matrix, np.ndarray) and name in texts:
            numbers = pa.array(block.matrix[:, column], from_pandas=True)
            cells = cells.set_column(cells.column_names.index(name), name, numbers)
    return cells


def _json_lines(part: Labelled) -> bytes:
    _, block, added = part
    records = block.records if block.cells is None else _typed(block.cells, block).to_pylist()
    lines, columns = [], (column.to_pylist() for column in added.values())
    for record, *values in zip(records or (), *columns, strict=True):
        named = dict(zip(distinct([*record, *added]), [*record.values(), *values], strict=True))
        lines.append(json.dumps(named, default=str) + "\n")
    return "".join(lines).encode()


def _write_typed(tables: Iterator[pa.Table], stream: Any, kind: str) -> None:
    first = next(tables)
    new = pyarrow.parquet.ParquetWriter if kind == "parquet" else pyarrow.ipc.new_file
    with new(stream, first.schema) as writer:
        for table in chain([first], tables):
            _check_columns(first.column_names, table)
            writer.write_table(table.cast(first.schema))


def _delimited(parts: Iterable[Labelled], delimiter: str) -> Iterator[bytes]:
    names: list[str] = []
    for part in parts:
        table = _table(part, typed=False)
        if not names:
            names = table.column_names
            yield text_lines([pa.array([name]) for name in names], delimiter)
        _check_columns(names, table)
        columns, at = table.columns, len(names) - len(part.added) + list(part.added).index("score")
        columns[at] = pc.replace_substring(columns[at].cast(pa.string()), ".", part.source.decimal)
        yield text_lines(columns, delimiter)


def _check_columns(names: list[str], table: pa.Table) -> None:
    if table.column_names != names:
        raise ValueError("the columns change after the first rows: write the output as .jsonl")


def text_lines(columns: Sequence[Any], delimiter: str) -> bytes:
    """Lines of delimited text, in which no cell is a formula to a spreadsheet."""
    cells = [_escaped(column, delimiter) for column in columns]
    return "".join(
        f"{line}\n" for line in _joined(*cells, separator=delimiter).to_pylist()
    ).encode()


def _escaped(column: Any, delimiter: str) -> Any:
    try:
        cells = column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # lists, structs and bytes
        cells = pa.array([_as_text(value) or "" for value in column.to_pylist()], pa.string())
    formula = pc.match_substring_regex(cells, r"^\s*[-+=@]|^[\t\r]")
    if pc.any(formula).as_py():
        number = pc.match_substring_regex(pc.utf8_trim_whitespace(cells), ANY_NUMBER)
        cells = pc.if_else(pc.and_not(formula, number), _joined("'", cells), cells)
    special = pc.match_substring_regex(cells, rf'["\r\n\x{ord(delimiter):02x}]')
    if pc.any(special).as_py():
        quoted = _joined('"', pc.replace_substring(cells, '"', '""'), '"')
        cells = pc.if_else(special, quoted, cells)
    return cells


def _joined(*parts: Any, separator: str = "") -> Any:
    return pc.binary_join_element_wise(*parts, separator)


def _as_text(value: Any) -> str | None:
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()  # JSON allows half a character
    return None if value is None else json.dumps(value, default=str)

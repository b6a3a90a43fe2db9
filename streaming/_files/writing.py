"""Writes rows back with their clusters and scores: as delimited text, JSON Lines or Parquet."""

from __future__ import annotations

import gzip
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from trimstream.core import Clustering
from trimstream.core._seam import Batch, labeller_of

from .numbers import ANY_NUMBER
from .table import Block, Table, distinct

_ADDED = ("cluster", "score")


class Labelled(NamedTuple):
    """A block, with each row's label and score. Those of a row that is not valid are null."""

    block: Block
    labels: pa.Array
    scores: pa.Array

    @classmethod
    def of(cls, block: Block, clustering: Clustering) -> Labelled:
        valid = block.valid_rows()
        batch = Batch(block.matrix, clustering.features)
        labels, scores = labeller_of(clustering).valid_ones(batch, valid)
        return cls(block, pa.array(labels, mask=~valid), pa.array(scores, mask=~valid))


def write_labelled(parts: Iterable[Labelled], source: Table, stream: BinaryIO, name: str) -> None:
    """The ending of `name` picks the format. Without one, text keeps the form of the source."""
    stem = name.lower().removesuffix(".gz")
    with gzip.open(stream, "wb", 4) if stem != name.lower() else nullcontext(stream) as out:
        if stem.endswith((".jsonl", ".ndjson", ".json")) or (source.open_ended and "." not in stem):
            out.writelines(chain.from_iterable(map(_json_lines, parts)))
        elif stem.endswith((".parquet", ".pq")):
            _write_parquet((_table(part, source, typed=True) for part in parts), out)
        else:
            delimiter = source.delimiter if source.delimiter != " " else ","
            if stem.endswith(".tsv") or (stem.endswith(".csv") and delimiter != ";"):
                delimiter = "\t" if stem.endswith(".tsv") else ","
            tables = (_table(part, source, typed=False) for part in parts)
            out.writelines(_delimited(tables, delimiter, source.decimal))


def _table(part: Labelled, source: Table, typed: bool) -> pa.Table:
    cells = _cells(part.block, source)
    cells = _typed(cells, part.block) if typed else cells
    names = distinct([*cells.column_names, *_ADDED])
    return pa.table([*cells.columns, part.labels, part.scores], names)


def _cells(block: Block, source: Table) -> pa.Table:
    if block.records is None:
        return block.cells
    names = [str(name) for name in source.names]
    rows = [[_as_text(record.get(name)) for name in names] for record in block.records]
    for row in block.malformed:
        rows[row][0] = block.records[row]["line"]
    return pa.table([pa.array(column, pa.string()) for column in zip(*rows, strict=True)], names)


def _typed(cells: pa.Table, block: Block) -> pa.Table:
    """The cells, with numbers in place of the text of the features."""
    for column, name in enumerate(map(str, block.features)):
        if name in cells.column_names and cells[name].type == pa.string():
            numbers = pa.array(block.matrix[:, column], from_pandas=True)
            cells = cells.set_column(cells.column_names.index(name), name, numbers)
    return cells


def _json_lines(part: Labelled) -> Iterator[bytes]:
    records = part.block.records or _typed(part.block.cells, part.block).to_pylist()
    added = zip(part.labels.to_pylist(), part.scores.to_pylist(), strict=True)
    for record, values in zip(records, added, strict=True):
        named = dict(zip(distinct([*record, *_ADDED]), [*record.values(), *values], strict=True))
        yield json.dumps(named, default=str).encode() + b"\n"


def _write_parquet(tables: Iterator[pa.Table], stream: Any) -> None:
    first = next(tables, pa.table({name: [] for name in _ADDED}))
    with pyarrow.parquet.ParquetWriter(stream, first.schema) as writer:
        for table in chain([first], tables):
            _check_columns(first.column_names, table)
            writer.write_table(table)


def _delimited(tables: Iterable[pa.Table], delimiter: str, decimal: str) -> Iterator[bytes]:
    names: list[str] = []
    for table in tables:
        if not names:
            names = table.column_names
            yield text_lines([pa.array([name]) for name in names], delimiter)
        _check_columns(names, table)
        scores = pc.replace_substring(table[-1].cast(pa.string()), ".", decimal)
        yield text_lines([*table.columns[:-1], scores], delimiter)


def _check_columns(names: list[str], table: pa.Table) -> None:
    if table.column_names != names:
        raise ValueError("a new key appears after the first rows: write the output as .jsonl")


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
    return value if value is None or isinstance(value, str) else json.dumps(value, default=str)

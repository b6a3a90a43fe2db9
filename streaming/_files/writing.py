"""Writes labelled rows: as delimited text, JSON Lines, Parquet or Arrow."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.ipc
import pyarrow.parquet

from .._terminal import printable
from .cells import as_values
from .labelled import Labelled, as_text
from .numbers import ANY_NUMBER
from .streams import COMPRESSIONS
from .table import Table

_JSON_ENDINGS = (".jsonl", ".ndjson", ".json")
_PARQUET_ENDINGS = (".parquet", ".pq")
_ARROW_ENDINGS = (".arrow", ".feather", ".ipc")
# Any other ending gets delimited text, except these, which promise a format that is not written.
_FOREIGN_ENDING = re.compile(
    r"\.(xls[xmb]?|ods|np[yz]|zip|7z|tar|h5|hdf5?|pkl|pickle|orc|avro|html?|xml|ya?ml|db|sqlite3?"
    r"|mat|svm|trim|pdf|png|docx?)"
)

# A spreadsheet may run a cell that starts like this as a formula.
_FORMULA_START = r"^\s*[-+=@]|^[\t\r]"
# Such a cell is still none if it is a number, or only the dashes that stand for no value.
_NO_FORMULA = rf"{ANY_NUMBER}|^-+$"


class Endings(NamedTuple):
    """Of a file's name, in lower case. Either may be empty."""

    format: str
    compression: str


def endings(name: str) -> Endings:
    """The endings of an output's name. A format that is not written is refused."""
    stem, ending = os.path.splitext(name.lower())
    compression = ""
    if ending in COMPRESSIONS:
        compression = ending
        _, ending = os.path.splitext(stem)
    if _FOREIGN_ENDING.fullmatch(ending):
        raise ValueError(f"cannot write {ending} files: use .csv, .tsv, .jsonl, .parquet or .arrow")
    return Endings(ending, compression)


def write_labelled(parts: Iterable[Labelled], stream: BinaryIO, name: str = "") -> None:
    """The ending of `name` picks the format. Without one, text keeps the form of the source."""
    ending, compression = endings(name)
    rest = iter(parts)
    first = next(rest, None)
    if first is None:
        return
    parts = chain([first], rest)
    opened = COMPRESSIONS[compression].writer(stream) if compression else nullcontext(stream)
    with opened as output:
        if ending in _PARQUET_ENDINGS:
            _write_typed(parts, output, pyarrow.parquet.ParquetWriter)
        elif ending in _ARROW_ENDINGS:
            _write_typed(parts, output, pyarrow.ipc.new_file)
        else:
            for text in _texts(parts, first.source, ending, _is_a_terminal(stream)):
                output.write(text)
                stream.flush()  # Whoever reads a live stream gets each part at once.


def _is_a_terminal(stream: BinaryIO) -> bool:
    """The streams of Beam's file systems may lack the method."""
    return hasattr(stream, "isatty") and stream.isatty()


def _write_typed(parts: Iterable[Labelled], output: Any, new_writer: Any) -> None:
    """The first part settles the columns and their types."""
    tables = (part.as_typed_table() for part in parts)
    first = next(tables)
    with new_writer(output, first.schema) as writer:
        for table in chain([first], tables):
            _check_columns(first.column_names, table)
            writer.write_table(table.cast(first.schema))


def _check_columns(names: list[str], table: pa.Table) -> None:
    if table.column_names != names:
        raise ValueError("the columns change after the first rows: write the output as .jsonl")


def _texts(
    parts: Iterable[Labelled], source: Table, ending: str, terminal: bool
) -> Iterator[bytes]:
    """The parts in the format of text that the ending names, or else in that of the source."""
    if writes_json(source, ending):
        return map(_json_lines, parts)  # JSON escapes every control character itself.
    return _delimited(parts, output_delimiter(source, ending), terminal)


def writes_json(source: Table, ending: str = "") -> bool:
    return ending in _JSON_ENDINGS or (not ending and source.suffix == ".jsonl")


def _json_lines(part: Labelled) -> bytes:
    lines = [json.dumps(record, default=str) + "\n" for record in part.as_records()]
    return "".join(lines).encode()


def output_delimiter(source: Table, ending: str = "") -> str:
    if ending == ".tsv":
        return "\t"
    if source.delimiter == ";":
        return ";"  # It is what .csv means where the decimal mark is a comma.
    if ending == ".csv" or source.delimiter == " ":  # Spaces could not show an empty cell.
        return ","
    return source.delimiter


def _delimited(parts: Iterable[Labelled], delimiter: str, terminal: bool) -> Iterator[bytes]:
    """The header, and then the lines of each part."""
    names: list[str] = []
    for part in parts:
        table = part.as_table()
        if not names:
            names = table.column_names
            yield delimited_lines([pa.array([name]) for name in names], delimiter, terminal)
        _check_columns(names, table)
        yield delimited_lines(_with_decimal_mark(table, part), delimiter, terminal)


def _with_decimal_mark(table: pa.Table, part: Labelled) -> list[pa.ChunkedArray]:
    """The table's columns, with the scores as text in the decimal mark of the source."""
    columns = table.columns
    # The scores are found by position, as they are renamed if the source has a "score" too.
    n_original = len(columns) - len(part.added)
    position = n_original + list(part.added).index("score")
    scores = columns[position].cast(pa.string())
    columns[position] = pc.replace_substring(scores, ".", part.source.decimal)
    return columns


def delimited_lines(columns: Sequence[Any], delimiter: str, terminal: bool) -> bytes:
    """Lines of delimited text, in which no cell is a formula, nor a code for a `terminal`."""
    escaped = []
    for column in columns:
        cells = _without_formulas(_as_strings(column))
        if terminal:
            cells = pa.array(map(printable, cells.to_pylist()), pa.string())
        escaped.append(_quoted_where_needed(cells, delimiter))
    lines = _joined(*escaped, separator=delimiter).to_pylist()
    return "".join(f"{line}\n" for line in lines).encode()


def _as_strings(column: Any) -> Any:
    """A null becomes an empty cell."""
    try:
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # Arrow does not cast lists, structs or arbitrary bytes.
        return pa.array([as_text(value) or "" for value in as_values(column)], pa.string())


def _without_formulas(cells: Any) -> Any:
    """Put an apostrophe before each cell that a spreadsheet could run as a formula."""
    may_be_formula = pc.match_substring_regex(cells, _FORMULA_START)
    if not pc.any(may_be_formula).as_py():
        return cells
    is_harmless = pc.match_substring_regex(pc.utf8_trim_whitespace(cells), _NO_FORMULA)
    is_formula = pc.and_not(may_be_formula, is_harmless)
    return pc.if_else(is_formula, _joined("'", cells), cells)


def _quoted_where_needed(cells: Any, delimiter: str) -> Any:
    needs_quotes = pc.match_substring_regex(cells, rf'["\r\n\x{ord(delimiter):02x}]')
    if not pc.any(needs_quotes).as_py():
        return cells
    quoted = _joined('"', pc.replace_substring(cells, '"', '""'), '"')
    return pc.if_else(needs_quotes, quoted, cells)


def _joined(*strings: Any, separator: str = "") -> Any:
    """Join columns of text row by row. A plain string stands in every row."""
    return pc.binary_join_element_wise(*strings, separator)

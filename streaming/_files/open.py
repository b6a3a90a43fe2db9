"""Opens a file as a table. Its content says what it is, whatever its name."""

import argparse
import codecs
import csv
import io
import lzma
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, BinaryIO

import pyarrow as pa

from .binary import ArrowTable, NpyTable, ParquetTable
from .streams import unpacked
from .table import NoTable, Options, Table
from .text.delimited import DelimitedTable
from .text.json_lines import JsonLinesTable, is_json
from .text.pieces import Text
from .text.svmlight import SvmlightTable, is_svmlight

_UNREAD = {
    b"PK\x03\x04": "a zip archive or an Excel workbook (.xlsx): unpack it, or save it as CSV",
    b"FEA1": "a file of Feather's first version: save it again as Feather or Parquet",
    b"\x89HDF": "an HDF5 file: save it as Parquet or .npy",
    b"SQLite f": "an SQLite database: export a table as CSV",
    b"ORC\x08": "an ORC file: save it as Parquet",
    b"Obj\x01": "an Avro file: save it as Parquet",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls): save it as CSV",
    b"TRIMSTRM": "a trimstream model, not a file of rows",
}


@contextmanager
def open_table(stream: BinaryIO, name: str, options: Options) -> Iterator[Table]:
    """Whatever is wrong with the file, now or as it is read, is a `ValueError` that names it."""
    try:
        with ExitStack() as stack:
            yield _table(stream, options, stack)
    except (
        ValueError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        pa.ArrowException,
        csv.Error,
        OSError,
    ) as error:
        if isinstance(error, OSError) and error.errno is not None:  # the system's, not the file's
            raise
        raise ValueError(f"{name}: {error}") from None


def _table(stream: BinaryIO, options: Options, stack: ExitStack) -> Table:
    source = unpacked(stream)
    start = source.peek(8)
    for magic, what in _UNREAD.items():
        if start.startswith(magic):
            raise ValueError(f"is {what}")
    if (table := _binary_table(source, stream, options, stack)) is None:
        notes: list[str] = []
        text = Text(source, options, notes)
        if not text.head.removeprefix(codecs.BOM_UTF8).strip():
            return NoTable(options)
        if not is_json(text.head) and (options.delimiter or not is_svmlight(text.head)):
            return DelimitedTable(text, options, notes)
        table = (JsonLinesTable if is_json(text.head) else SvmlightTable)(text, options, notes)
    unused = ["delimiter", "decimal", "header", *["encoding"] * (table.unit == "row")]
    for name in (name for name in unused if getattr(options, name) is not None):
        table.notes.append(f"--{name} has no effect on this kind of file")
    return table


def _binary_table(
    source: io.BufferedReader, stream: BinaryIO, options: Options, stack: ExitStack
) -> Table | None:
    def on_disk() -> BinaryIO:
        """For the formats that are not read from start to end."""
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source, copy)
        return copy

    start = source.peek(8)
    if start.startswith(b"\xff\xff\xff\xff"):
        return ArrowTable(source, options, indexed=False)
    if start.startswith((b"PAR1\x15", b"ARROW1\0")):
        kind = ParquetTable if start.startswith(b"PAR1") else ArrowTable
        return kind(source if source.seekable() else on_disk(), options)
    if start.startswith(b"\x93NUMPY"):
        with suppress(OSError, AttributeError):
            if source.seekable() and stream.fileno() >= 0:
                return NpyTable(stream, options, splits=True)
        return NpyTable(on_disk(), options, splits=False)
    return None


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files")
    names: dict[str, Any] = {"action": "append", "default": [], "metavar": "A,B"}
    group.add_argument("--columns", **names, help="use only these columns")
    group.add_argument("--ignore", **names, help="leave out these columns")
    group.add_argument("--delimiter", type=_delimiter, help="one character, or 'tab'")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    group.add_argument("--encoding", type=_encoding, help="such as cp1251 or shift_jis")
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether a line names the columns"
    )


def reading_options(arguments: argparse.Namespace) -> Options:
    return Options(**{name: vars(arguments)[name] for name in Options._fields[:-1]})


def _delimiter(text: str) -> str:
    text = {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)
    if len(text.encode()) != 1 or text in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not one ASCII character, nor 'tab'")
    return text


def _encoding(text: str) -> str:
    try:
        "".encode(text)
    except LookupError:
        raise argparse.ArgumentTypeError(f"unknown encoding {text!r}") from None
    return codecs.lookup(text).name

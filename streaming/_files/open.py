"""Opens a file as a table. Its content says what it is, whatever its name."""

import argparse
import codecs
import gzip
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import pyarrow as pa

from .delimited import DelimitedTable
from .json_lines import JsonLinesTable
from .parquet import ParquetTable
from .streams import peekable
from .table import Options, Table
from .text import Text

_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:(?:#|//|```).*\n\s*)*+(?:\{\s*["}]|\[\s*[-\d{\[])')
_UNREAD = {
    b"PK\x03\x04": "a zip archive or a workbook: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook: save it as CSV",
    b"TRIMSTRM": "a trimstream model, not a file of rows",
}


@contextmanager
def open_table(stream: BinaryIO, name: str, options: Options) -> Iterator[Table]:
    """Whatever is wrong with the file, now or as it is read, is a `ValueError` that names it."""
    try:
        with ExitStack() as stack:
            yield _table(stream, options, stack)
    except (ValueError, EOFError, zlib.error, gzip.BadGzipFile, pa.ArrowException) as error:
        raise ValueError(f"{name}: {error}") from None


def _table(stream: BinaryIO, options: Options, stack: ExitStack) -> Table:
    source = peekable(stream, stream.seekable())
    if source.peek(2).startswith(b"\x1f\x8b"):
        source = peekable(gzip.GzipFile(fileobj=source), seekable=False)
    start = source.peek(8)
    for magic, what in _UNREAD.items():
        if start.startswith(magic):
            raise ValueError(f"is {what}")
    if start.startswith(b"PAR1\x15"):
        if source.seekable():
            return ParquetTable(source, options)
        # Parquet's index is at its end.
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source, copy)
        return ParquetTable(copy, options)
    notes: list[str] = []
    text = Text(source, options.encoding, notes)
    return (JsonLinesTable if _JSON.match(text.head) else DelimitedTable)(text, options, notes)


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
    return Options(*(getattr(arguments, name) for name in Options._fields))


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

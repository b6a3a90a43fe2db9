"""Opens a file as a table. Its content says what it is, whatever its name."""

import csv
import io
import lzma
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import pyarrow as pa

from .binary import ArrowTable, ParquetTable
from .fetching import Fetcher
from .npy import NpyTable
from .options import Options
from .streams import MAGIC_BYTES, unpacked
from .table import NoTable, Table
from .text.delimited import DelimitedTable
from .text.json_lines import JsonLinesTable
from .text.json_syntax import is_json
from .text.source import Text
from .text.svmlight import SvmlightTable, is_svmlight

# How each binary format starts.
_PARQUET = b"PAR1\x15"
_ARROW_FILE = b"ARROW1\0"
_ARROW_STREAM = b"\xff\xff\xff\xff"
_NPY = b"\x93NUMPY"
_REFUSED = {
    b"PK\x03\x04": "a zip archive or an Excel workbook (.xlsx): unpack it, or save it as CSV",
    b"FEA1": "a file of Feather's first version: save it again as Feather or Parquet",
    b"\x89HDF": "an HDF5 file: save it as Parquet or .npy",
    b"SQLite f": "an SQLite database: export a table as CSV",
    b"ORC\x08": "an ORC file: save it as Parquet",
    b"Obj\x01": "an Avro file: save it as Parquet",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls): save it as CSV",
    b"TRIMSTRM": "a trimstream model, not a file of rows",
}

# What the parsers and the decompressors raise on a damaged file.
_FILE_ERRORS = (
    ValueError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    pa.ArrowException,
    csv.Error,
    OSError,
)

_DELIMITED_OPTIONS = ("delimiter", "decimal", "header")
_TEXT_OPTIONS = (*_DELIMITED_OPTIONS, "encoding")


@contextmanager
def open_table(stream: BinaryIO, name: str, options: Options) -> Iterator[Table]:
    """Whatever is wrong with the file, now or as it is read, is a `ValueError` that names it."""
    try:
        with ExitStack() as cleanup:
            yield _table(stream, options, cleanup)
    except _FILE_ERRORS as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise  # The fault is the system's, not the file's.
        raise ValueError(f"{name}: {error}") from None


def _table(stream: BinaryIO, options: Options, cleanup: ExitStack) -> Table:
    content = unpacked(stream)
    first_bytes = content.peek(MAGIC_BYTES)
    for magic, description in _REFUSED.items():
        if first_bytes.startswith(magic):
            raise ValueError(f"is {description}")
    table = _binary_table(content, stream, options, cleanup)
    if table is None:
        return _text_table(content, options)
    _note_unused(table, _TEXT_OPTIONS)
    return table


def _text_table(content: io.BufferedReader, options: Options) -> Table:
    notes: list[str] = []
    text = Text(content, options, notes)
    if not text.head[text.start :].strip():
        return NoTable(options)
    table: Table
    if is_json(text.head):
        table = JsonLinesTable(text, options, notes)
    elif not options.delimiter and is_svmlight(text.head):
        table = SvmlightTable(text, options, notes)
    else:
        return DelimitedTable(text, options, notes)
    _note_unused(table, _DELIMITED_OPTIONS)
    return table


def _note_unused(table: Table, option_names: tuple[str, ...]) -> None:
    for name in option_names:
        if getattr(table.options, name) is not None:
            table.notes.append(f"--{name} has no effect on this kind of file")


def _binary_table(
    content: io.BufferedReader, stream: BinaryIO, options: Options, cleanup: ExitStack
) -> Table | None:
    """None if it is no binary format. `content` is `stream` without any compression."""
    first_bytes = content.peek(MAGIC_BYTES)
    if first_bytes.startswith(_ARROW_STREAM):
        return ArrowTable(content, options, indexed=False)
    if first_bytes.startswith(_ARROW_FILE):
        return ArrowTable(_seekable(content, cleanup), options, indexed=True)
    if first_bytes.startswith(_PARQUET):
        if not content.seekable():
            copy = _copied_to_disk(content, cleanup)
            return ParquetTable(copy, options, splits=False, fetcher=None)
        fetcher = stream if isinstance(stream, Fetcher) else None
        return ParquetTable(content, options, splits=True, fetcher=fetcher)
    if first_bytes.startswith(_NPY):
        local_file = stream if content.seekable() and _has_descriptor(stream) else None
        return NpyTable(content, local_file, options)
    return None


def _has_descriptor(stream: BinaryIO) -> bool:
    try:
        return stream.fileno() >= 0
    except (OSError, AttributeError):
        return False


def _seekable(content: io.BufferedReader, cleanup: ExitStack) -> BinaryIO:
    """For the formats that keep their index at the end."""
    return content if content.seekable() else _copied_to_disk(content, cleanup)


def _copied_to_disk(content: io.BufferedReader, cleanup: ExitStack) -> BinaryIO:
    copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(content, copy)
    return copy

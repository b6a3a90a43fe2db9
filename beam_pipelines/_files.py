"""Files on Beam's file systems: split into parts, read in blocks, and written whole."""

from __future__ import annotations

import secrets
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from apache_beam.io.filesystems import FileSystems

from trimstream.core._files import replacing
from trimstream.streaming._reading import Options, Span, Table, open_table


class Part(NamedTuple):
    """One worker's share of a file."""

    number: int
    path: str
    span: Span | None
    columns: Sequence[Hashable]


@contextmanager
def opened(path: str, options: Options) -> Iterator[Table]:
    # The reader knows gzip by its content, and needs a stream that it can seek in.
    with (
        FileSystems.open(path, compression_type="uncompressed") as stream,
        open_table(stream, path, options) as table,
    ):
        yield table


def plan(glob: str, options: Options, part_size: int) -> tuple[list[Part], list[str]]:
    """The parts of every file that matches, and notes on how they are read.

    The first file names the features. Every file is checked for them before the job starts.
    """
    files = sorted(FileSystems.match([glob])[0].metadata_list, key=lambda file: file.path)
    parts: list[Part] = []
    notes: dict[str, str] = {}
    for file in (file for file in files if file.size_in_bytes):
        with opened(file.path, options) as table:
            if table.is_empty:
                continue
            columns = table.matching(parts[0].columns) if parts else table.features()
            for span in table.spans(file.size_in_bytes, part_size):
                parts.append(Part(len(parts), file.path, span, columns))
            notes = {note: f"{file.path}: {note}" for note in table.notes} | notes
    if not parts:
        raise ValueError(f"no file with rows matches {glob!r}")
    return parts, list(notes.values())


@contextmanager
def created(path: str) -> Iterator[BinaryIO]:
    """A file that appears only once it is complete, so that a retry leaves one whole copy."""
    if FileSystems.get_scheme(path) is None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as local:
            yield local
        return
    draft = f"{path}.{secrets.token_hex(4)}.tmp"
    with FileSystems.create(draft, compression_type="uncompressed") as stream:
        yield stream
    FileSystems.rename([draft], [path])

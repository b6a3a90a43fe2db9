"""Files on Beam's file systems: split into parts, read in blocks, and written whole."""

import os
import secrets
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.filesystems import FileSystems

from trimstream.core._seam import Names, replacing
from trimstream.streaming._files import (
    Feeder,
    Options,
    Span,
    Table,
    is_bookkeeping,
    open_table,
    suspects,
)


class Part(NamedTuple):
    """One worker's share of a file."""

    number: int
    path: str
    span: Span | None
    suffix: str
    n_parts: int = 0

    def name(self, prefix: str, suffix: str) -> str:
        return f"{prefix}-{self.number:05}-of-{self.n_parts:05}{suffix}"


@contextmanager
def opened(path: str, options: Options) -> Iterator[Table]:
    # The reader knows gzip by its content, and needs a stream that it can seek in.
    with (
        FileSystems.open(path, compression_type="uncompressed") as stream,
        open_table(stream, path, options) as table,
    ):
        yield table


class Plan(NamedTuple):
    parts: list[Part]
    features: Names  # none if the rows are sparse
    notes: list[str]


def plan(files: list[FileMetadata], options: Options, part_size: int, scaled: bool) -> Plan:
    """The parts of every file, and notes on how they are read.

    The first file names the features. Every file is checked for them before the job starts.
    """
    parts, features, loose = list[Part](), tuple[Hashable, ...](), False
    notes: dict[str, str] = {}
    for file in files:
        with opened(file.path, options) as table:
            if table.is_empty:
                continue
            feeder = Feeder(table, features, learning=True, growing=False, loose=loose)
            spans = table.spans(file.size_in_bytes, part_size)
            if not parts:
                loose, features = table.sparse, () if table.sparse else tuple(feeder.columns)
                for rows in islice(feeder.rows(), 1):
                    table.notes += suspects(table, rows.batch, rows.valid, scaled)
            parts += [
                Part(len(parts) + at, file.path, span, table.suffix)
                for at, span in enumerate(spans)
            ]
            notes = {note: f"{file.path}: {note}" for note in table.notes} | notes
    if not parts:
        raise ValueError("no file with rows matches --input")
    return Plan(
        [part._replace(n_parts=len(parts)) for part in parts], features, list(notes.values())
    )


def inputs_of(patterns: Sequence[str]) -> list[FileMetadata]:
    """The files that match, or that are in these folders, each once."""
    found: dict[str, FileMetadata] = {}
    for pattern in patterns:
        inside = os.path.join(pattern, "**")
        files = [] if os.path.isdir(pattern) or pattern.endswith("/") else _matches(pattern)
        if not (
            files := [file for file in files or _matches(inside) if _is_data(file.path, pattern)]
        ):
            raise ValueError(f"no file with rows matches {pattern!r}")
        for file in files:
            local = FileSystems.get_scheme(file.path) is None
            found.setdefault(os.path.realpath(file.path) if local else file.path, file)
    return list(found.values())


def _is_data(path: str, pattern: str) -> bool:
    named = os.path.normpath(pattern).split("/")
    hidden = (
        part not in named and is_bookkeeping(part) for part in os.path.normpath(path).split("/")
    )
    return not any(hidden) and not os.path.isdir(path)


def shards_at(prefix: str | None) -> list[str]:
    """What earlier runs have left there."""
    return [file.path for file in _matches(f"{prefix}-?????-of-?????*")] if prefix else []


def remove(path: str) -> None:
    if FileSystems.exists(path):
        FileSystems.delete([path])


def _matches(glob: str) -> list[FileMetadata]:
    pattern = glob if os.path.dirname(glob) else f"./{glob}"  # Beam needs a folder
    if FileSystems.get_scheme(glob) is None and os.path.isfile(glob):  # a name may hold a [
        return [FileMetadata(glob, os.path.getsize(glob))]
    return sorted(FileSystems.match([pattern])[0].metadata_list, key=lambda file: file.path)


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

"""Files on Beam's file systems: split into parts, read in blocks, and written whole."""

import os
import secrets
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.filesystems import FileSystems

from trimstream.core._seam import check_output, replacing
from trimstream.streaming._files import Options, Span, Table, open_table


class Part(NamedTuple):
    """One worker's share of a file."""

    number: int
    path: str
    span: Span | None
    columns: Sequence[Hashable]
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


def plan(glob: str, options: Options, part_size: int) -> tuple[list[Part], list[str]]:
    """The parts of every file that matches, and notes on how they are read.

    The first file names the features. Every file is checked for them before the job starts.
    """
    parts: list[Part] = []
    notes: dict[str, str] = {}
    for file in (file for file in _matches(glob) if file.size_in_bytes):
        with opened(file.path, options) as table:
            if table.is_empty:
                continue
            columns = table.matching(parts[0].columns) if parts else table.features()
            for span in table.spans(file.size_in_bytes, part_size):
                parts.append(Part(len(parts), file.path, span, columns))
            notes = {note: f"{file.path}: {note}" for note in table.notes} | notes
    if not parts:
        raise ValueError(f"no file with rows matches {glob!r}")
    return [part._replace(n_parts=len(parts)) for part in parts], list(notes.values())


def check_outputs(model: str, prefixes: Sequence[str | None], parts: Sequence[Part]) -> None:
    """Refuse to overwrite an input, or to leave an earlier run's files among this one's."""
    if FileSystems.get_scheme(model) is None:
        Path(model).parent.mkdir(parents=True, exist_ok=True)
        check_output(model, [part.path for part in parts])
    for prefix in filter(None, prefixes):
        for file in _matches(f"{prefix}-?????-of-?????.*"):
            if f"-of-{len(parts):05}." not in file.path:
                raise ValueError(f"{file.path} is from a run with other parts: remove those first")


def remove(path: str) -> None:
    if FileSystems.exists(path):
        FileSystems.delete([path])


def _matches(glob: str) -> list[FileMetadata]:
    pattern = glob if os.path.dirname(glob) else f"./{glob}"  # Beam needs a folder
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

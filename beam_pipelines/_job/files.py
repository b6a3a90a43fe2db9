"""Files on Beam's file systems: found by pattern, opened as tables, and written whole."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.filesystems import FileSystems

from trimstream.core._seam import replacing
from trimstream.streaming._files import Options, Table, is_bookkeeping, open_table

# The random bytes in the name of a draft, which keep two attempts at one file from sharing it.
_DRAFT_TOKEN_BYTES = 4


def inputs_of(patterns: Sequence[str]) -> list[FileMetadata]:
    """The files that match, or that are in these folders, each once."""
    by_real_path: dict[str, FileMetadata] = {}
    for pattern in patterns:
        files = [file for file in _matches_or_contents(pattern) if _is_data(file.path, pattern)]
        if not files:
            raise ValueError(f"no file with rows matches {pattern!r}")
        for file in files:
            real_path = os.path.realpath(file.path) if _is_local(file.path) else file.path
            by_real_path.setdefault(real_path, file)
    return list(by_real_path.values())


def shards_at(prefix: str | None) -> list[str]:
    """The files that earlier runs have left under an output prefix."""
    if not prefix:
        return []
    return [file.path for file in _matches(f"{prefix}-?????-of-?????*")]


@contextmanager
def opened(path: str, options: Options) -> Iterator[Table]:
    """The table in a file."""
    # The reader knows gzip by its content, and needs a stream that it can seek in.
    with (
        FileSystems.open(path, compression_type="uncompressed") as stream,
        open_table(stream, path, options) as table,
    ):
        yield table


@contextmanager
def created(path: str) -> Iterator[BinaryIO]:
    """A file that appears only once it is complete, so that a retry leaves one whole copy."""
    if _is_local(path):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as stream:
            yield stream
        return
    draft = f"{path}.{secrets.token_hex(_DRAFT_TOKEN_BYTES)}.tmp"
    with FileSystems.create(draft, compression_type="uncompressed") as stream:
        yield stream
    FileSystems.rename([draft], [path])


def remove(path: str) -> None:
    """Delete a file, if it is there."""
    if FileSystems.exists(path):
        FileSystems.delete([path])


def _is_local(path: str) -> bool:
    return FileSystems.get_scheme(path) is None


def _matches_or_contents(pattern: str) -> list[FileMetadata]:
    """A pattern that matches nothing is tried as a folder, since it may be a remote one."""
    is_folder = os.path.isdir(pattern) or pattern.endswith("/")
    if not is_folder:
        files = _matches(pattern)
        if files:
            return files
    return _matches(os.path.join(pattern, "**"))


def _matches(pattern: str) -> list[FileMetadata]:
    """The files that match, in the order of their paths."""
    if _is_local(pattern) and os.path.isfile(pattern):  # its name may hold a [, and is no pattern
        return [FileMetadata(pattern, os.path.getsize(pattern))]
    if not os.path.dirname(pattern):
        pattern = f"./{pattern}"  # Beam needs a folder
    [match] = FileSystems.match([pattern])
    return sorted(match.metadata_list, key=lambda file: file.path)


def _is_data(path: str, pattern: str) -> bool:
    """Bookkeeping files and folders are passed over, unless the pattern names them."""
    named_by_user = os.path.normpath(pattern).split("/")
    for name in os.path.normpath(path).split("/"):
        if name not in named_by_user and is_bookkeeping(name):
            return False
    return not os.path.isdir(path)

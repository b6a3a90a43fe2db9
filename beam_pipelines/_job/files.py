"""The job's input files: found by pattern, and opened as tables."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from fnmatch import fnmatchcase
from typing import Any

from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.filesystems import FileSystems

from trimstream.streaming._files import (
    Options,
    Table,
    files_below,
    is_bookkeeping,
    is_bookkeeping_folder,
    open_table,
)

from .stores import fetched, is_local, reported_as


def inputs_of(patterns: Sequence[str]) -> list[FileMetadata]:
    """The files that match, or that are in these folders, each once."""
    by_real_path: dict[str, FileMetadata] = {}
    for pattern in patterns:
        files = _matches_or_contents(pattern)
        if not files:
            raise ValueError(f"no file with rows matches {pattern!r}")
        for file in files:
            real_path = os.path.realpath(file.path) if is_local(file.path) else file.path
            by_real_path.setdefault(real_path, file)
    return list(by_real_path.values())


@contextmanager
def opened(path: str, options: Options) -> Iterator[Table]:
    """The table in a file."""
    with _open(path) as stream, open_table(stream, path, options) as table:
        yield table


def _open(path: str) -> AbstractContextManager[Any]:
    if is_local(path):
        return open(path, "rb")
    return fetched(path)


def _matches_or_contents(pattern: str) -> list[FileMetadata]:
    """A pattern that matches nothing is tried as a folder, since it may be a remote one."""
    if is_local(pattern):
        # These are no patterns, though their names may hold a [.
        if os.path.isfile(pattern):
            return [FileMetadata(pattern, os.path.getsize(pattern))]
        if os.path.isdir(pattern):
            return [FileMetadata(path, os.path.getsize(path)) for path in files_below(pattern)]
        if not os.path.dirname(pattern):
            pattern = os.path.join(os.curdir, pattern)  # Beam needs a folder
    _, name = FileSystems.split(pattern)
    if name:  # otherwise it ends with a slash, or is a bucket
        files = _matches(pattern)
        if files:
            return files
    return _matches(FileSystems.join(pattern, "**"))


def _matches(pattern: str) -> list[FileMetadata]:
    """The files of rows that match, in the order of their paths."""
    with reported_as(f"cannot list {pattern}"):
        [match] = FileSystems.match([pattern])
    files = [file for file in match.metadata_list if _is_data(file.path, pattern)]
    return sorted(files, key=lambda file: file.path)


def _is_data(path: str, pattern: str) -> bool:
    """Bookkeeping files and folders are passed over, unless the pattern names them."""
    named_by_user = _names_in(pattern)
    *folders, name = _names_in(path)
    if not name:
        return False  # A store marks a folder with an empty file, whose path ends with a slash.
    if is_bookkeeping(name) and name not in named_by_user:
        return False
    # As in a shell, `_*` names the folder `_raw`, and `*` does not.
    asked_for = [named for named in named_by_user if is_bookkeeping_folder(named)]
    for folder in filter(is_bookkeeping_folder, folders):
        if not any(fnmatchcase(folder, named) for named in asked_for):
            return False
    return True


def _names_in(path: str) -> list[str]:
    return re.split(r"[/\\]", path)

"""The job's output files, which stay right however often a runner attempts a bundle.

Attempts may run at once, and any may stop halfway. All attempts at a file write the same content,
each to a hidden draft of its own, and a draft takes the file's name only when it is complete.
"""

import glob
import io
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from apache_beam.io.filesystems import FileSystems

from trimstream.core._seam import replacing

from .stores import is_local, reported_as

# The random bytes in the name of a draft, which keep two attempts at one file from sharing it.
_DRAFT_TOKEN_BYTES = 4
# As patterns: what follows the prefix in a shard's name, and the file's name in that of its draft.
_SHARD_ENDING = "-?????-of-?????*"
_DRAFT_ENDING = "." + "[0-9a-f]" * 2 * _DRAFT_TOKEN_BYTES + ".tmp"
_UPLOAD_CHUNK = 2**23  # bytes in memory at once; the parts of an upload to S3 need at least 5 MiB


@contextmanager
def created(path: str) -> Iterator[BinaryIO]:
    """A file that appears only once it is complete. On a store, an empty one does not appear."""
    if is_local(path):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as stream:
            yield stream
        return
    # A store's writer commits what it has even after an error, so it gets only finished content.
    with tempfile.TemporaryFile() as content:
        yield content
        if content.tell() == 0:
            remove(path)  # Beam cannot write an empty file to S3.
            return
        content.seek(0)
        with reported_as(f"cannot write {path}"), _uploaded_draft(content, path) as draft:
            FileSystems.rename([draft], [path])


def remove(path: str) -> None:
    """Delete a file, if it is there."""
    if is_local(path):
        Path(path).unlink(missing_ok=True)
        return
    with reported_as(f"cannot delete {path}"):
        if FileSystems.exists(path):
            FileSystems.delete([path])


def try_writing(path: str) -> None:
    """Raise if the store would refuse this file, as for a missing bucket. Nothing stays behind."""
    with reported_as(f"cannot write {path}"), _uploaded_draft(io.BytesIO(b"\n"), path):
        pass


def shards_at(prefix: str | None) -> list[str]:
    """The files that earlier runs have left under an output prefix."""
    if not prefix:
        return []
    return _starting_with(prefix, _SHARD_ENDING)


def remove_drafts(model_path: str, prefixes: list[str]) -> None:
    """Delete the drafts of workers that were killed. No attempt may be needed any more."""
    drafts = _starting_with(_hidden(model_path), _DRAFT_ENDING)
    for prefix in prefixes:
        drafts += _starting_with(_hidden(prefix), _SHARD_ENDING + _DRAFT_ENDING)
    for draft in drafts:
        remove(draft)


@contextmanager
def _uploaded_draft(content: BinaryIO, path: str) -> Iterator[str]:
    """The path of a draft on the store. It is deleted in the end, unless it was renamed."""
    draft = f"{_hidden(path)}.{secrets.token_hex(_DRAFT_TOKEN_BYTES)}.tmp"
    upload = FileSystems.create(draft, compression_type="uncompressed")
    try:
        with upload:
            shutil.copyfileobj(content, upload, _UPLOAD_CHUNK)
        yield draft
    finally:
        _give_up(upload)
        with suppress(OSError):  # `remove_drafts` gets another chance
            remove(draft)


def _give_up(upload: Any) -> None:
    """A writer that failed to close would try again when it is collected, and commit the draft."""
    if not upload.closed:
        io.IOBase.close(getattr(upload, "raw", upload))


def _hidden(path: str) -> str:
    """The path with a dot before its name, so that readers of the prefix or the folder skip it."""
    _, name = FileSystems.split(path)
    return f"{path.removesuffix(name)}.{name}"


def _starting_with(start: str, ending: str) -> list[str]:
    """The files whose paths are `start`, letter for letter, and then the pattern `ending`."""
    pattern = glob.escape(start) + ending
    if is_local(start):
        return glob.glob(pattern)  # Beam would walk all the folders below
    with reported_as(f"cannot list {start}*"):
        [match] = FileSystems.match([pattern])
    return [file.path for file in match.metadata_list]

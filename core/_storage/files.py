"""Writing a file so that a crash leaves the earlier one whole."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

_DRAFT_NAME_BYTES = 100


def write_whole(path: str | os.PathLike[str], data: bytes) -> None:
    with replacing(path) as stream:
        stream.write(data)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file beside `path`, which takes its place only once it is complete and on disk."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must stay one
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    stem = os.fsencode(target.name)[:_DRAFT_NAME_BYTES].decode(errors="ignore")
    draft = target.with_name(f".{stem}.{secrets.token_hex(4)}.tmp")
    old = target.stat() if target.exists() else None
    try:
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if old else 0o666)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if old:
            _inherit(draft, old)
        os.replace(draft, target)
        _sync_folder(target.parent)
    except OSError as error:
        if str(error.filename) == str(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _inherit(draft: Path, old: os.stat_result) -> None:
    """The old owner and mode. A group that cannot be kept passes its rights to no other."""
    for owner in (-1, old.st_uid):
        with suppress(OSError, AttributeError):
            os.chown(draft, owner, old.st_gid)
    lost = 0 if draft.stat().st_gid == old.st_gid else stat.S_IRWXG
    with suppress(PermissionError):  # some file systems have no modes
        draft.chmod(stat.S_IMODE(old.st_mode) & ~lost)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

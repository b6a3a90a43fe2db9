"""Writing a file so that a crash leaves the earlier one whole."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

# A draft's name has at most this much of its target's. With the rest of the name, that stays well
# within the 255 bytes that most file systems allow.
_DRAFT_NAME_BYTES = 100
# The random part of a draft's name keeps two writers of one target apart.
_DRAFT_RANDOM_BYTES = 4

_PRIVATE_MODE = 0o600  # only the owner may read and write
_DEFAULT_MODE = 0o666  # as `open` gives, before the umask
_SAME_OWNER = -1  # for `os.chown`


def write_whole(path: str | os.PathLike[str], data: bytes) -> None:
    """Write `data` to `path` atomically."""
    with replacing(path) as stream:
        stream.write(data)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A draft beside `path`, which takes its place only once it is complete and on disk."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must stay one
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))  # a link stays, and the file behind it is replaced
    draft = _draft_beside(target)
    old_status = target.stat() if target.exists() else None
    # The old file may be private, so its draft is too until it inherits the old permissions.
    mode = _DEFAULT_MODE if old_status is None else _PRIVATE_MODE
    try:
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if old_status is not None:
            _inherit_permissions(draft, old_status)
        os.replace(draft, target)
        _sync_folder(target.parent)
    except OSError as error:
        if str(error.filename) == str(draft):  # the user knows only the path that they gave
            error.filename = os.fspath(path)
        raise
    finally:
        with suppress(OSError):  # after a success there is no draft left
            draft.unlink()


def _draft_beside(target: Path) -> Path:
    """A hidden name in the same folder, since a rename is atomic only within one file system."""
    stem_bytes = os.fsencode(target.name)[:_DRAFT_NAME_BYTES]
    stem = stem_bytes.decode(errors="ignore")  # the cut may fall within a character
    return target.with_name(f".{stem}.{secrets.token_hex(_DRAFT_RANDOM_BYTES)}.tmp")


def _inherit_permissions(draft: Path, old_status: os.stat_result) -> None:
    """Give the draft the old file's group, owner and mode, as far as the system allows."""
    # The group is set alone first, since a user who may not give a file away may still do that.
    for owner in (_SAME_OWNER, old_status.st_uid):
        with suppress(OSError, AttributeError):  # Windows has no `chown`
            os.chown(draft, owner, old_status.st_gid)
    mode = stat.S_IMODE(old_status.st_mode)
    if draft.stat().st_gid != old_status.st_gid:
        mode &= ~stat.S_IRWXG  # the rights of the old group must not pass to another
    with suppress(PermissionError):  # some file systems have no modes
        draft.chmod(mode)


def _sync_folder(folder: Path) -> None:
    """Put the rename itself on disk."""
    with suppress(OSError):  # Windows and some file systems cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

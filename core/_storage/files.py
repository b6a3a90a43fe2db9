"""Writing a file so that a crash leaves the earlier one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def check_output(path: str | None, others: Sequence[str] = ()) -> None:
    """Refuse before the work, not after it. `others` are files that must not be overwritten."""
    if path is None:
        return
    if os.path.isdir(path):
        raise ValueError(f"cannot write {path}: it is a folder")
    if not (folder := Path(path).parent).is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {folder}")
    if os.path.realpath(path) in map(os.path.realpath, others):
        raise ValueError(f"cannot write {path}: the command also uses it for something else")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file beside `path`, which takes its place only once it is complete and on disk."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must stay one
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)

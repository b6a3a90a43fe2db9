"""Which files a command reads, and the one guard that keeps its outputs off them."""

import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

Identity = tuple[Any, ...]


def is_bookkeeping(path: str) -> bool:
    """A model, or what Spark and Hadoop leave beside parts, such as `_SUCCESS` and `.0.crc`."""
    name = os.path.basename(path)
    return (
        name.startswith(".")
        or name.endswith((".crc", ".trim"))
        or bool(re.match("_(SUCCESS|metadata|common_metadata|committed|started|temporary)", name))
    )


def parts_in(paths: Iterable[str]) -> list[str]:
    """Each file itself, and for a folder all the files below it, in the order of their names."""
    found: list[str] = []
    for path in paths:
        if path == "-" or not stat.S_ISDIR(os.stat(path).st_mode):
            found.append(path)
            continue
        parts: list[str] = []
        for folder, inner, names in os.walk(path):
            inner[:] = [name for name in inner if not name.startswith((".", "_"))]
            parts += (os.path.join(folder, name) for name in names if not is_bookkeeping(name))
        if not parts:
            raise ValueError(f"{path}: the folder holds no file of rows")
        found += sorted(parts)
    return found


def check_outputs(
    inputs: Iterable[str], outputs: Iterable[str | None], *, make_folders: bool = False
) -> None:
    """Refuse before any work if an output would land on an input, or on another output.

    "-" is standard input or output. A model that is to be updated is not among `inputs`.
    """
    taken = {identity: "reads" for path in inputs for identity in _identities(path, 0)}
    for path in filter(None, outputs):
        own = _identities(path, 1)
        for identity in own & taken.keys():
            shown = "standard output" if path == "-" else path
            raise ValueError(
                f"cannot write {shown}: the command also uses it, and {taken[identity]} it"
            )
        taken |= dict.fromkeys(own, "writes")
        if path != "-" and not _is_remote(path):
            if os.path.isdir(path) or path.endswith(os.sep):
                raise ValueError(f"cannot write {path}: it is a folder")
            folders = (own for own in Path(path).absolute().parents if own.exists())
            if not (folder := next(folders) if make_folders else Path(path).parent).is_dir():
                raise ValueError(f"cannot write {path}: there is no folder {folder}")


def _is_remote(path: str) -> bool:
    return re.match("[a-zA-Z][-+.a-zA-Z0-9]+://", path) is not None


def _identities(path: str, descriptor: int) -> set[Identity]:
    """What two names of one file have in common. A pipe or a device has nothing to lose."""
    if _is_remote(path):
        scheme, host, place, *_ = urlsplit(path, allow_fragments=False)
        return {(scheme.lower(), host, os.path.normpath(place))}
    found: set[Identity] = set() if path == "-" else {(os.path.normcase(os.path.realpath(path)),)}
    with suppress(OSError):
        status = os.stat(descriptor if path == "-" else path)
        return found | {(status.st_dev, status.st_ino)} if stat.S_ISREG(status.st_mode) else set()
    return found

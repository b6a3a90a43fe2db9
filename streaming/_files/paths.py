"""Which files a command reads, and the one guard that keeps its outputs off them."""

import os
import posixpath
import re
import stat
import tempfile
from collections.abc import Hashable, Iterable
from pathlib import Path

_STDIN = 0
_STDOUT = 1
_HADOOP_MARKER = re.compile("_(SUCCESS|metadata|common_metadata|committed|started|temporary)")
# A scheme has at least two characters, which tells it from the letter of a Windows drive.
_REMOTE = re.compile("[a-zA-Z][-+.a-zA-Z0-9]+://")


def is_bookkeeping(path: str) -> bool:
    """A model, or what Spark and Hadoop leave beside parts, such as `_SUCCESS` and `.0.crc`."""
    name = os.path.basename(path)
    return (
        name.startswith(".")
        or name.endswith((".crc", ".trim"))
        or _HADOOP_MARKER.match(name) is not None
    )


def is_bookkeeping_folder(name: str) -> bool:
    """A hidden folder, or one such as `_delta_log`. A partition such as `_day=1` holds rows."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def parts_in(paths: Iterable[str]) -> list[str]:
    """Each file itself, and for a folder all the files below it, in the order of their names."""
    files = []
    for path in paths:
        # Unlike `os.path.isdir`, `os.stat` reports a missing file, and so before any work.
        if path != "-" and stat.S_ISDIR(os.stat(path).st_mode):
            contents = files_below(path)
            if not contents:
                raise ValueError(f"{path}: the folder holds no file of rows")
            files += contents
        else:
            files.append(path)
    return files


def files_below(top: str) -> list[str]:
    """The files of rows in a folder and its subfolders, in the order of their names."""
    files = []
    for folder, subfolders, names in os.walk(top):
        # The walk enters only the subfolders that stay in this list.
        subfolders[:] = [name for name in subfolders if not is_bookkeeping_folder(name)]
        files += [os.path.join(folder, name) for name in names if not is_bookkeeping(name)]
    return sorted(files)


def check_outputs(
    inputs: Iterable[str], outputs: Iterable[str | None], *, make_folders: bool = False
) -> None:
    """Refuse before any work if an output would land on an input, or on another output.

    "-" is standard input or output. A model that is to be updated is not among `inputs`. With
    `make_folders`, the caller will make any folders that are missing.
    """
    uses = {identity: "reads" for path in inputs for identity in _identities(path, _STDIN)}
    for path in filter(None, outputs):
        identities = _identities(path, _STDOUT)
        clashes = identities & uses.keys()
        if clashes:
            shown = "standard output" if path == "-" else path
            use = uses[clashes.pop()]
            raise ValueError(f"cannot write {shown}: the command also uses it, and {use} it")
        uses |= dict.fromkeys(identities, "writes")
        if _REMOTE.match(path):
            _check_key(path)
        elif path != "-":
            _check_folder(path, make_folders)


def _check_key(url: str) -> None:
    """Refuse an output that is a bucket, or a folder in one."""
    _, _, key = _REMOTE.sub("", url, count=1).partition("/")
    if not key or key.endswith("/"):
        raise ValueError(f"cannot write {url}: it is a folder")


def _check_folder(path: str, make_folders: bool) -> None:
    """Refuse an output that is a folder, or that has no folder in which it can be written."""
    if os.path.isdir(path) or path.endswith(os.sep):
        raise ValueError(f"cannot write {path}: it is a folder")
    if make_folders:
        folder = next(parent for parent in Path(path).absolute().parents if parent.exists())
    else:
        folder = Path(path).parent
    if not folder.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {folder}")
    if os.path.exists(path) and not os.path.isfile(path):
        return  # A pipe or a device is written where it is.
    if os.path.islink(path):
        folder = Path(os.path.realpath(path)).parent
    try:
        tempfile.TemporaryFile(dir=folder).close()  # Only trying tells, on every file system.
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


def _identities(path: str, standard_stream: int) -> set[Hashable]:
    """What two names of one file have in common. "-" is the descriptor `standard_stream`."""
    if _REMOTE.match(path):
        scheme, _, location = path.partition("://")
        return {(scheme.lower(), posixpath.normpath(location))}
    identities: set[Hashable] = set()
    if path != "-":
        identities.add(os.path.normcase(os.path.realpath(path)))
    try:
        status = os.stat(standard_stream if path == "-" else path)
    except OSError:
        return identities  # A file that does not exist yet has only its name.
    if not stat.S_ISREG(status.st_mode):
        return set()  # A pipe or a device has nothing to lose.
    identities.add((status.st_dev, status.st_ino))  # Hard links and redirections share this.
    return identities

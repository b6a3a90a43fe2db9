"""What Beam's file systems for `s3://`, `gs://` and the like need, beyond the local one."""

import importlib.util
import os
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

from apache_beam.io.filesystem import BeamIOError, FileSystem
from apache_beam.io.filesystems import FileSystems

from trimstream.streaming._files import Fetcher

_HADOOP_S3_SCHEMES = ("s3a", "s3n")


def is_local(path: str) -> bool:
    return FileSystems.get_scheme(path) is None


def normalised(path: str) -> str:
    """One spelling for a local path. On a store, each spelling is another file."""
    return os.path.normpath(path) if is_local(path) else path


def check_scheme(path: str) -> None:
    """Refuse a URL that Beam cannot open. This makes no client."""
    scheme = FileSystems.get_scheme(path)
    if scheme in _HADOOP_S3_SCHEMES:
        raise ValueError(f"{path}: Beam does not know {scheme}://, so write s3://")
    if not any(system.scheme() == scheme for system in FileSystem.get_all_subclasses()):
        raise ValueError(f"{path}: Beam has no file system for {scheme}:// installed")
    if scheme == "s3" and importlib.util.find_spec("boto3") is None:
        raise ValueError(f"{path}: s3:// needs boto3, so pip install 'trimstream[s3]'")


@contextmanager
def fetched(path: str) -> Iterator[Fetcher]:
    """A file on a store, to read."""
    with reported_as(f"cannot read {path}"):
        # Our readers know a compression by its content.
        stream = FileSystems.open(path, compression_type="uncompressed")
        # Beam's own buffer would fetch 16 MiB at each seek. That of gs:// is set by an option.
        unbuffered = getattr(stream, "raw", stream)
        size = unbuffered.seek(0, os.SEEK_END)

    def fetch(start: int, stop: int) -> bytes:
        data = b""
        with reported_as("cannot read it"):  # whoever reads it as a table adds its name
            unbuffered.seek(start)
            while len(data) < stop - start:
                more = unbuffered.read(stop - start - len(data))
                if not more:
                    raise EOFError("it has become shorter")
                data += more
        return data

    with stream, Fetcher(fetch, size) as fetcher:
        yield fetcher


@contextmanager
def reported_as(failure: str) -> Iterator[None]:
    """Each store's client has errors of its own. They become an `OSError` that starts so."""
    try:
        yield
    except Exception as error:
        cause = _cause(error)
        message = f"{failure}: {getattr(cause, 'message', None) or cause}"
        if getattr(cause, "code", None) == HTTPStatus.FORBIDDEN:
            raise PermissionError(message) from error
        raise OSError(message) from error


def _cause(error: BaseException) -> BaseException:
    """Beam wraps a client's error in one that lists the paths, at times twice over."""
    while isinstance(error, BeamIOError) and error.exception_details:
        error = next(iter(error.exception_details.values()))
    return error

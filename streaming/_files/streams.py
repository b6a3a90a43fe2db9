"""One kind of binary stream, over files, pipes, compression and Beam's file systems."""

import bz2
import gzip
import io
import lzma
import math
import os
import re
import select
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

_PATIENCE = 0.15  # seconds that a pipe's rows wait for more to join them


class Compression(NamedTuple):
    magic: re.Pattern[bytes]
    reader: Callable[[Any], Any]
    writer: Callable[[Any], Any]


def _by_arrow(magic: bytes, codec: str) -> Compression:
    def writer(stream: Any) -> Any:
        return pa.CompressedOutputStream(_Raw(stream, False), codec)

    return Compression(
        re.compile(re.escape(magic)), lambda s: pa.CompressedInputStream(s, codec), writer
    )


COMPRESSIONS = {
    ".gz": Compression(re.compile(b"\x1f\x8b"), gzip.open, lambda s: gzip.open(s, "wb", 4)),  # noqa: SIM115
    ".bz2": Compression(
        re.compile(b"BZh[1-9](1AY&|\x17rE8)"), bz2.open, partial(bz2.open, mode="wb")
    ),
    ".xz": Compression(re.compile(b"\xfd7zXZ"), lzma.open, partial(lzma.open, mode="wb", preset=2)),
    ".zst": _by_arrow(b"\x28\xb5\x2f\xfd", "zstd"),
    ".lz4": _by_arrow(b"\x04\x22\x4d\x18", "lz4"),
}


class _Raw(io.RawIOBase):
    """Any binary stream, in the form that `io` and Arrow want. It never closes it."""

    def __init__(self, stream: Any, seekable: bool) -> None:
        self._stream, self._seekable = stream, seekable
        self.waits, self.paused, self._deadline = True, False, math.inf

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._seekable

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._stream.seek(offset, whence))

    def write(self, data: Any) -> int:
        return int(self._stream.write(data))

    def readinto(self, buffer: Any) -> int | None:
        self.paused = not self.waits and self._is_overdue()
        if self.paused:
            self._deadline = math.inf
            return None
        count = int(self._stream.readinto(buffer))
        self._deadline = min(self._deadline, time.monotonic() + _PATIENCE)
        return count

    def _is_overdue(self) -> bool:
        live = not self._seekable and os.name == "posix" and isinstance(self._stream, io.FileIO)
        if not live or (left := self._deadline - time.monotonic()) == math.inf:
            return False
        return left <= 0 or not select.select([self._stream], [], [], left)[0]


def unpacked(stream: Any) -> io.BufferedReader:
    """The stream, decompressed if its first bytes say so."""
    source: io.BufferedReader = io.BufferedReader(_Raw(stream, stream.seekable()))
    for magic, reader, _ in COMPRESSIONS.values():
        if magic.match(source.peek(8)):
            return io.BufferedReader(_Raw(reader(source), False))
    return source


def stop_waiting(stream: io.BufferedReader) -> None:
    """Let a read of a slow pipe return what it has, or None, so that live rows get through."""
    if isinstance(stream.raw, _Raw):
        stream.raw.waits = False


def is_paused(stream: io.BufferedReader) -> bool:
    """Whether the last read returned early, as a pipe had no more for the moment."""
    return isinstance(stream.raw, _Raw) and stream.raw.paused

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

MAGIC_BYTES = 8  # The longest signature of a format or a compression has this many.

# A pipe's rows wait this many seconds for more to join them. A longer wait delays live rows, which
# should come out within a second. A shorter one gives more and smaller blocks, which are slower.
_PATIENCE = 0.15
# A quiet pipe is waited for in naps of this many seconds. It is the longest that a signal can wait.
_NAP = 0.25

# These are below the libraries' defaults, which take far longer for somewhat smaller files.
_GZIP_LEVEL = 4
_XZ_PRESET = 2


class Compression(NamedTuple):
    magic: re.Pattern[bytes]  # how a compressed file starts
    reader: Callable[[Any], Any]  # wraps a stream, to read it
    writer: Callable[[Any], Any]  # wraps a stream, to write it; closing it leaves the stream open


def _arrow_compression(magic: bytes, codec: str) -> Compression:
    def reader(stream: Any) -> Any:
        return pa.CompressedInputStream(stream, codec)

    def writer(stream: Any) -> Any:
        return pa.CompressedOutputStream(_RawStream(stream, seekable=False), codec)

    return Compression(re.compile(re.escape(magic)), reader, writer)


COMPRESSIONS = {
    ".gz": Compression(
        magic=re.compile(b"\x1f\x8b"),
        reader=gzip.open,
        writer=partial(gzip.open, mode="wb", compresslevel=_GZIP_LEVEL),
    ),
    ".bz2": Compression(
        # Text could start with "BZh" too, so the mark of a block or of the end must follow.
        magic=re.compile(b"BZh[1-9](1AY&|\x17rE8)"),
        reader=bz2.open,
        writer=partial(bz2.open, mode="wb"),
    ),
    ".xz": Compression(
        magic=re.compile(b"\xfd7zXZ"),
        reader=lzma.open,
        writer=partial(lzma.open, mode="wb", preset=_XZ_PRESET),
    ),
    ".zst": _arrow_compression(b"\x28\xb5\x2f\xfd", "zstd"),
    ".lz4": _arrow_compression(b"\x04\x22\x4d\x18", "lz4"),
}


class _RawStream(io.RawIOBase):
    """Any binary stream, in the form that `io` and Arrow want. It never closes the stream.

    A buffered read of a pipe goes on until it has all that was asked for. Unless this stream
    `waits`, it ends such a read once the first bytes have waited `_PATIENCE`: it then says that it
    has nothing for now, as a stream that does not block would.
    """

    def __init__(self, stream: Any, seekable: bool) -> None:
        self._stream = stream
        self._seekable = seekable
        # A buffer of Python's would hide what has come, and itself wait for more.
        self._is_pipe = not seekable and isinstance(stream, io.FileIO)
        self._deadline = math.inf  # when the bytes since the last pause are due, if there are any
        self.waits = True
        self.paused = False

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._seekable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return int(self._stream.seek(offset, whence))

    def write(self, data: Any) -> int:
        return int(self._stream.write(data))

    def readinto(self, buffer: Any) -> int | None:
        self.paused = self._is_pipe and not self.waits and not self._has_more_in_time()
        if self.paused:
            self._deadline = math.inf
            return None
        if self._is_pipe and os.name == "posix":
            self._wait_for_bytes()
        n_bytes = int(self._stream.readinto(buffer))
        self._deadline = min(self._deadline, time.monotonic() + _PATIENCE)
        return n_bytes

    def _has_more_in_time(self) -> bool:
        """Wait until the pipe has more bytes, or until the deadline."""
        if self._deadline == math.inf:
            return True  # No bytes are held up, so the read may take as long as it needs.
        if os.name != "posix":
            return False  # `select` cannot wait for a pipe there, so each read is handed on.
        seconds_left = self._deadline - time.monotonic()
        return seconds_left > 0 and self._is_readable_within(seconds_left)

    def _wait_for_bytes(self) -> None:
        """Wait as a read would, but let Python handle signals meanwhile.

        A signal does not end a read if it comes just before the read, or goes to another thread.
        Its handler would then wait for the next row, which may never come.
        """
        while not self._is_readable_within(_NAP):
            pass

    def _is_readable_within(self, seconds: float) -> bool:
        readable, _, _ = select.select([self._stream], [], [], seconds)
        return bool(readable)


def unpacked(stream: Any) -> io.BufferedReader:
    """The stream, decompressed if its first bytes say so."""
    buffered: io.BufferedReader = io.BufferedReader(_RawStream(stream, stream.seekable()))
    for compression in COMPRESSIONS.values():
        if compression.magic.match(buffered.peek(MAGIC_BYTES)):
            return io.BufferedReader(_RawStream(compression.reader(buffered), seekable=False))
    return buffered


def stop_waiting(stream: io.BufferedReader) -> None:
    """Let a read of a slow pipe return what it has, or None, so that live rows get through."""
    if isinstance(stream.raw, _RawStream):
        stream.raw.waits = False


def is_paused(stream: io.BufferedReader) -> bool:
    """Whether the last read returned early, as a pipe had no more for the moment."""
    return isinstance(stream.raw, _RawStream) and stream.raw.paused

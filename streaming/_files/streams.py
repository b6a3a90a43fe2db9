"""One kind of binary stream, over files, pipes, gzip and Beam's file systems."""

import io
import os
import select
from typing import Any

_IDLE_SECONDS = 1.0


class _Raw(io.RawIOBase):
    """Any binary stream, in the form that `io.BufferedReader` wants. It never closes it."""

    def __init__(self, stream: Any, seekable: bool) -> None:
        self._stream, self._seekable = stream, seekable
        self.waits = self._reported = True

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._seekable

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._stream.seek(offset, whence))

    def readinto(self, buffer: Any) -> int | None:
        if not (self.waits or self._reported or self._is_ready()):
            self._reported = True
            return None
        self._reported = False
        return int(self._stream.readinto(buffer))

    def _is_ready(self) -> bool:
        if self._seekable or os.name != "posix" or not isinstance(self._stream, io.FileIO):
            return True
        return bool(select.select([self._stream], [], [], _IDLE_SECONDS)[0])


def peekable(stream: Any, seekable: bool) -> io.BufferedReader:
    return io.BufferedReader(_Raw(stream, seekable))


def stop_waiting(stream: io.BufferedReader) -> None:
    """Let a read of an idle pipe return what it has, or None, so that live rows get through."""
    if isinstance(stream.raw, _Raw):
        stream.raw.waits = False

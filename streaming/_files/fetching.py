"""Reads a file on a store, where each request is slow and each byte has a price."""

import io
import math
import os
import tempfile
from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

from .table import Span

# No request is for fewer bytes than this. They take about as long as a request for one byte.
MIN_FETCH = 2**16
# Nor is any for more, which bounds the memory. The wait for a request is small beside so many.
_MAX_FETCH = 2**23
# A reader that asks for this much knows what it needs, and gets nothing ahead of that.
_DELIBERATE_READ = 2**18
# A run of smaller reads, as a decompressor makes, gets this share of its length ahead. A larger
# share saves requests, but wastes more bytes when the run stops early.
_SHARE_AHEAD = 1 / 4
# A gap of fewer bytes between two ranges is fetched with them, as a new request would cost more.
_MAX_BRIDGED_GAP = 2**18


class Fetcher(io.RawIOBase):
    """A stream over `fetch(start, stop)`, which gives those bytes of a file of this `size`.

    A reader that will hop about says first where it will read, through `stage`.
    """

    def __init__(self, fetch: Callable[[int, int], bytes], size: int) -> None:
        self._fetch = fetch
        self._size = size
        self._position = 0
        self._buffer = b""  # the bytes that were fetched last
        self._buffer_start = 0
        self._run_start = 0  # from where on all reads were small, and in a row
        self._staged: list[Span] = []  # in order, and apart
        self._staged_offsets: list[int] = []  # where each lies in `_disk`
        self._disk: BinaryIO | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = max(0, origins[whence] + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        n_wanted = min(len(buffer), self._size - self._position)
        if n_wanted <= 0:
            return 0
        data = self._from_disk(n_wanted) or self._from_store(n_wanted)
        memoryview(buffer)[: len(data)] = data
        self._position += len(data)
        return len(data)

    def stage(self, ranges: Iterable[Span]) -> None:
        """Fetch these ranges in one sweep, to a temporary file, in place of any earlier ones."""
        self._drop_staged()
        self._disk = tempfile.TemporaryFile()  # noqa: SIM115
        for span in _joined(ranges, self._size):
            offset = self._disk.tell()
            for start in range(span.start, span.stop, _MAX_FETCH):
                self._disk.write(self._fetch(start, min(start + _MAX_FETCH, span.stop)))
            self._staged.append(span)
            self._staged_offsets.append(offset)

    def close(self) -> None:
        self._drop_staged()
        super().close()

    def _drop_staged(self) -> None:
        if self._disk is not None:
            self._disk.close()
        self._disk = None
        self._staged = []
        self._staged_offsets = []

    def _from_disk(self, n_wanted: int) -> bytes:
        """The next bytes, as far as they are staged."""
        index = bisect_right(self._staged, (self._position, math.inf)) - 1
        if self._disk is None or index < 0:
            return b""
        span = self._staged[index]
        if self._position >= span.stop:
            return b""
        self._disk.seek(self._staged_offsets[index] + self._position - span.start)
        return self._disk.read(min(n_wanted, span.stop - self._position))

    def _from_store(self, n_wanted: int) -> memoryview:
        """The next bytes, as far as one request has them."""
        if not 0 <= self._position - self._buffer_start < len(self._buffer):
            self._refill(n_wanted)
        offset = self._position - self._buffer_start
        return memoryview(self._buffer)[offset : offset + n_wanted]

    def _refill(self, n_wanted: int) -> None:
        follows_on = self._position == self._buffer_start + len(self._buffer)
        if not follows_on:
            self._run_start = self._position
        if n_wanted >= _DELIBERATE_READ:
            self._run_start = self._position + n_wanted
        n_ahead = int((self._position - self._run_start) * _SHARE_AHEAD)
        n_bytes = min(max(n_wanted, n_ahead, MIN_FETCH), _MAX_FETCH)
        self._buffer = self._fetch(self._position, min(self._position + n_bytes, self._size))
        self._buffer_start = self._position


def _joined(ranges: Iterable[Span], size: int) -> list[Span]:
    """The ranges in order, cut to the file's size, and joined where they nearly touch."""
    joined: list[Span] = []
    for span in sorted(ranges):
        start = max(span.start, 0)
        stop = min(span.stop, size)
        if start >= stop:
            continue
        if joined and start - joined[-1].stop <= _MAX_BRIDGED_GAP:
            joined[-1] = Span(joined[-1].start, max(joined[-1].stop, stop))
        else:
            joined.append(Span(start, stop))
    return joined

"""A text file of any encoding, as pieces of UTF-8 that end where lines do."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from trimstream.core._seam import in_order

from ..streams import is_paused, stop_waiting
from ..table import Options, Span

MAX_LINE = 4 * 2**20  # bytes; also the size of a piece
_LEAST_HEAD = 100  # lines to wait for, from a slow pipe
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

_ROW = re.compile(rb"^(?!#)(?:.*[\s,;|:\[\"])?[-+]?\.?[0-9].*\n", re.MULTILINE)

Result = TypeVar("Result")
Cut = Callable[[bytes], int]  # where the last whole record of these bytes ends


class Piece(NamedTuple):
    line: int  # the number of its first
    n_lines: int
    data: bytes
    last: bool = False  # whether a `Cut` held it back, and then the file ended
    after: bytes = b""  # if it was held back at the end of a span: what follows


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("trimstream.cp1252", _as_cp1252)


def last_line_end(data: bytes) -> int:
    return data.rfind(b"\n") + 1


class Text:
    """UTF-8 passes through untouched, and so does a legacy code page until `decode` meets it."""

    def __init__(self, stream: io.BufferedReader, options: Options, notes: list[str]) -> None:
        start, encoding = stream.peek(4096)[:4096], options.encoding
        self._stream = stream
        self._notes, self._guessing = notes, encoding is None
        self._encoding = _marked_encoding(start) or encoding or "utf-8"
        self._decoded: io.TextIOWrapper | None = None
        only_returns = b"\r" in start[:-1] and b"\n" not in start
        if codecs.lookup(self._encoding).name != "utf-8" or only_returns:
            errors = "surrogateescape" if self._encoding == "utf-8" else "strict"
            self._decoded = io.TextIOWrapper(stream, self._encoding, errors)
        else:
            stop_waiting(stream)
        self.head = self._read(MAX_LINE)
        while len(self.head) < MAX_LINE and self.head.count(b"\n") < _LEAST_HEAD:
            if options.eager and _ROW.search(self.head):
                break
            if not (more := self._read(MAX_LINE - len(self.head))):
                break
            self.head += more
        if len(re.findall(rb"[\0-\x08]", self.head[:4096])) > 4:
            raise ValueError(
                "is not CSV, JSON, Parquet, Arrow or .npy; if it is text, give --encoding"
            )

    @property
    def is_paused(self) -> bool:
        return is_paused(self._stream)

    def first_lines(self) -> tuple[int, bytes]:
        """Where the text starts, after any byte-order mark, and the whole lines of the head."""
        if len(self.head) >= MAX_LINE and not last_line_end(self.head):
            raise _too_long(1)
        head = self.head.removeprefix(codecs.BOM_UTF8)
        return len(self.head) - len(head), head

    def decode(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError as error:
            if not self._guessing:
                raise self._undecodable(error) from None
        note = "not UTF-8, so read as Windows-1252; --encoding names another code page"
        if note not in self._notes:
            self._notes.append(note)
        return data.decode(errors="trimstream.cp1252")

    def spans(self, start: int, file_size: int, span_size: int) -> list[Span | None]:
        if self._decoded or not self._stream.seekable() or file_size <= span_size:
            return [None]
        return [(at, min(at + span_size, file_size)) for at in range(start, file_size, span_size)]

    def pieces(self, start: int, span: Span | None, cut: Cut) -> Iterator[Piece]:
        """Each piece after byte `start`.

        A span has the lines that start inside it, and counts them from its own start.
        """
        line, rest = 1 + (0 if span else self.head.count(b"\n", 0, start)), b""
        for fresh in self.reads(start) if span is None else self._reads_within(span, start):
            data = rest + fresh
            if len(data) > MAX_LINE and data.find(b"\n", 0, MAX_LINE + 1) < 0:
                raise _too_long(line)
            if len(data) - (end := cut(data)) > MAX_LINE:  # a quote that long is a stray one
                end = last_line_end(data)
            if end:
                count = np.count_nonzero(np.frombuffer(data, np.uint8, end) == ord("\n"))
                yield Piece(line, int(count), data[:end])
                line += int(count)
            rest = data[end:]
        if rest.strip(b" \t\r\n\x1a"):
            after, rest = self._stream.read(MAX_LINE) if span else b"", rest.removesuffix(b"\n")
            last = not after.strip(b" \t\r\n,;|")
            yield Piece(line, rest.count(b"\n") + 1, rest + b"\n", last, after)

    def reads(self, start: int) -> Iterator[bytes]:
        yield self.head[start:]
        yield from iter(lambda: self._read(MAX_LINE), b"")

    def _reads_within(self, span: Span, start: int) -> Iterator[bytes]:
        self._stream.seek(span[0] - (span[0] > start))
        if span[0] > start:
            self._stream.readline(MAX_LINE)  # the span before has this line
        data = b"\n"
        while (left := span[1] - self._stream.tell()) > 0 and data:
            yield (data := self._stream.read(min(left, MAX_LINE)))
        if not data.endswith(b"\n"):
            yield self._stream.readline(MAX_LINE + 1)

    def _read(self, size: int) -> bytes:
        if self._decoded is None:
            while (data := self._stream.read(size)) is None:  # a pipe is idle
                pass
            return data
        try:
            return self._decoded.read(size).encode(errors="surrogateescape")
        except UnicodeError as error:
            raise self._undecodable(error) from None

    def _undecodable(self, error: UnicodeError) -> ValueError:
        reason = getattr(error, "reason", error)
        return ValueError(f"is not valid {self._encoding} ({reason}): check --encoding")


def _marked_encoding(start: bytes) -> str | None:
    """What a byte-order mark says, or else the zeros that UTF-16 puts beside ASCII."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if start.startswith(codecs.BOM_UTF8) else None


def _too_long(line: int) -> ValueError:
    return ValueError(f"line {line} is longer than the limit of {MAX_LINE // 2**20} MiB")


def side_by_side(read: Callable[[Piece], Result], pieces: Iterator[Piece]) -> Iterator[Result]:
    """On the threads. A short piece means that a pipe is slow, so it waits for no other."""

    def until_short(piece: Piece | None) -> Iterator[Piece]:
        while piece is not None:
            yield piece
            piece = next(pieces, None) if len(piece.data) > MAX_LINE // 2 else None

    for first in pieces:
        yield from in_order(read, until_short(first))

"""A text file of any encoding, as passages of UTF-8 that end where lines do."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..options import Options
from ..streams import is_paused, stop_waiting
from ..table import Span
from .passages import MAX_LINE, MIB, Passage, last_line_end

# The head of a slow pipe is complete at this many lines. Fewer would give worse guesses about the
# columns, and more would keep the user waiting.
_MIN_HEAD_LINES = 100
# A whole line that is no comment and no part of an ARFF header, and in which a cell starts with a
# number.
_ROW = re.compile(
    rb"^(?![#%]|@(?i:relation|attribute))(?:.*[\s,;|:\[\"])?[-+]?\.?[0-9].*\n", re.MULTILINE
)

# The encoding, and whether the file is text at all, are judged by this many bytes. They must fit in
# the stream's buffer, since they are peeked at.
_PEEKED_BYTES = 4096
# Text may have a stray control byte or two among those. A binary file has many.
_MAX_CONTROL_BYTES = 4
_CONTROL_BYTE = re.compile(rb"[\0-\x08]")

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# ASCII in UTF-16 has a zero in one of every 2 bytes, always on the same side, whereas a binary file
# has zeros on both. These bounds leave room for other characters among the ASCII.
_MAX_BYTES_PER_PADDING_ZERO = 3
_MIN_BYTES_PER_OTHER_ZERO = 20

_BLANK = b" \t\r\n\x1a"  # DOS ends a file with the last of these.
EMPTY_ROWS = b" \t\r\n,;|"  # the bytes of rows whose cells are all empty

Cut = Callable[[bytes], int]  # gives where the last whole record of these bytes ends


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Read only the bytes that are not UTF-8 as Windows-1252, so that a mixed file works too."""
    undecodable = error.object[error.start : error.end]
    return undecodable.decode("cp1252", "replace"), error.end


codecs.register_error("trimstream.cp1252", _as_cp1252)


class Text:
    """An open text file. `head` has its first bytes, from which the readers guess its form.

    UTF-8 passes through untouched, and so does a legacy code page until `decode` meets it. Other
    encodings are converted as they are read.
    """

    def __init__(self, stream: io.BufferedReader, options: Options, notes: list[str]) -> None:
        first_bytes = stream.peek(_PEEKED_BYTES)[:_PEEKED_BYTES]
        self._stream = stream
        self._notes = notes
        self._guesses_encoding = options.encoding is None
        self._encoding = _evident_encoding(first_bytes) or options.encoding or "utf-8"
        self._converter = _converter(stream, self._encoding, first_bytes)
        if self._converter is None:
            stop_waiting(stream)
        self.head = self._read_head(options.head_size or MAX_LINE, options.eager)
        if len(_CONTROL_BYTE.findall(self.head[:_PEEKED_BYTES])) > _MAX_CONTROL_BYTES:
            raise ValueError(
                "is not CSV, JSON, Parquet, Arrow or .npy; if it is text, give --encoding"
            )

    @property
    def is_paused(self) -> bool:
        """Whether the last read returned early, as a pipe had no more for the moment."""
        return is_paused(self._stream)

    @property
    def start(self) -> int:
        """The first byte after any byte-order mark."""
        return len(codecs.BOM_UTF8) if self.head.startswith(codecs.BOM_UTF8) else 0

    def check_first_line(self) -> None:
        """Refuse a file whose first line does not end within the head."""
        if len(self.head) >= MAX_LINE and b"\n" not in self.head:
            raise _too_long(1)

    def decode(self, data: bytes) -> str:
        """These bytes of the file as text."""
        try:
            return data.decode()
        except UnicodeDecodeError as error:
            if not self._guesses_encoding:
                raise self._undecodable(error) from None
        note = "not UTF-8, so read as Windows-1252; --encoding names another code page"
        if note not in self._notes:
            self._notes.append(note)
        return data.decode(errors="trimstream.cp1252")

    def spans(self, start: int, file_size: int, span_size: int) -> list[Span | None]:
        """Ranges of the bytes from `start` on; or None for the whole file, if it is not split."""
        can_seek = self._converter is None and self._stream.seekable()
        if not can_seek or file_size <= span_size:
            return [None]
        starts = range(start, file_size, span_size)
        return [Span(first, min(first + span_size, file_size)) for first in starts]

    def passages(self, start: int, span: Span | None, cut: Cut) -> Iterator[Passage]:
        """The passages from byte `start` on. What lies past a `cut` is held back for the next.

        A span has the lines that start inside it, and counts them from its own start.
        """
        if span is None:
            line = 1 + self.head.count(b"\n", 0, start)
            reads = self.reads(start)
        else:
            line = 1
            reads = self._reads_within(span, start)
        held_back = b""
        for fresh in reads:
            data = held_back + fresh
            if len(data) > MAX_LINE and data.find(b"\n", 0, MAX_LINE + 1) < 0:
                raise _too_long(line)
            end = cut(data)
            if len(data) - end > MAX_LINE:  # A quote that stays open so long is a stray one.
                end = last_line_end(data)
            if end > 0:
                n_lines = _count_lines(data, end)
                yield Passage(line, n_lines, data[:end])
                line += n_lines
            held_back = data[end:]
        if held_back.strip(_BLANK):
            yield self._final_passage(line, held_back, span)

    def reads(self, start: int) -> Iterator[bytes]:
        """The bytes from `start` on, as they come, with no regard for lines."""
        yield self.head[start:]
        while data := self._read(MAX_LINE):
            yield data

    def _final_passage(self, first_line: int, data: bytes, span: Span | None) -> Passage:
        if not data.endswith(b"\n"):
            data += b"\n"
        sequel = b"" if span is None else self._stream.read(MAX_LINE)
        ends_file = not sequel.strip(EMPTY_ROWS)
        return Passage(first_line, data.count(b"\n"), data, ends_file, sequel)

    def _reads_within(self, span: Span, start: int) -> Iterator[bytes]:
        """The bytes of the lines that start inside the span."""
        if span.start > start:
            # The span before has the line to which the byte before this span belongs.
            self._stream.seek(span.start - 1)
            self._stream.readline(MAX_LINE)
        else:
            self._stream.seek(span.start)
        is_mid_line = False
        while (n_left := span.stop - self._stream.tell()) > 0:
            data = self._stream.read(min(n_left, MAX_LINE))
            yield data
            is_mid_line = not data.endswith(b"\n")
            if not data:
                break
        if is_mid_line:
            yield self._stream.readline(MAX_LINE + 1)

    def _read_head(self, size: int, eager: bool) -> bytes:
        """One read fills the head of a file. A slow pipe needs more, or if `eager` just one row."""
        head = self._read(size)
        while len(head) < MAX_LINE and head.count(b"\n") < _MIN_HEAD_LINES:
            if eager and _ROW.search(head):
                break
            more = self._read(min(size, MAX_LINE - len(head)))
            if not more:
                break
            head += more
        if size < MAX_LINE:  # The readers take a short head to end where a line does.
            head += self._read(max(MAX_LINE - len(head), 0), one_line=True)
        return head

    def _read(self, size: int, one_line: bool = False) -> bytes:
        """The next bytes, which are none only at the end of the file."""
        if self._converter is not None:
            read_text = self._converter.readline if one_line else self._converter.read
            try:
                return read_text(size).encode(errors="surrogateescape")
            except UnicodeError as error:
                raise self._undecodable(error) from None
        if one_line:
            return self._stream.readline(size)
        data = self._stream.read(size)
        while data is None:  # A pipe paused before it gave anything. The next read waits for it.
            data = self._stream.read(size)
        return data

    def _undecodable(self, error: UnicodeError) -> ValueError:
        reason = getattr(error, "reason", error)
        return ValueError(f"is not valid {self._encoding} ({reason}): check --encoding")


def _evident_encoding(first_bytes: bytes) -> str | None:
    """What a byte-order mark says, or else the zeros that UTF-16 puts beside ASCII."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if first_bytes.startswith(mark):
            return encoding
    even_zeros = first_bytes[0::2].count(0)
    odd_zeros = first_bytes[1::2].count(0)
    many_on_one_side = max(even_zeros, odd_zeros) > len(first_bytes) / _MAX_BYTES_PER_PADDING_ZERO
    few_on_the_other = min(even_zeros, odd_zeros) < len(first_bytes) / _MIN_BYTES_PER_OTHER_ZERO
    if many_on_one_side and few_on_the_other:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if first_bytes.startswith(codecs.BOM_UTF8):
        return "utf-8"
    return None


def _converter(
    stream: io.BufferedReader, encoding: str, first_bytes: bytes
) -> io.TextIOWrapper | None:
    """A reader for text that is not UTF-8, or whose lines end in a carriage return alone."""
    # A carriage return in the last byte may have its line feed just out of sight.
    has_only_returns = b"\r" in first_bytes[:-1] and b"\n" not in first_bytes
    if codecs.lookup(encoding).name == "utf-8" and not has_only_returns:
        return None
    # Bytes that are not UTF-8 must come through as they are, for `Text.decode` to judge.
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    return io.TextIOWrapper(stream, encoding, errors)


def _count_lines(data: bytes, end: int) -> int:
    """The line breaks before byte `end`. NumPy counts them faster than `bytes.count` does."""
    codes = np.frombuffer(data, np.uint8, end)
    return int(np.count_nonzero(codes == ord("\n")))


def _too_long(line: int) -> ValueError:
    return ValueError(f"line {line} is longer than the limit of {MAX_LINE // MIB} MiB")

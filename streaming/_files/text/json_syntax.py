"""Finds the records in JSON text: one on each line, in an array, or indented over many lines."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.json

from .passages import MAX_LINE, MIB, Passage
from .records import COMMENT

Object = dict[str, Any]

# A file that does not open as JSON is judged by its first lines, within this many bytes. They are
# enough to outnumber a banner, and few enough to cost little, as every text file is tried.
_SNIFFED_BYTES = 2**16
_SNIFFED_LINES = 100

# Arrow gets no line with more opening brackets than this, since very deep nesting crashes it. A
# lower limit would send more records that are merely nested to the slower json module.
_MAX_BRACKETS = 64
_CURLY_BIT = 0x20  # the one bit in which "{" differs from "["

# A byte-order mark, blank lines, comments and the fence around a block of code.
_PREAMBLE = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:(?:#|//|```).*\n\s*)*+")
# After those, an object, or an array of numbers, objects or arrays.
_OPENING = re.compile(_PREAMBLE.pattern + rb'(?:\{\s*["}]|\[\s*[-\d{\[])')
# The start of an array of rows, or of an indented object.
_SPREAD_OUT = re.compile(rb"(?:\[\s*[{\[]|\{\s*\n)")
_OBJECT_LINE = re.compile(rb'\{\s*".*\}\s*')
_LIST_LINE = re.compile(rb"^\s*\[", re.MULTILINE)
# What may stand between two records that are spread out, or after the last.
_BETWEEN_RECORDS = re.compile(r"(?:[\s,\]`]|//.*\n)*")


class ParsedLines(NamedTuple):
    records: list[Object]  # a line that is not an object is kept as {"line": its text}
    offsets: list[int]  # the line of each record, counted from 0
    malformed: dict[int, str]  # what is wrong with each record that was not an object

    def well_formed(self) -> list[Object]:
        return [record for row, record in enumerate(self.records) if row not in self.malformed]


def is_json(head: bytes) -> bool:
    """By how it opens, or else by most of its first lines, as a log may start with a banner."""
    if _OPENING.match(head):
        return True
    lines = head[:_SNIFFED_BYTES].splitlines()[:_SNIFFED_LINES]
    objects = [line for line in lines if _OBJECT_LINE.fullmatch(line)]
    return 2 * len(objects) >= len(lines)


def spread_out_start(head: bytes) -> int | None:
    """Where an array of rows or an indented object starts; None if each line is a record."""
    preamble = _PREAMBLE.match(head)
    assert preamble is not None  # It also matches no bytes at all.
    return preamble.end() if _SPREAD_OUT.match(head, preamble.end()) else None


def has_lists_as_rows(head: bytes) -> bool:
    """Whether a line that is a list is a row. Among more objects, it is a stray line."""
    return len(_LIST_LINE.findall(head)) >= head.count(b"{")


def parse_lines(text: str, lists_are_rows: bool) -> ParsedLines:
    """The records of all lines but blank ones and comments. A list's keys are "0", "1", ..."""
    records: list[Object] = []
    offsets = []
    malformed = {}
    for offset, line in enumerate(map(str.strip, text.split("\n"))):
        if not line or COMMENT.match(line):
            continue
        value = _decoded(line)
        if lists_are_rows and isinstance(value, list) and dict not in map(type, value):
            value = {str(position): item for position, item in enumerate(value)}
        if not isinstance(value, dict):
            malformed[len(records)] = "it is not a JSON object"
            value = {"line": line}
        records.append(value)
        offsets.append(offset)
    return ParsedLines(records, offsets, malformed)


def _decoded(line: str) -> Any:
    """None if it is not JSON. A comma after a record, or after its last value, is forgiven."""
    with suppress(ValueError, RecursionError):
        return json.loads(line)
    repaired = re.sub(r",\s*([}\]])$", r"\1", line.removesuffix(","))
    with suppress(ValueError, RecursionError):
        return json.loads(repaired)
    return None


def parse_by_arrow(passage: Passage, types: dict[Any, pa.DataType] | None) -> pa.Table | None:
    """The passage, if each line is one object, with only these keys, and each of its type.

    Without `types`, Arrow finds them. It then makes a whole column for every key that it meets.
    """
    data = passage.data
    # Arrow needs an object on each line: a bare null crashes it, and so does deep nesting.
    n_objects = (b"\n" + data).count(b"\n{")
    if n_objects != passage.n_lines or _may_be_deep(data):
        return None
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
    try:
        parsing = None
        if types is not None:
            schema = pa.schema(types)
            parsing = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="error")
        table = pyarrow.json.read_json(pa.BufferReader(data), reading, parsing)
        keys = table.column_names  # This fails on a key that is not UTF-8.
    except (pa.ArrowException, UnicodeError):
        return None
    if not keys or len(table) != passage.n_lines:
        return None
    return table


def _may_be_deep(data: bytes) -> bool:
    """Whether any line has so many opening brackets that it could be nested too deeply."""
    codes = np.frombuffer(data, np.uint8)
    brackets = np.flatnonzero((codes | _CURLY_BIT) == ord("{"))
    line_ends = np.flatnonzero(codes == ord("\n"))
    n_before_each_end = brackets.searchsorted(line_ends)
    n_in_each_line = np.diff(n_before_each_end, prepend=0)
    return bool(n_in_each_line.max(initial=0) > _MAX_BRACKETS)


def one_on_each_line(reads: Iterable[bytes]) -> Iterator[Passage]:
    """The values of an array, or indented ones that follow each other, as JSON Lines."""
    next_record = 1
    unfinished = ""
    for n_earlier_reads, fresh in enumerate(reads):
        # JSON's own marks are all ASCII, and Latin-1 carries any other byte through unchanged.
        text = unfinished + fresh.decode("latin-1")
        if n_earlier_reads == 0 and text.lstrip().startswith("["):
            text = text[text.index("[") + 1 :]
        lines, unfinished = _whole_values(text)
        if lines:
            yield Passage(next_record, len(lines), "".join(lines).encode("latin-1"))
        next_record += len(lines)
        if len(unfinished) > MAX_LINE:
            break
    if unfinished:
        raise ValueError(
            f"record {next_record} is not valid JSON, is cut off, or is over {MAX_LINE // MIB} MiB"
        )


def _whole_values(text: str) -> tuple[list[str], str]:
    """Each whole value at the start of the text as one line, and the text that is left."""
    decode = json.JSONDecoder().raw_decode
    lines: list[str] = []
    end = 0
    while True:
        gap = _BETWEEN_RECORDS.match(text, end)
        assert gap is not None  # It also matches no text at all.
        start = gap.end()
        try:
            _, end = decode(text, start)
        except (ValueError, RecursionError):  # The text has ended, or the value is not whole.
            return lines, text[start:]
        lines.append(text[start:end].replace("\n", " ") + "\n")

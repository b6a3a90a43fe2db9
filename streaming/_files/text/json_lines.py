"""JSON Lines, and JSON arrays of rows. As in a dict, an absent key is 0.

Arrow reads the regular pieces, and the json module the others.
"""

import codecs
import json
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from trimstream.core._seam import Array, Batch, as_floats, check_width, listed

from ..numbers import holds_numbers, is_number, is_text, parsed
from ..table import Block, Options, Span, Table, assembled, usual_length
from .layout import COMMENT
from .pieces import MAX_LINE, Piece, Text, last_line_end, side_by_side

Object = dict[str, Any]

_MANY_KEYS = 256  # past this, blocks of rows that lack most keys are sparse
_PREAMBLE = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:(?:#|//|```).*\n\s*)*+")
_SPREAD_OUT = re.compile(rb"(?:\[\s*[{\[]|\{\s*\n)")  # an array of rows, or indented objects
_LIST = re.compile(rb"^\s*\[", re.MULTILINE)
_OPENING = re.compile(_PREAMBLE.pattern + rb'(?:\{\s*["}]|\[\s*[-\d{\[])')
_OBJECT = re.compile(rb'\{\s*".*\}\s*')
_BETWEEN = re.compile(r"(?:[\s,\]`]|//.*\n)*")


def is_json(head: bytes) -> bool:
    """By how it opens, or else by most of its first lines, as a log may start with a banner."""
    lines = head[: 2**16].splitlines()[:100]
    n_objects = sum(bool(_OBJECT.fullmatch(line)) for line in lines)
    return bool(_OPENING.match(head)) or 2 * n_objects >= len(lines)


class JsonLinesTable(Table):
    """Unless the columns were chosen, a numeric key that first appears late is a new feature."""

    open_ended, suffix = True, ".jsonl"

    def __init__(self, text: Text, options: Options, notes: list[str]) -> None:
        super().__init__(options)
        self._text, self.notes, self._known = text, notes, set[Hashable]()
        self._start = len(codecs.BOM_UTF8) * text.head.startswith(codecs.BOM_UTF8)
        self._spread_out: Iterator[Piece] | None = None
        start = _PREAMBLE.match(text.head).end()  # type: ignore[union-attr]
        if _SPREAD_OUT.match(text.head, start):
            first = next(pieces := self._one_on_each_line(start), Piece(1, 0, b""))
            self.unit, self._spread_out, head = "record", chain([first], pieces), first.data
        else:
            head = text.first_lines()[1]
        self._lists = len(_LIST.findall(head)) >= head.count(b"{")  # whether a list is a row
        _, found, malformed = self._parse(
            head[: last_line_end(head[: 2**20]) or last_line_end(head) or None]
        )
        if len(malformed) == len(found):
            raise ValueError("is not JSON Lines: it needs one whole object on each line")
        self._describe([record for row, record in enumerate(found) if row not in malformed])

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        return [None] if self._spread_out else self._text.spans(self._start, file_size, span_size)

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        wanted, asked = list(columns), tuple(columns)

        def hurried(piece: Piece) -> tuple[Piece, pa.Table | None]:
            return piece, None if cells or self.sparse else self._regular(piece, asked)

        pieces = self._spread_out or self._text.pieces(self._start, span, last_line_end)
        for piece, table in side_by_side(hurried, pieces):
            if (
                table is not None
                and len(wanted) == len(asked)
                and self._known >= set(table.column_names)
            ):
                matrix = assembled(self, table, asked, partial(_absent_as_zero, table))
                block = Block(matrix, asked, piece.line + np.arange(len(table)))
                if block.valid_rows().all():
                    yield block
                    continue
            yield from self._carefully(piece, wanted)

    def _regular(self, piece: Piece, columns: Sequence[Hashable]) -> pa.Table | None:
        """The piece, if each line is one object, and each of these keys is absent or a number."""
        if any(isinstance(name, int) for name in columns) and self.vector is None:
            return None
        kinds = {name: pa.float64() for name in columns if not isinstance(name, int)}
        kinds |= {} if self.vector is None else {self.vector: pa.list_(pa.float64())}
        reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(piece.data) + 1)
        # Arrow needs an object on each line: a bare null crashes it, and so does deep nesting.
        if (b"\n" + piece.data).count(b"\n{") != piece.n_lines or _may_be_deep(piece.data):
            return None
        try:
            parsing = pyarrow.json.ParseOptions(explicit_schema=pa.schema(kinds))
            table = pyarrow.json.read_json(pa.BufferReader(piece.data), reading, parsing)
            names = table.column_names
        except (pa.ArrowException, UnicodeError):
            return None
        lacking = any(table[name].null_count for name in kinds) and b"null" in piece.data
        return table if names and len(table) == piece.n_lines and not lacking else None

    def _carefully(self, piece: Piece, columns: list[Hashable]) -> Iterator[Block]:
        """`columns` grows by the late keys, if those are features."""
        offsets, found, malformed = self._parse(piece.data)
        lines = piece.line + np.array(offsets, int)
        if self.sparse and self.grows:
            yield self._sparse_block(found, lines, malformed, columns)
            return
        if new := self._meet([record for row, record in enumerate(found) if row not in malformed]):
            if self.grows:
                columns += new
                check_width(len(columns))
            elif extra := [name for name in new if name not in columns]:
                self.notes.append(f"left out, as they first appear late: {listed(extra)}")
        step = 2**20 // len(columns) + 1  # sparse rows are far larger as a matrix than as text
        for start in range(0, len(found), step):
            part = found[start : start + step]
            broken = {r - start: why for r, why in malformed.items() if 0 <= r - start < step}
            values = chain.from_iterable(self._values(record, columns) for record in part)
            matrix = _numbers(values).reshape(len(part), -1)
            matrix[list(broken)] = np.nan
            yield Block(matrix, tuple(columns), lines[start : start + step], None, part, broken)

    def _values(self, record: Object, columns: list[Hashable]) -> list[Any]:
        if self.vector is None:
            return [record.get(str(name), 0) for name in columns]
        vector, length = record.get(str(self.vector)), self.vectors[self.vector]
        vector = vector if isinstance(vector, list) and len(vector) == length else [None] * length
        return [vector[n] if isinstance(n, int) else record.get(str(n), 0) for n in columns]

    def _sparse_block(
        self, found: list[Object], lines: Array, malformed: dict[int, str], first: list[Hashable]
    ) -> Block:
        """With the keys that these rows have, bar those that were left out at the start."""
        unwanted = self._known - set(first)
        rows = [{k: v for k, v in record.items() if k not in unwanted} for record in found]
        for row in malformed:
            rows[row] = {"line": None}
        batch = Batch.of_dicts(rows)
        return Block(batch.matrix, batch.names, lines, None, found, malformed)

    def _parse(self, data: bytes) -> tuple[list[int], list[Object], dict[int, str]]:
        """The line of each record, the records, and those that are not JSON, kept as text."""
        offsets, malformed = [], {}
        found: list[Object] = []
        for offset, line in enumerate(map(str.strip, self._text.decode(data).split("\n"))):
            if not line or COMMENT.match(line):
                continue
            value = _decoded(line)
            if self._lists and isinstance(value, list) and dict not in map(type, value):
                value = {str(position): item for position, item in enumerate(value)}
            if not isinstance(value, dict):
                malformed[len(found)], value = "it is not a JSON object", {"line": line}
            offsets.append(offset)
            found.append(value)
        return offsets, found, malformed

    def _one_on_each_line(self, first_byte: int) -> Iterator[Piece]:
        """The values of an array, or indented ones that follow each other, as JSON Lines."""
        decode, rest, count, opened = json.JSONDecoder().raw_decode, b"", 1, False
        for fresh in self._text.reads(first_byte):
            text, lines = (rest + fresh).decode("latin-1"), []  # JSON's own marks are all ASCII
            at = 0 if opened or not text.lstrip().startswith("[") else text.index("[") + 1
            with suppress(ValueError, RecursionError):
                while (at := _BETWEEN.match(text, at).end()) < len(text):  # type: ignore[union-attr]
                    start, at = at, decode(text, at)[1]
                    lines.append(text[start:at].replace("\n", " ") + "\n")
            rest, opened = text[at:].encode("latin-1"), True
            if lines:
                yield Piece(count, len(lines), "".join(lines).encode("latin-1"))
            count += len(lines)
            if len(rest) > MAX_LINE:
                break
        if rest:
            raise ValueError(f"record {count} is not valid JSON, is cut off, or is over 4 MiB")

    def _describe(self, found: list[Object]) -> None:
        self._meet(found)
        for name in self.names if len(self.names) <= _MANY_KEYS else ():
            values = [record[str(name)] for record in found[:100] if str(name) in record]
            lists = [
                v for v in values if isinstance(v, list) and all(type(i) in (int, float) for i in v)
            ]
            if 2 * len(lists) > len(values) and (length := usual_length(list(map(len, lists)))):
                self.vectors[name] = length
            if all(type(value) is int for value in values):
                self.whole.add(name)
        if not self.numeric and not self.vectors:  # then numbers in quotes are not ids
            quoted = {
                name: [r[str(name)] for r in found[:1000] if str(name) in r] for name in self.names
            }
            self.numeric = [name for name in self.names if _is_numeric(quoted[name], quotes=True)]
        self.sparse = len(self.numeric) > max(_MANY_KEYS, 8 * sum(map(len, found)) / len(found))

    def _meet(self, found: list[Object]) -> list[Hashable]:
        """Note the keys that are new, and return the numeric ones."""
        values = defaultdict(list)
        for record in found:
            if not self._known.issuperset(record):
                for key in record:
                    values[key].append(record[key])
        new = [key for key in values if key not in self._known]
        numeric: list[Hashable] = [key for key in new if _is_numeric(values[key][:10_000])]
        self.names, self.numeric = self.names + new, self.numeric + numeric
        self._known.update(new)
        return numeric


def _absent_as_zero(table: pa.Table, name: str) -> pa.ChunkedArray:
    return table[name].fill_null(0)


def _may_be_deep(data: bytes) -> bool:
    codes = np.frombuffer(data, np.uint8)
    opening, ends = np.flatnonzero(codes | 0x20 == ord("{")), np.flatnonzero(codes == ord("\n"))
    return bool(np.diff(opening.searchsorted(ends), prepend=0).max(initial=0) > 64)


def _decoded(line: str) -> Any:
    """None if it is not JSON. A comma after a record, or after its last value, is forgiven."""
    with suppress(ValueError, RecursionError):
        return json.loads(line)
    with suppress(ValueError, RecursionError):
        return json.loads(re.sub(r",\s*([}\]])$", r"\1", line.removesuffix(",")))
    return None


def _numbers(values: Iterable[Any]) -> Array:
    """A number in quotes counts."""
    cells = np.fromiter(values, object)
    numbers = as_floats(cells).copy()
    if texts := [at for at in np.flatnonzero(np.isnan(numbers)) if type(cells[at]) is str]:
        plain = [cell.encode(errors="replace").decode() for cell in cells[texts]]
        numbers[texts] = parsed(pa.chunked_array([plain], pa.string()), ".").to_numpy()
    return numbers


def _is_numeric(values: list[Any], quotes: bool = False) -> bool:
    found = [
        (type(value) in (int, float) or (quotes and is_number(str(value))), str(value))
        for value in values
    ]
    others = [text for number, text in found if not number and is_text(text)]
    return holds_numbers([text for number, text in found if number], others)

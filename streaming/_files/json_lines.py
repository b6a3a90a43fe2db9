"""JSON Lines: one object, or one array, on each line. As in a dict, an absent key is 0."""

import codecs
import json
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from trimstream.core._seam import as_floats, check_width, listed

from .numbers import holds_numbers, is_text
from .table import Block, Options, Span, Table
from .text import Text, last_line_end

Record = dict[str, Any]


class JsonLinesTable(Table):
    """Unless the columns were chosen, a numeric key that first appears late is a new feature."""

    open_ended, suffix = True, ".jsonl"

    def __init__(self, text: Text, options: Options, notes: list[str]) -> None:
        super().__init__(options)
        self._text, self.notes, self._grows = text, notes, False
        self._start = len(codecs.BOM_UTF8) * text.head.startswith(codecs.BOM_UTF8)
        head = text.head[self._start :]
        _, found, malformed = self._parse(head[: last_line_end(head) or None])
        if len(malformed) == len(found):
            raise ValueError("is not JSON Lines: it needs one whole object on each line")
        self._meet([record for row, record in enumerate(found) if row not in malformed])

    def features(self, besides: Sequence[Hashable] = ()) -> list[Hashable]:
        self._grows = not self.options.columns
        return super().features(besides)

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        return self._text.spans(self._start, file_size, span_size)

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        for line, _, data in self._text.pieces(self._start, span, last_line_end):
            offsets, found, malformed = self._parse(data)
            new = self._meet([record for row, record in enumerate(found) if row not in malformed])
            if new and self._grows:
                columns = [*columns, *new]
                check_width(len(columns))
            elif new:
                self.notes.append(f"left out, as they first appear late: {listed(new)}")
            keys = [str(column) for column in columns]
            step = 2**20 // len(keys) + 1  # sparse rows are far larger as a matrix than as text
            for start in range(0, len(found), step):
                part = found[start : start + step]
                broken = {r - start: why for r, why in malformed.items() if 0 <= r - start < step}
                values = (record.get(key, 0) for record in part for key in keys)
                matrix = as_floats(np.fromiter(values, object)).reshape(len(part), -1).copy()
                matrix[list(broken)] = np.nan
                lines = line + np.array(offsets[start : start + step])
                yield Block(matrix, tuple(columns), lines, None, part, broken)

    def _parse(self, data: bytes) -> tuple[list[int], list[Record], dict[int, str]]:
        """The line of each record, the records, and those that are not JSON, kept as text."""
        offsets, malformed = [], {}
        found: list[Record] = []
        for offset, line in enumerate(self._text.decode(data).split("\n")):
            if not line.strip():
                continue
            try:
                value = json.loads(line)
            except (ValueError, RecursionError):
                value = None
            if isinstance(value, list) and not any(isinstance(item, dict) for item in value):
                value = {str(position): item for position, item in enumerate(value)}
            if not isinstance(value, dict):
                malformed[len(found)], value = "it is not a JSON object", {"line": line.strip()}
            offsets.append(offset)
            found.append(value)
        return offsets, found, malformed

    def _meet(self, found: list[Record]) -> list[Hashable]:
        """Note the keys that are new, and return the numeric ones."""
        known, values = set(self.names), defaultdict(list)
        for record in found:
            if not known.issuperset(record):
                for key in record:
                    values[key].append(record[key])
        new = [key for key in values if key not in known]
        numeric: list[Hashable] = [key for key in new if _is_numeric(values[key][:10_000])]
        self.names, self.numeric = self.names + new, self.numeric + numeric
        return numeric


def _is_numeric(values: list[Any]) -> bool:
    numbers = [str(value) for value in values if type(value) in (int, float)]
    others = [str(value) for value in values if type(value) not in (int, float)]
    return holds_numbers(numbers, list(filter(is_text, others)))

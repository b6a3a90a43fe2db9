"""JSON Lines, and JSON arrays of rows, as a table.

As in a dict, an absent key is 0, unless the model takes it as a gap. The keys of an inner object
are columns too, under names such as "http.ms".

Arrow reads the regular passages, and the json module the others.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from trimstream.core._seam import Array, Batch, as_floats, listed

from ..columns import check_count, named, note_blank_columns
from ..matrices import assembled, usual_length
from ..nesting import columns_named, with_nested
from ..numbers import holds_numbers, is_gap, is_number, is_text, parsed
from ..options import Options
from ..table import BLOCK_VALUES, Block, Span, Table
from .json_syntax import (
    Object,
    ParsedLines,
    has_lists_as_rows,
    one_on_each_line,
    parse_by_arrow,
    parse_lines,
    spread_out_start,
)
from .passages import MIB, Passage, last_line_end, side_by_side
from .source import Text

# The keys are described from this much text. More would delay the first row, as Python parses it.
_SNIFFED_BYTES = MIB

# Up to this many keys, dense rows are small enough. More suggest a bag of words, whose keys are
# also not worth a search for vectors.
_MANY_KEYS = 256
# Such rows are sparse if the average one has under one in this many of the keys. A sparse value
# costs more than a dense one, so it pays only where most are absent.
_SPARSITY = 8

# Each judgement of a key looks at only so many of its values, since it looks in Python. The more
# that a value costs to judge, the fewer are taken.
_RECORDS_FOR_VECTORS = 100  # every item of every list is looked at
_RECORDS_FOR_QUOTED_NUMBERS = 1000  # every record is searched for every key
_VALUES_FOR_NUMBERS = 10_000

# Arrow gets a passage only if it has up to this many rows times keys. Each of those takes memory,
# even where the row lacks the key.
_MAX_ARROW_CELLS = 2**23


class JsonLinesTable(Table):
    """Unless the columns were chosen, a numeric key that first appears late is a new feature."""

    open_ended = True
    suffix = ".jsonl"

    def __init__(self, text: Text, options: Options, notes: list[str]) -> None:
        super().__init__(options)
        self._text = text
        self.notes = notes
        self._seen_keys: set[Hashable] = set()
        self._schema = pa.schema([])  # the keys that Arrow may meet, and their types
        self._reflowed: Iterator[Passage] | None = None  # for records that are not one on a line

        start = spread_out_start(text.head)
        if start is None:
            text.check_first_line()
            head = text.head[text.start :]
        else:
            passages = one_on_each_line(text.reads(start))
            first = next(passages, Passage(first_line=1, n_lines=0, data=b""))
            self._reflowed = chain([first], passages)
            self.unit = "record"
            head = first.data
        self._lists_are_rows = has_lists_as_rows(head)
        sniffed = _sniffed_part(head)
        self._sniffed = Passage(first_line=1, n_lines=sniffed.count(b"\n"), data=sniffed)
        records = self._parse(sniffed).well_formed()
        if not records:
            raise ValueError("is not JSON Lines: it needs one whole object on each line")
        self._describe(records)

    def make_dense(self) -> None:
        self.sparse = False

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        if self._reflowed is not None:
            return [None]
        return self._text.spans(self._text.start, file_size, span_size)

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        asked = tuple(columns)
        with_late_keys = list(columns)
        uses_arrow = not cells and not self.sparse
        if uses_arrow:
            self._learn_types(self._sniffed)

        def try_arrow(passage: Passage) -> tuple[Passage, pa.Table | None]:
            if not uses_arrow:
                return passage, None
            return passage, self._parse_by_arrow(passage, asked)

        passages = self._reflowed
        if passages is None:
            passages = self._text.passages(self._text.start, span, last_line_end)
        # Only Arrow runs on the threads. New keys must be met in the order of the file.
        for passage, typed in side_by_side(try_arrow, passages):
            block = None
            if typed is not None and len(with_late_keys) == len(asked):
                block = self._regular_block(passage, typed, asked)
            if block is None:
                yield from self._careful_blocks(passage, with_late_keys)
                if uses_arrow and typed is None:
                    self._learn_types(passage)
            else:
                yield block

    def _parse(self, data: bytes) -> ParsedLines:
        return parse_lines(self._text.decode(data), self._lists_are_rows)

    def _learn_types(self, passage: Passage) -> None:
        """Let Arrow take the keys of this passage from now on. They have all been described."""
        if passage.n_lines * len(self.names) > _MAX_ARROW_CELLS:
            return
        typed = parse_by_arrow(passage, None)
        if typed is None:
            return
        schema = typed.schema
        with suppress(pa.ArrowException):  # If a key has changed its type, the old ones go.
            schema = pa.unify_schemas([self._schema, schema], promote_options="permissive")
        self._schema = schema

    def _parse_by_arrow(self, passage: Passage, columns: Sequence[Hashable]) -> pa.Table | None:
        """These columns, or the vector that holds them, unless the passage has a new key."""
        keys: list[Hashable] = [name for name in columns if not isinstance(name, int)]
        types: dict[Hashable, pa.DataType] = {field.name: field.type for field in self._schema}
        types |= {key: pa.float64() for key in keys if key not in self.nested}
        if self.vector is not None:
            keys.append(self.vector)
            types[self.vector] = pa.list_(pa.float64())
        elif any(isinstance(name, int) for name in columns):
            return None  # Without a vector, such a feature stands for a key such as "0".
        if passage.n_lines * len(types) > _MAX_ARROW_CELLS:
            return None
        typed = parse_by_arrow(passage, types)
        if typed is not None:
            typed = _picked(typed, keys, self.vector)
        if typed is None or self.missing == "absent":
            return typed
        # Arrow gives null both for an absent key, which is 0, and for a null, which is a gap.
        if any(typed[key].null_count for key in keys) and b"null" in passage.data:
            return None
        return typed

    def _regular_block(
        self, passage: Passage, typed: pa.Table, columns: tuple[Hashable, ...]
    ) -> Block | None:
        """What Arrow has parsed, unless it has a bad row, which needs its record."""
        lines = passage.first_line + np.arange(len(typed))
        if self.takes_gaps:
            matrix = assembled(self, typed, columns, typed.column)
            block = Block(matrix, columns, lines, takes_gaps=True)
            if not block.valid_rows().all():
                return None
            if self.missing == "absent":
                return block
        matrix = assembled(self, typed, columns, lambda name: typed[name].fill_null(0))
        block = Block(matrix, columns, lines, takes_gaps=self.takes_gaps)
        return block if block.valid_rows().all() else None

    def _careful_blocks(self, passage: Passage, columns: list[Hashable]) -> Iterator[Block]:
        """The passage, by the json module. `columns` grows by late keys, if those are features."""
        rows = self._parse(passage.data)
        lines = passage.first_line + np.array(rows.offsets, int)
        if self.sparse and self.grows:
            yield self._sparse_block(rows, lines, columns)
            return
        new_keys = self._add_new_keys(rows.well_formed())
        if new_keys:
            self._take_late_keys(new_keys, columns)
        yield from self._dense_blocks(rows, lines, columns)

    def _take_late_keys(self, new_keys: list[Hashable], columns: list[Hashable]) -> None:
        """Add those that are features to `columns`, and note the others."""
        accounted_for = {*columns, *named(self, self.options.ignore)}
        joining = []
        left_out = []
        for key in new_keys:
            if key in accounted_for:
                continue
            if self.grows and (self.takes_nested or key not in self.nested):
                joining.append(key)
            else:
                left_out.append(key)
        if left_out:
            self.notes.append(f"left out, as they first appear late: {listed(left_out)}")
        check_count(self, len(columns) + len(joining))
        if len(columns) <= _MANY_KEYS < len(columns) + len(joining):
            self.notes.append(
                f"new keys such as {listed(joining[-1:])} have made over {_MANY_KEYS} features; "
                "--columns picks fewer"
            )
        columns += joining
        blank = set(self.blank)
        note_blank_columns(self, [key for key in joining if key in blank], columns)

    def _dense_blocks(
        self, rows: ParsedLines, lines: Array, columns: list[Hashable]
    ) -> Iterator[Block]:
        """It may take several, since rows that lack most keys are far larger as a matrix."""
        step = BLOCK_VALUES // len(columns) + 1
        absent = math.nan if self.missing == "absent" else 0
        for start in range(0, len(rows.records), step):
            stop = start + step
            records = rows.records[start:stop]
            malformed = {
                row - start: fault for row, fault in rows.malformed.items() if start <= row < stop
            }
            values = chain.from_iterable(
                self._values(record, columns, absent) for record in records
            )
            matrix = _as_numbers(values).reshape(len(records), -1)
            if self.missing == "nan":
                matrix[self._have_no_value(matrix, records, columns)] = np.nan
            matrix[list(malformed)] = np.inf
            yield Block(
                matrix,
                tuple(columns),
                lines[start:stop],
                records=records,
                malformed=malformed,
                takes_gaps=self.takes_gaps,
            )

    def _have_no_value(
        self, matrix: Array, records: list[Object], columns: list[Hashable]
    ) -> list[int]:
        """The rows whose only numbers are the zeros that stand for their absent keys."""
        rows = []
        for row in np.flatnonzero(~np.nan_to_num(matrix).any(axis=1)).tolist():
            if np.isnan(_as_numbers(self._values(records[row], columns, absent=None))).all():
                rows.append(row)
        return rows

    def _values(self, record: Object, columns: list[Hashable], absent: float | None) -> list[Any]:
        """The record's value for each column. An integer names a place in the table's vector."""
        if self.nested:
            record = with_nested(record)
        if self.vector is None:
            return [record.get(str(name), absent) for name in columns]
        vector = record.get(str(self.vector))
        length = self.vector_lengths[self.vector]
        if vector is None:
            vector = [math.nan] * length
        elif not isinstance(vector, list) or len(vector) != length:
            vector = [math.inf] * length
        return [
            vector[name] if isinstance(name, int) else record.get(str(name), absent)
            for name in columns
        ]

    def _sparse_block(self, rows: ParsedLines, lines: Array, columns: list[Hashable]) -> Block:
        """A block with all the keys of these rows, except those that were left out at the start."""
        unwanted = self._seen_keys - set(columns)
        ignored = set(",".join(self.options.ignore).split(","))
        wanted = [
            {key: value for key, value in self._entries(record, ignored) if key not in unwanted}
            for record in rows.records
        ]
        for row in rows.malformed:
            wanted[row] = {"line": math.inf}  # A bad value makes the row invalid.
        batch = Batch.of_dicts(wanted)
        return Block(
            batch.matrix, batch.names, lines, records=rows.records, malformed=rows.malformed
        )

    def _entries(self, record: Object, ignored: set[str]) -> Iterator[tuple[str, Any]]:
        """A sparse row's own values, and the numbers inside its objects."""
        for key, value in record.items():
            if type(value) is not dict:
                yield key, value
            elif self.takes_nested and key not in ignored:
                inner = with_nested({key: value})
                yield from (entry for entry in inner.items() if type(entry[1]) in (int, float))

    def _describe(self, records: list[Object]) -> None:
        """Learn from the first records which keys there are, and what each holds."""
        self._add_new_keys(records)
        records = list(map(with_nested, records))
        if len(self.names) <= _MANY_KEYS:
            self._find_vectors_and_integers(records[:_RECORDS_FOR_VECTORS])
        if not self.numeric and not self.vector_lengths:
            # Beside real numbers, those in quotes are likely to be ids. Alone, they are the data.
            sample = records[:_RECORDS_FOR_QUOTED_NUMBERS]
            self.numeric = [
                name for name in self.names if _is_numeric(_values_of(name, sample), quoted=True)
            ]
        n_values = sum(map(len, records))
        self.sparse = len(self.numeric) > max(_MANY_KEYS, _SPARSITY * n_values / len(records))

    def _find_vectors_and_integers(self, records: list[Object]) -> None:
        for name in self.names:
            values = _values_of(name, records)
            if name not in self.nested and (length := _vector_length(values)):
                self.vector_lengths[name] = length
            if all(type(value) is int for value in values):
                self.integral.add(name)

    def _add_new_keys(self, records: list[Object]) -> list[Hashable]:
        """Add the keys that are new to the table's names, and return those that can be features."""
        values = defaultdict(list)
        for record in records:
            flat = with_nested(record)
            if not self._seen_keys.issuperset(flat):
                self._note_nesting(record, flat)
                for key, value in flat.items():
                    values[key].append(value)
        new_keys = [key for key in values if key not in self._seen_keys]
        numeric: list[Hashable] = [
            key for key in new_keys if _is_numeric(values[key][:_VALUES_FOR_NUMBERS])
        ]
        blank: list[Hashable] = [key for key in new_keys if all(map(_is_gap, values[key]))]
        self.names = self.names + new_keys
        self.blank = self.blank + blank
        self.numeric = self.numeric + numeric
        self._seen_keys.update(new_keys)
        return numeric + blank if self.takes_gaps else numeric

    def _note_nesting(self, record: Object, flat: Object) -> None:
        """Note which of a record's new keys are nested, and which keys hold them."""
        if flat is record:
            return
        self.holders.update(key for key, value in flat.items() if type(value) is dict)
        for outer, value in record.items():
            for key in with_nested({outer: value}):
                if key not in record and key not in self._seen_keys:
                    self.nested[key] = outer


def _picked(typed: pa.Table, keys: list[Hashable], vector: Hashable) -> pa.Table | None:
    """A column of doubles for each key, or of lists for a vector. A nested key may have none."""
    columns = {}
    for key in keys:
        found = columns_named(typed, str(key))
        if len(found) != 1:
            return None
        [column] = found
        if column.type in (pa.int64(), pa.null()):
            column = column.cast(pa.float64(), safe=False)
        if column.type != (pa.list_(pa.float64()) if key == vector else pa.float64()):
            return None
        columns[key] = column
    return pa.table(columns)


def _sniffed_part(head: bytes) -> bytes:
    """The whole lines of the first `_SNIFFED_BYTES`, or more if they have none."""
    end = last_line_end(head[:_SNIFFED_BYTES])
    if end == 0:
        end = last_line_end(head)
    if end == 0:
        return head
    return head[:end]


def _values_of(name: Hashable, records: list[Object]) -> list[Any]:
    key = str(name)
    return [record[key] for record in records if key in record]


def _vector_length(values: list[Any]) -> int:
    """The usual length of these values, if most are lists of numbers; otherwise 0."""
    lengths = [len(value) for value in values if _is_list_of_numbers(value)]
    return usual_length(lengths) if 2 * len(lengths) > len(values) else 0


def _is_list_of_numbers(value: Any) -> bool:
    """Some of them may be null."""
    if not isinstance(value, list):
        return False
    item_types = set(map(type, value)) - {type(None)}
    return item_types <= {int, float}


def _is_gap(value: Any) -> bool:
    return value is None or (isinstance(value, str) and is_gap(value))


def _is_numeric(values: list[Any], quoted: bool = False) -> bool:
    """Whether a key holds numbers. Booleans never count, and numbers in quotes if `quoted`."""
    numbers = []
    texts = []
    for value in values:
        text = str(value)
        if type(value) in (int, float) or (quoted and is_number(text)):
            numbers.append(text)
        elif is_text(text) and not is_gap(text):
            texts.append(text)
    return holds_numbers(numbers, texts)


def _as_numbers(values: Iterable[Any]) -> Array:
    """Doubles, with NaN for a gap, and infinity for a bad value. A number in quotes counts."""
    cells = np.fromiter(values, object)
    numbers = as_floats(cells).copy()
    strings = [place for place in np.flatnonzero(np.isinf(numbers)) if type(cells[place]) is str]
    if strings:
        # JSON allows half a character, which Arrow refuses.
        texts = [cell.encode(errors="replace").decode() for cell in cells[strings]]
        numbers[strings] = parsed(pa.chunked_array([texts], pa.string()), ".").to_numpy()
    return numbers

"""The svmlight format: on each line a label, and `column:value` for each value that is not 0."""

import re
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse

from trimstream.core._seam import Sparse

from ..options import Options
from ..table import Block, Span, Table
from .passages import Passage, last_line_end, side_by_side
from .source import Text

# The format is recognised by how its first lines start. These limits leave enough lines to outvote
# a few bad ones, and keep the trial cheap, as every delimited file goes through it too.
_SNIFFED_BYTES = 2**16
_SNIFFED_LINES = 50
_SNIFFED_LINE_LENGTH = 9999

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LABELS = rf"{_NUMBER}(?:,[0-9]+)*"
_QUERY_ID = r"(?:\s+qid:\S+)?"
# A first pair, and then another or nothing. That tells it from a row with a time: "1 12:30 5".
_LINE_START = re.compile(rf"(?:{_LABELS})?{_QUERY_ID}\s+[0-9]+:{_NUMBER}(?:\s+[0-9]+:|$)")
# A column has at most nine digits, so that it fits in 32 bits.
_WHOLE_LINE = rf"^[^\s:]*{_QUERY_ID}(?:\s+[0-9]{{1,9}}:{_NUMBER})*\s*$"
# It stands in for a malformed line, and its infinity makes the row invalid.
_BAD_LINE = " 0:inf"


def is_svmlight(head: bytes) -> bool:
    """Whether most lines with a colon start as the format's do, and all others are bare labels."""
    first_lines = head[:_SNIFFED_BYTES].decode("latin-1").split("\n")[:_SNIFFED_LINES]
    n_with_colon = 0
    n_well_started = 0
    for line in first_lines:
        content, _, _ = line[:_SNIFFED_LINE_LENGTH].partition("#")
        content = content.rstrip()
        if ":" in content:
            n_with_colon += 1
            if _LINE_START.match(content):
                n_well_started += 1
        elif content and not re.fullmatch(_LABELS, content):
            return False
    return 2 * n_well_started > n_with_colon


class SvmlightTable(Table):
    """Features are named by the numbers in the file. The label is carried, and not clustered."""

    open_ended = True
    sparse = True

    def __init__(self, text: Text, options: Options, notes: list[str]) -> None:
        super().__init__(options)
        if options.columns or options.ignore:
            raise ValueError("is an svmlight file, in which --columns and --ignore pick nothing")
        text.check_first_line()
        self._text = text
        self.notes = notes
        self.names = ["label"]
        self.carried = ["label"]

    def take_gaps(self, missing: str) -> None:
        raise ValueError("is an svmlight file, whose sparse rows do not go with --missing")

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        return self._text.spans(self._text.start, file_size, span_size)

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        passages = self._text.passages(self._text.start, span, last_line_end)
        return side_by_side(self._block, passages)

    def _block(self, passage: Passage) -> Block:
        lines = pa.array(self._text.decode(passage.data).split("\n"))
        lines = pc.replace_substring_regex(lines, "#.*", "")
        is_filled = pc.not_equal(pc.utf8_trim_whitespace(lines), "")
        lines = lines.filter(is_filled)
        line_numbers = passage.first_line + np.flatnonzero(is_filled)

        is_well_formed = pc.match_substring_regex(lines, _WHOLE_LINE)
        bad_rows = np.flatnonzero(pc.invert(is_well_formed)).tolist()
        malformed = dict.fromkeys(bad_rows, "it is not a label and column:value pairs")

        matrix, features = _sparse_rows(pc.if_else(is_well_formed, lines, _BAD_LINE))
        labels = pc.extract_regex(lines, r"^(?P<label>\S*)").field("label")
        cells = pa.table({"label": labels})
        return Block(matrix, features, line_numbers, cells, malformed=malformed)


def _sparse_rows(lines: pa.Array) -> tuple[Sparse, tuple[int, ...]]:
    """Well-formed lines as a matrix of only the columns that they name, and those names."""
    pairs = pc.replace_substring_regex(lines, rf"^\S*{_QUERY_ID}", "")
    words_by_line = pc.ascii_split_whitespace(pc.replace_substring(pairs, ":", " "))
    words = words_by_line.flatten()
    is_filled = pc.not_equal(words, "")

    # The words are a column, its value, the next column, its value, and so on.
    numbers = words.filter(is_filled).cast(pa.float64()).to_numpy()
    named_columns = numbers[0::2].astype(np.int64)
    values = numbers[1::2]
    row_of_each_word = pc.list_parent_indices(words_by_line).filter(is_filled).to_numpy()
    rows = row_of_each_word[0::2]

    names, columns = np.unique(named_columns, return_inverse=True)
    matrix = scipy.sparse.coo_array((values, (rows, columns)), shape=(len(lines), len(names)))
    return Sparse.of(matrix), tuple(names.tolist())

"""The svmlight format: on each line a label, and `column:value` for each value that is not 0."""

import re
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse

from trimstream.core._seam import Sparse

from ..table import Block, Options, Span, Table
from .pieces import Piece, Text, last_line_end, side_by_side

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LINE = rf"^[^\s:]*(?:\s+qid:\S+)?(?:\s+[0-9]{{1,9}}:{_NUMBER})*\s*$"


def is_svmlight(head: bytes) -> bool:
    lines = [
        line[:9999].partition("#")[0].rstrip()
        for line in head[: 2**16].decode("latin-1").split("\n")[:50]
    ]
    lines = [line for line in lines if line]
    start = re.compile(
        rf"(?:{_NUMBER}(?:,[0-9]+)*)?(?:\s+qid:\S+)?\s+[0-9]+:{_NUMBER}(?:\s+[0-9]+:|$)"
    )
    paired = [line for line in lines if ":" in line]
    return (
        bool(paired)
        and 2 * sum(bool(start.match(line)) for line in paired) > len(paired)
        and (
            all(re.fullmatch(rf"{_NUMBER}(?:,[0-9]+)*", line) for line in lines if ":" not in line)
        )
    )


class SvmlightTable(Table):
    """Features are named by the numbers in the file. The label is carried, and not clustered."""

    open_ended = sparse = True

    def __init__(self, text: Text, options: Options, notes: list[str]) -> None:
        super().__init__(options)
        if options.columns or options.ignore:
            raise ValueError("is an svmlight file, in which --columns and --ignore pick nothing")
        self._text, self.notes, self._start = text, notes, text.first_lines()[0]
        self.names, self.carried = ["label"], ["label"]

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        return self._text.spans(self._start, file_size, span_size)

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        return side_by_side(self._block, self._text.pieces(self._start, span, last_line_end))

    def _block(self, piece: Piece) -> Block:
        lines = pc.replace_substring_regex(
            pa.array(self._text.decode(piece.data).split("\n")), "#.*", ""
        )
        filled = pc.not_equal(pc.utf8_trim_whitespace(lines), "")
        lines, places = lines.filter(filled), piece.line + np.flatnonzero(filled)
        good = pc.match_substring_regex(lines, _LINE)
        labels = pc.extract_regex(lines, r"^(?P<label>\S*)").field(0)
        pairs = pc.replace_substring_regex(
            pc.if_else(good, lines, " 0:nan"), r"^\S*(\s+qid:\S+)?", ""
        )
        words = pc.ascii_split_whitespace(pc.replace_substring(pairs, ":", " "))
        used = pc.not_equal(words.flatten(), "")
        numbers = words.flatten().filter(used).cast(pa.float64()).to_numpy()
        owners = pc.list_parent_indices(words).filter(used).to_numpy()[::2]
        names, columns = np.unique(numbers[::2].astype(np.int64), return_inverse=True)
        matrix = scipy.sparse.coo_array(
            (numbers[1::2], (owners, columns)), (len(lines), len(names))
        )
        malformed = dict.fromkeys(
            np.flatnonzero(pc.invert(good)).tolist(), "it is not a label and column:value pairs"
        )
        return Block(
            Sparse.of(matrix),
            tuple(names.tolist()),
            places,
            pa.table({"label": labels}),
            None,
            malformed,
        )

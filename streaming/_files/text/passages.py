"""Passages: runs of whole lines, each of which can be parsed apart from the others."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from trimstream.core._seam import in_order

MIB = 2**20
# The longest line in bytes, and also the size of one read. It bounds the memory that a file without
# line breaks can take. Smaller passages would spend more of their time in Python.
MAX_LINE = 4 * MIB

Result = TypeVar("Result")


class Passage(NamedTuple):
    """Whole lines of a text file, in UTF-8."""

    first_line: int  # counted from 1
    n_lines: int
    data: bytes
    ends_file: bool = False  # whether these lines were held back for more, and none came
    sequel: bytes = b""  # what follows them, if they were held back at the end of a span


def last_line_end(data: bytes) -> int:
    """Where the last whole line ends; 0 if there is none."""
    return data.rfind(b"\n") + 1


def side_by_side(
    parse: Callable[[Passage], Result], passages: Iterator[Passage]
) -> Iterator[Result]:
    """Parse the passages on the threads, and give the results in order.

    The threads read ahead, which would hold up the rows of a slow pipe. Such a pipe gives short
    passages, so all results are handed over after a short one, before the next is asked for.
    """
    for first in passages:
        yield from in_order(parse, _until_short(first, passages))


def _until_short(first: Passage, rest: Iterator[Passage]) -> Iterator[Passage]:
    passage: Passage | None = first
    while passage is not None:
        yield passage
        if len(passage.data) <= MAX_LINE // 2:
            return
        passage = next(rest, None)

"""What the commands say on standard error."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._files import Portion
from .._terminal import say

# A note gives the places of this many bad rows: enough to show a pattern, and still one line.
_MAX_PLACES = 5


def note(text: str) -> None:
    say(f"note: {text}")


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Print Python's warnings without the lines of source, which mean nothing in a shell."""

    def show(message: Warning | str, *_origin: Any, **_destination: Any) -> None:
        note(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


class BadRows:
    """Counts the bad rows of one file, and remembers where the first few are."""

    def __init__(self, unit: str) -> None:
        self.count = 0
        self._unit = unit  # what the places count, such as "line"
        self._places: list[int] = []
        self._first_fault = ""

    def add(self, rows: Portion) -> None:
        """Count those of the rows that are not valid."""
        bad_positions = np.flatnonzero(~rows.valid)
        if not len(bad_positions):
            return
        if not self.count:
            self._first_fault = rows.fault(int(bad_positions[0]))
        n_places_left = _MAX_PLACES - len(self._places)
        self._places += rows.block.lines[bad_positions[:n_places_left]].tolist()
        self.count += len(bad_positions)

    def __str__(self) -> str:
        places = ", ".join(map(str, self._places))
        if self.count == 1:
            return f"1 bad row, at {self._unit} {places} ({self._first_fault})"
        if self.count > _MAX_PLACES:
            places += ", ..."
        reason = f"in the first, {self._first_fault}"
        return f"{self.count:,} bad rows, at {self._unit}s {places} ({reason})"

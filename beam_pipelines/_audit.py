"""What no worker can tell alone: that a feature never came, or that most rows were bad."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any

from trimstream.core._seam import Names, Row, listed, naturally_sorted, suggestion

from ._rejects import Reject

LOGGER = logging.getLogger("trimstream")

# A feature that this many rows all lack fails the job. Fewer rows may lack it by chance.
_ENOUGH_ROWS = 20
# Up to this many keys of a row are searched for one that a misspelt feature was meant to be. They
# travel with every tally, so a very wide row must not add all of its keys.
_MAX_UNPICKED = 1000


class Audit:
    """Each worker takes notes. They merge with the tallies, and the coordinator reports on them."""

    def __init__(self) -> None:
        self.n_rejected = 0
        self.reason = ""  # that of the first reject
        # The names in `features=` that every row so far has lacked. None before the first row.
        self.missing: frozenset[Hashable] | None = None
        self.ragged = False  # whether rows differ in what they lack, as sparse ones do
        self.unpicked: list[Hashable] = []  # the keys of one row that `features=` left out

    def note_rejects(self, rejects: list[Reject]) -> None:
        self.n_rejected += sum(reject.n_rows for reject in rejects)
        if rejects and not self.reason:
            self.reason = rejects[0].reason

    def note_picked(self, element: Any, row: Row, features: Names) -> None:
        """Note what `row` lacks, which is the part of `element` that `features` picked."""
        if self.missing == frozenset():  # every feature has been seen
            return
        self.note_missing(frozenset(name for name in features if name not in row))
        if not self.unpicked:
            first_keys = islice(_keys_of(element), _MAX_UNPICKED)
            self.unpicked = [key for key in first_keys if key not in row]

    def note_missing(self, missing: frozenset[Hashable]) -> None:
        """Note some rows that all lack these features."""
        if self.missing is None:
            self.missing = missing
        elif missing != self.missing:
            self.ragged = True
            self.missing &= missing

    def merge(self, other: Audit) -> None:
        self.n_rejected += other.n_rejected
        self.reason = self.reason or other.reason
        self.ragged = self.ragged or other.ragged
        self.unpicked = self.unpicked or other.unpicked
        if other.missing is not None:
            self.note_missing(other.missing)

    def report(self, n_learned: float) -> None:
        """Warn or raise, once the notes of all workers have been merged."""
        if self.n_rejected > n_learned:
            LOGGER.warning(
                "rejected %d of %d rows: %s; features=[...] picks the columns to use",
                self.n_rejected,
                self.n_rejected + n_learned,
                self.reason,
            )
        if self.missing:
            self._report_missing(naturally_sorted(self.missing), n_learned)

    def _report_missing(self, missing: list[Hashable], n_learned: float) -> None:
        """Raise if the names look like a mistake. Sparse rows may well never have a feature."""
        hint = suggestion(missing, self.unpicked)
        fault = f"features= names {listed(missing)}, which no row has{hint}"
        has_evidence = bool(hint) or n_learned >= _ENOUGH_ROWS
        if has_evidence and not self.ragged:
            raise ValueError(fault)
        LOGGER.warning("%s", fault)


def _keys_of(element: Any) -> Iterable[Hashable]:
    """The names that a single row came with. An array has none."""
    if hasattr(element, "_fields"):  # a named tuple
        return element._fields
    if hasattr(element, "keys"):
        return element
    return ()

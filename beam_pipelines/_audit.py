"""What no worker can tell alone: that a feature never came, or that most rows were bad."""

from __future__ import annotations

import logging
from collections.abc import Collection, Hashable, Iterable
from itertools import islice
from typing import Any

from trimstream.core._seam import Names, as_frame, listed, naturally_sorted, suggestion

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

    @property
    def has_seen_every_feature(self) -> bool:
        return self.missing == frozenset()

    def note_rejects(self, rejects: list[Reject]) -> None:
        self.n_rejected += sum(reject.n_rows for reject in rejects)
        if rejects and not self.reason:
            self.reason = rejects[0].reason

    def note_picked(self, element: Any, picked: Collection[Hashable], features: Names) -> None:
        """Note what a row or a block lacks, if only the `picked` features were found in it."""
        if self.has_seen_every_feature:
            return
        self.note_missing(frozenset(features).difference(picked))
        if not self.unpicked:
            first_keys = islice(_keys_of(element), _MAX_UNPICKED)
            self.unpicked = [key for key in first_keys if key not in picked]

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

    def report(self, n_learned: float, absent_is_gap: bool) -> None:
        """Warn or raise, once the notes of all workers have been merged."""
        if self.n_rejected > n_learned:
            LOGGER.warning(
                "rejected %d of %d rows: %s; features=[...] picks the columns to use",
                self.n_rejected,
                self.n_rejected + n_learned,
                self.reason,
            )
        if self.missing:
            self._report_missing(naturally_sorted(self.missing), n_learned, absent_is_gap)

    def _report_missing(
        self, missing: list[Hashable], n_learned: float, absent_is_gap: bool
    ) -> None:
        """Raise if the names look like a mistake.

        Sparse rows may well never have a feature, and a sensor may be out for a whole window.
        """
        hint = suggestion(missing, self.unpicked)
        fault = f"features= names {listed(missing)}, which no row has{hint}"
        has_evidence = bool(hint) or n_learned >= _ENOUGH_ROWS
        if has_evidence and not self.ragged and not absent_is_gap:
            raise ValueError(fault)
        LOGGER.warning("%s", fault)


def warn_of_misspelt_scales(scaled_names: Collection[Hashable], features: Names) -> None:
    """Warn if a scale has no feature, and looks meant for one that has no scale."""
    unused = naturally_sorted(set(scaled_names).difference(features))
    unscaled = [name for name in features if name not in scaled_names]
    if hint := suggestion(unused, unscaled):
        LOGGER.warning("scales names %s, which no row has%s", listed(unused), hint)


def _keys_of(element: Any) -> Iterable[Hashable]:
    """The names that a row or a table came with. An array has none."""
    if hasattr(element, "_fields"):  # a named tuple
        return element._fields
    if (frame := as_frame(element)) is not None:
        return frame.columns
    if hasattr(element, "keys"):
        return element.keys()
    return ()

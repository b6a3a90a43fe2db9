"""What no worker can tell alone: that a feature never came, or that most rows were bad."""

from __future__ import annotations

import logging
from collections.abc import Hashable
from itertools import islice
from typing import Any

from trimstream.core._seam import Names, Row, listed, naturally_sorted, suggestion

from ._elements import Reject

LOGGER = logging.getLogger("trimstream")
_ENOUGH_ROWS = 20  # fewer may all lack a feature by chance


class Audit:
    def __init__(self) -> None:
        self.n_rejected, self.reason = 0, ""
        self.missing: frozenset[Hashable] | None = None  # of `features=`, in every row
        self.ragged = False  # whether rows differ in what they lack, as sparse ones do
        self.unpicked: list[Hashable] = []

    def noted(self, rejects: list[Reject]) -> list[Reject]:
        self.n_rejected += sum(reject.n_rows for reject in rejects)
        self.reason = self.reason or (rejects[0].reason if rejects else "")
        return rejects

    def note_picked(self, element: Any, row: Row, features: Names) -> None:
        if self.missing == frozenset():
            return
        self.note_missing(frozenset(name for name in features if name not in row))
        if not self.unpicked:
            keys = getattr(element, "_fields", element if hasattr(element, "keys") else ())
            self.unpicked = [key for key in islice(keys, 1000) if key not in row]

    def note_missing(self, missing: frozenset[Hashable]) -> None:
        self.ragged |= self.missing not in (None, missing)
        self.missing = missing if self.missing is None else self.missing & missing

    def merge(self, other: Audit) -> None:
        self.n_rejected += other.n_rejected
        self.reason = self.reason or other.reason
        self.ragged, self.unpicked = self.ragged or other.ragged, self.unpicked or other.unpicked
        if other.missing is not None:
            self.note_missing(other.missing)

    def report(self, n_learned: float) -> None:
        if self.n_rejected > n_learned:
            advice = "features=[...] picks the columns to use"
            total = self.n_rejected + n_learned
            LOGGER.warning(
                "rejected %d of %d rows: %s; %s", self.n_rejected, total, self.reason, advice
            )
        if missing := naturally_sorted(self.missing or ()):
            hint = suggestion(missing, self.unpicked)
            fault = f"features= names {listed(missing)}, which no row has{hint}"
            if not self.ragged and (hint or n_learned >= _ENOUGH_ROWS):
                raise ValueError(fault)
            LOGGER.warning("%s", fault)

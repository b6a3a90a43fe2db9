"""A batch to learn, with its weights and times, and without the rows that do not count."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .batch import Batch
from .features import Features
from .times import all_as_seconds, time_fault
from .values import BadRowError, as_floats, as_weights, checked_weights, valid_weights


class Arrival(NamedTuple):
    batch: Batch
    weights: Array
    times: Array | None = None
    kept: Array | None = None  # the places of the rows that count, unless all do
    n_skipped: int = 0

    @classmethod
    def checked(cls, batch: Batch, weights: Any = None, times: Any = None) -> Arrival:
        """A bad weight or time raises now, and a bad value when its row is read."""
        amounts = checked_weights(weights, batch.size)
        seconds = None if times is None else all_as_seconds(times, batch.size)
        for row in () if seconds is None else np.flatnonzero(np.isnan(seconds))[:1]:
            raise BadRowError(f"row {row}: {time_fault(np.broadcast_to(times, batch.size)[row])}")
        if weights is None or amounts.all():
            return cls(batch, amounts, seconds)
        for place, fault in batch.only(np.flatnonzero(amounts == 0)).faults():
            raise BadRowError(f"row {place}: {fault}")
        return cls(batch, amounts, seconds).only(amounts > 0)

    @classmethod
    def skipping(cls, batch: Batch, weights: Any = None, times: Any = None) -> Arrival:
        """Bad rows are counted and left out."""
        given = as_weights(1.0 if weights is None else weights, batch.size)
        amounts, good = as_floats(given).astype(float), batch.valid_rows() & valid_weights(given)
        if (seconds := None if times is None else all_as_seconds(times, batch.size)) is not None:
            good &= np.isfinite(seconds)
        return cls(batch, amounts, seconds, None, int((~good).sum())).only(good & (amounts > 0))

    def only(self, wanted: Array) -> Arrival:
        if wanted.all():
            return self
        kept = np.flatnonzero(wanted) if self.kept is None else self.kept[wanted]
        times = None if self.times is None else self.times[wanted]
        return self._replace(weights=self.weights[wanted], times=times, kept=kept)

    def with_directions(self) -> Arrival:
        """Without the rows of zeros, which have no angle."""
        filled = self.batch.filled_rows()
        return self.only(filled if self.kept is None else filled[self.kept])

    def read(self, features: Features, rows: slice | Array) -> Matrix:
        return features.checked(self.batch.only(rows if self.kept is None else self.kept[rows]))

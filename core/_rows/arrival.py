"""A batch to learn, with its weights and times, and without the rows that do not count."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .batch import Batch
from .features import Features
from .times import all_as_seconds, checked_times
from .values import as_floats, as_weights, checked_weights, valid_weights


class Arrival(NamedTuple):
    """The batch stays whole, so that leaving a row out copies no values.

    The weights and times are those of the rows that count. A row of weight 0 does not count.
    """

    batch: Batch
    weights: Array
    times: Array | None = None  # in seconds since 1970
    positions: Array | None = None  # in the batch, of the rows that count; None if all do
    n_skipped: int = 0  # how many rows were left out because they are bad

    @classmethod
    def checked(cls, batch: Batch, weights: Any = None, times: Any = None) -> Arrival:
        """A bad weight or time raises at once, and a bad value when its row is read."""
        row_weights = checked_weights(weights, batch.size)
        seconds = None if times is None else checked_times(times, batch.size)
        arrival = cls(batch, row_weights, seconds)
        if weights is None or row_weights.all():
            return arrival
        # Rows of weight 0 are never read, so their values are checked here.
        weightless = batch.only(np.flatnonzero(row_weights == 0))
        weightless.check_valid()
        return arrival.only(row_weights > 0)

    @classmethod
    def skipping(cls, batch: Batch, weights: Any = None, times: Any = None) -> Arrival:
        """Rows with a bad value, weight or time are counted and left out."""
        given_weights = as_weights(1.0 if weights is None else weights, batch.size)
        row_weights = as_floats(given_weights).astype(float)
        valid = batch.valid_rows() & valid_weights(given_weights)
        seconds = None
        if times is not None:
            seconds = all_as_seconds(times, batch.size)
            valid &= np.isfinite(seconds)
        arrival = cls(batch, row_weights, seconds, n_skipped=int((~valid).sum()))
        return arrival.only(valid & (row_weights > 0))

    def only(self, wanted: Array) -> Arrival:
        """With fewer rows. `wanted` has a truth value for each row that counts so far."""
        if wanted.all():
            return self
        positions = np.flatnonzero(wanted) if self.positions is None else self.positions[wanted]
        times = None if self.times is None else self.times[wanted]
        return self._replace(weights=self.weights[wanted], times=times, positions=positions)

    def with_directions(self) -> Arrival:
        """Without the rows of zeros, which have no angle."""
        filled = self.batch.filled_rows()
        if self.positions is not None:
            filled = filled[self.positions]
        return self.only(filled)

    def read(self, features: Features, rows: slice | Array) -> Matrix:
        """Some rows, checked for the kernels. `rows` numbers only the rows that count."""
        if self.positions is not None:
            rows = self.positions[rows]
        return features.checked(self.batch.only(rows))

"""The threshold: how high a score must be for its row to be flagged."""

from __future__ import annotations

from typing import NamedTuple

from .._kernels.jit import Array
from .tail import Tail

_ROUNDING = 1e-9  # the row that sets the threshold must not be flagged by rounding


class Threshold(NamedTuple):
    """Scores are divided by it, so that above 1 is an outlier."""

    squared_score: float

    @classmethod
    def fitted(cls, squares: Array, weights: Array, share: float) -> Threshold:
        """The squared score that `share` of the rows like these ordinary ones exceed."""
        return cls(Tail.of(squares, weights).quantile(share) * (1 + _ROUNDING))

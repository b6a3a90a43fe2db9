"""How remoteness and oddness add up to one score."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._kernels.jit import Array
from .._kernels.trimming import cutoff
from .landscape import Measures

# A measure is usual up to the value that one row in this many exceeds.
_ROWS_FOR_AN_UNUSUAL_ONE = 10
# The weight of oddness beside remoteness, once the usual value of each is 1. Remoteness ranks
# better alone, but it misses a row just outside a tight cluster.
_ODDNESS_WEIGHT = 0.5
_TINY = 1e-300  # stands for an oddness of 0 in a quotient


class Blend(NamedTuple):
    """Oddness counts only beyond what is usual, as it would otherwise add noise to the ranking."""

    remoteness_weight: float
    oddness_weight: float
    allowance: float  # the weighted oddness that adds nothing

    @classmethod
    def fitted(cls, measures: Measures, weights: Array, total_weight: float) -> Blend:
        unusual_weight = total_weight / _ROWS_FOR_AN_UNUSUAL_ONE
        usual_remoteness = cutoff(measures.remoteness, weights, unusual_weight)
        # A row within its cluster's spread is never odd, however tight the others are.
        usual_oddness = max(cutoff(measures.oddness, weights, unusual_weight), 1.0)
        return cls(1 / usual_remoteness, _ODDNESS_WEIGHT / usual_oddness, _ODDNESS_WEIGHT)

    def squared_score(self, remoteness: Any, oddness: Any) -> Any:
        """For one row's floats, or for arrays."""
        excess = self.oddness_weight * oddness - self.allowance
        positive_excess = (excess + abs(excess)) / 2
        return self.remoteness_weight * remoteness + positive_excess

    def oddness_rate(self, oddness: float) -> float:
        """What this much oddness adds to the squared score, for each unit of it."""
        return max(self.oddness_weight - self.allowance / (oddness or _TINY), 0)

    def divided_by(self, divisor: float) -> Blend:
        """The blend whose squared scores are this many times lower."""
        return Blend._make(term / divisor for term in self)

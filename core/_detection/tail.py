"""The high end of some weighted values: where it breaks off, and how it would go on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import Array

# Rows stand apart if the distances drop sharply just below them. The drop is measured over a
# further tenth of their weight, so that a few stragglers do not bridge it.
_STRAGGLERS = 0.1
_LEAST_DROP = 1.3
# In logarithms, it also exceeds what the tail below would lead one to expect, by this many standard
# errors. A lone row of a clean tail does that once in a few hundred surveys, and a group seldom.
_STANDARD_ERRORS = 7.0
# No drop counts within this many units. Counts and flags have sharp drops too, but lie nearer.
_NEAR = 3.0
_MOST_APART = 0.2  # of the weight. A larger group is a mode.

# The slope of a tail is read over this multiple of the weight above it, and over at least so many
# rows. Less would be noisy, and more would say little about the end of the tail.
_SLOPE_SPAN = 3.0
_SLOPE_ROWS = 20
_LEAST_SPAN = 1e-9  # stands for a span of 0 in a quotient

# A quantile that fewer rows than this exceed is too noisy, and too low on average. It is then found
# by extending the tail from there, at this share of its slope: all but the heaviest tails flatten.
_LEAST_ROWS_ABOVE = 5.0
_FLATTENING = 0.85
_LEAST_SHARE = 1e-6  # it is extended no farther than this
_LEAST_ROW_SHARE = 1e-100  # so that the square of a faded row's share is not 0
_LEAST_VALUE = 1e-100  # so that each has a logarithm


class Tail(NamedTuple):
    """The values, largest first. Each field counts a row among those above it."""

    values: Array
    shares_above: Array
    rows_above: Array  # as many rows of equal weight would say as much

    @classmethod
    def of(cls, values: Array, weights: Array) -> Tail:
        largest_first = np.argsort(-values)
        shares = np.maximum(weights[largest_first] / weights.sum(), _LEAST_ROW_SHARE)
        shares_above = shares.cumsum()
        rows_above = np.square(shares_above) / np.square(shares).cumsum()
        return cls(np.maximum(values[largest_first], _LEAST_VALUE), shares_above, rows_above)

    def _slopes(self, tops: Any) -> Any:
        """How fast the logarithm of the value falls with that of the share, below these rows."""
        bases = np.searchsorted(self.shares_above, _SLOPE_SPAN * self.shares_above[tops])
        bases = np.maximum(bases, tops + _SLOPE_ROWS)
        bases = np.minimum(bases, (tops + len(self.values)) // 2)
        falls = np.log(self.values[tops] / self.values[bases])
        spans = np.log(self.shares_above[bases] / self.shares_above[tops])
        return falls / np.maximum(spans, _LEAST_SPAN)

    def start_of_those_apart(self) -> float:
        """For distances in units: the least of those that stand apart, or infinity if none do.

        A tail that goes on without a break has none, however heavy it is.
        """
        # Each of these rows might be the last one before a drop, which ends at its foot.
        is_far = self.values > _NEAR * _LEAST_DROP
        edges = np.flatnonzero(is_far & (self.shares_above <= _MOST_APART))
        feet = np.searchsorted(self.shares_above, (1 + _STRAGGLERS) * self.shares_above[edges])
        drops = np.log(self.values[edges] / np.maximum(self.values[feet], _NEAR))
        expected_drops = self._slopes(feet) * np.log1p(_STRAGGLERS + 1 / self.rows_above[edges])
        errors = expected_drops / np.sqrt(1 + _STRAGGLERS * self.rows_above[edges])
        least_drops = np.maximum(expected_drops + _STANDARD_ERRORS * errors, np.log(_LEAST_DROP))
        is_sharp = drops > least_drops
        return float(self.values[edges[is_sharp]].min(initial=np.inf))

    def quantile(self, share: float) -> float:
        """The value that this share of new rows would exceed. For 0, it is the largest."""
        wanted = int(np.searchsorted(self.shares_above, share, side="right"))
        wanted = min(wanted, len(self.values) - 1)
        # The first row with enough rows above it, or the very first if there is no such row.
        known = int(np.argmax(self.rows_above >= _LEAST_ROWS_ABOVE))
        if wanted >= known or share == 0:
            return float(self.values[wanted])
        stretch = self.shares_above[known] / max(share, _LEAST_SHARE)
        return float(self.values[known] * max(stretch, 1.0) ** (_FLATTENING * self._slopes(known)))

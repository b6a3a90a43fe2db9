"""The unit of each column, found from the rows themselves in a way that outliers do not distort."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, frozen, inner, kernel

# A deviation counts by half at this multiple of the reference, and hardly at all at twice that.
# Lower, the ordinary tail of a column would be left out of its unit. Higher, outliers would
# inflate it. The fade is smooth, so that a unit does not jump as the rows change a little.
_WILD = 3.0
# In a column that is mostly one value, at most this share of the other values can be wild, or the
# smallest steps of a count would set its unit.
_WILD_SHARE_OF_DEVIATING = 0.25
# But glitches can outnumber the values of a rare flag. So this share of all the rows can always be
# wild, as long as that leaves a few of the deviations.
_GLITCH_SHARE = 0.005
_MOST_GLITCHES_AMONG_DEVIATING = 0.9
# A quantile's share is nudged by this factor, so that it ties with no count of equal rows.
_OFF_THE_GRID = 1 + 1e-9

# A deviation below this share of the median is rounding. It is 16 times the precision of a double.
_DOUBLE_NOISE = 2.0**-48
# A constant may come back by way of single precision, so it gets twice the precision of a single.
_SINGLE_NOISE = 2.0**-22
# The floor for a column whose median is 0. Even `MAX_VALUE` stays finite in such a unit.
_FINEST_UNIT = 1e-170
# The largest standardised value. Single precision must hold its square.
_MAX_STANDARDISED = 1e18


class Units(NamedTuple):
    """A column's unit is the root mean square of its deviations, without the wild ones.

    A deviation is a value's distance from its column's median. Each field has one number for each
    column.
    """

    origins: Array  # the medians
    factors: Array  # one over the unit
    limits: Array  # the largest size of a standardised value

    @classmethod
    def of(cls, rows: Array, weights: Array, wild_share: float) -> Units:
        """From the values that the rows have. Up to `wild_share` of their weight may be wild.

        So a mode with more than that share widens the unit, and one with less stands far out.
        """
        n_rows, width = rows.shape
        columns = frozen(rows.T.astype(np.float64, order="C"))
        medians = np.empty(width)
        lengths = np.empty(width)
        scratch = np.empty((2, n_rows))
        _find_units(columns, frozen(weights), wild_share, scratch, medians, lengths)

        # A column that never varied has no unit, so it takes the finest one that rounding allows.
        # Any change in it would be huge, and is held to about the z-score that a lone spike has
        # among this many rows.
        varies = lengths > 0
        lengths = np.where(varies, lengths, np.abs(medians) * _SINGLE_NOISE)
        limits = np.where(varies, _MAX_STANDARDISED, n_rows**0.5)
        return cls(medians, 1 / np.maximum(lengths, _FINEST_UNIT), limits)

    @property
    def lengths(self) -> Array:
        """The unit of each column, and 0 for one that never varied."""
        return np.where(self.limits < _MAX_STANDARDISED, 0.0, 1 / self.factors)

    def applied(self, rows: Array) -> Array:
        """The standardised rows. A gap stays a gap.

        They are in single precision, so that the rounding in a column's unit leaves no trace.
        """
        standardised = (rows - self.origins) * self.factors
        standardised.clip(-self.limits, self.limits, out=standardised)
        return np.asarray(standardised.astype(np.float32))


@kernel
def _find_units(
    columns: Array,  # (d, n), read; NaN is a gap
    row_weights: Array,  # (n,), read
    wild_share: float,
    scratch: Array,  # (2, n), overwritten
    medians: Array,  # (d,), written; 0 for a column with no value
    lengths: Array,  # (d,), written: the units; 0 for a column that never varied
) -> None:
    values = scratch[0]
    weights = scratch[1]
    for column in range(len(columns)):
        # Gather the values that are there, and find their median.
        n_values = 0
        total = 0.0
        for row in range(len(row_weights)):
            if not np.isnan(columns[column, row]):
                values[n_values] = columns[column, row]
                weights[n_values] = row_weights[row]
                total += row_weights[row]
                n_values += 1
        median = _quantile(values, weights, n_values, total / 2) if n_values else 0.0
        medians[column] = median

        # Put the deviations in their place, without those that are 0.
        n_deviating = 0
        deviating = 0.0
        for place in range(n_values):
            deviation = abs(values[place] - median)
            if deviation > _DOUBLE_NOISE * abs(median):
                values[n_deviating] = deviation
                weights[n_deviating] = weights[place]
                deviating += weights[place]
                n_deviating += 1
        lengths[column] = 0.0
        if not deviating:
            continue

        # The reference is the largest deviation that cannot be wild.
        glitches = min(_GLITCH_SHARE * total, _MOST_GLITCHES_AMONG_DEVIATING * deviating)
        wild = min(wild_share * total, max(_WILD_SHARE_OF_DEVIATING * deviating, glitches))
        reference = _quantile(values, weights, n_deviating, wild)

        tame = 0.0
        sum_of_squares = 0.0
        for place in range(n_deviating):
            square = min(values[place] / reference, _MAX_STANDARDISED) ** 2
            weight = weights[place] / total / (1 + (square / _WILD**2) ** 2)
            tame += weight
            sum_of_squares += weight * square
        # Where most rows do not deviate at all, a mean over all rows would make each rare flag an
        # anomaly, and a mean over those that deviate would hide a lone spike. So the sum is
        # divided by the geometric mean of the two shares, which are 1 and `tame`.
        lengths[column] = reference * np.sqrt(sum_of_squares / np.sqrt(tame))


@inner
def _quantile(values: Array, weights: Array, count: int, above: float) -> float:
    """The least of the first `count` values that at most the weight `above` exceeds.

    This is Hoare's selection. It reorders those values, and their weights with them.
    """
    above *= _OFF_THE_GRID
    start = 0
    stop = count
    while True:
        # Sort the candidates into three runs: larger than the pivot, equal to it, and smaller.
        pivot = values[(start + stop) // 2]
        end_of_larger = start
        start_of_smaller = stop
        larger_weight = 0.0
        equal_weight = 0.0
        place = start
        while place < start_of_smaller:
            if values[place] > pivot:
                larger_weight += weights[place]
                _swap(values, weights, place, end_of_larger)
                end_of_larger += 1
                place += 1
            elif values[place] < pivot:
                start_of_smaller -= 1
                _swap(values, weights, place, start_of_smaller)
            else:
                equal_weight += weights[place]
                place += 1

        if larger_weight > above:
            stop = end_of_larger
        elif larger_weight + equal_weight > above or start_of_smaller == stop:
            return pivot
        else:
            above = max(above - larger_weight - equal_weight, 0.0)
            start = start_of_smaller


@inner
def _swap(values: Array, weights: Array, first: int, second: int) -> None:
    values[first], values[second] = values[second], values[first]
    weights[first], weights[second] = weights[second], weights[first]

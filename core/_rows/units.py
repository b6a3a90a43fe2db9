"""Units that the rows themselves suggest, for a detector that is given no scales."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array

# A deviation is wild beyond this multiple of the upper quartile of the deviations. Lower, the
# ordinary tail of a column would be left out of its unit. Higher, outliers would inflate the unit.
# It is irrational so that no value on a grid ties with it.
_WILD = np.pi
# The largest standardised value. Single precision must hold its square.
_MAX_STANDARDISED = 1e18
# No unit is finer than this share of the column's median, or rounding would look like an anomaly.
# For a column that varies, that is 16 times the precision of a double.
_DOUBLE_NOISE = 2.0**-48
# A constant may come back by way of single precision, so it gets twice the precision of a single.
_SINGLE_NOISE = 2.0**-22
# The floor for a column whose median is 0. Even `MAX_VALUE` stays finite in such a unit.
_FINEST_UNIT = 1e-170


class Units(NamedTuple):
    """A column's unit is the root mean square of its deviations, without the wild ones.

    A deviation is a value's distance from its column's median. Each field has one number for each
    column.
    """

    origins: Array  # the medians
    factors: Array  # one over the unit
    limits: Array  # the largest size of a standardised value

    @classmethod
    def of(cls, rows: Array) -> Units:
        """From rows that have equal weights."""
        n_rows = len(rows)
        columns = np.sort(rows.T.astype(np.float64), axis=1)
        medians = columns[:, n_rows // 2].copy()
        deviations = np.sort(np.abs(columns - medians[:, None]), axis=1)
        n_deviating = np.count_nonzero(deviations, axis=1)
        varies = n_deviating > 0

        # A column that never varied has no unit, so it takes the finest one that rounding allows.
        factors = np.where(varies, _factors(deviations, n_deviating), np.inf)
        noise = np.abs(medians) * np.where(varies, _DOUBLE_NOISE, _SINGLE_NOISE)
        factors = np.fmin(factors, 1 / np.maximum(noise, _FINEST_UNIT))

        # Any change in such a column would be huge. It is held to about the z-score that a lone
        # spike has among this many rows.
        limits = np.where(varies, _MAX_STANDARDISED, n_rows**0.5)
        return cls(medians, factors, limits)

    def applied(self, rows: Array) -> Array:
        """The standardised rows.

        They are in single precision, so that the rounding in a column's unit leaves no trace.
        """
        standardised = (rows - self.origins) * self.factors
        standardised.clip(-self.limits, self.limits, out=standardised)
        return np.asarray(standardised.astype(np.float32))


def _factors(deviations: Array, n_deviating: Array) -> Array:
    """One over the unit of each column. It means nothing for a column that never varied.

    `deviations` has a sorted line for each column, and `n_deviating` counts the line's non-zeros.
    """
    width, n_rows = deviations.shape
    # These are the upper quartiles of the deviations other than 0, which come last in each line.
    quartiles = deviations[np.arange(width), n_rows - 1 - n_deviating // 4]
    with np.errstate(all="ignore"):
        ratios = deviations / quartiles[:, None]
        tame_ratios = np.where(ratios <= _WILD, ratios, 0.0)
        sums_of_squares = np.square(tame_ratios).sum(axis=1)
        # Where most rows do not deviate at all, a mean over all rows would make each rare flag an
        # anomaly, and a mean over those that deviate would hide a lone spike. So the sum is
        # divided by the geometric mean of the two counts.
        counts = np.sqrt(n_deviating * float(n_rows))
        units = quartiles * np.sqrt(sums_of_squares / counts)
        return 1 / units

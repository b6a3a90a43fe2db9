"""Units that the rows themselves suggest, for a detector that is given no scales."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array

# A multiple of the upper quartile of the deviations, beyond which a value is wild. It is
# irrational so that no value on a grid ties with it.
_WILD = np.pi
_LARGEST = 1e18  # of a standardised value, whose square single precision must hold
# No unit is finer than rounding. A constant may also come back by way of single precision.
_DOUBLE_NOISE, _SINGLE_NOISE = 2.0**-48, 2.0**-22


class Units(NamedTuple):
    """A column's unit is the root mean square of its deviations, bar the wild ones.

    Where most rows do not deviate at all, counting them would make each rare flag an anomaly, and
    not counting them would hide a lone spike. The unit lies between the two.
    """

    origins: Array  # the medians
    factors: Array  # one over the unit
    limits: Array  # a column that never varied has no unit, so a deviation is at most this

    @classmethod
    def of(cls, rows: Array) -> Units:
        """From rows that have equal weights."""
        columns = np.sort(rows.T.astype(np.float64), axis=1)
        origins, n_rows = columns[:, len(rows) // 2].copy(), len(rows)
        deviations = np.sort(np.abs(columns - origins[:, None]), axis=1)
        counts = np.count_nonzero(deviations, axis=1)
        quartiles = deviations[np.arange(len(columns)), n_rows - 1 - counts // 4]
        with np.errstate(all="ignore"):
            ratios = deviations / quartiles[:, None]
            tame = np.square(np.where(ratios <= _WILD, ratios, 0.0)).sum(axis=1)
            factors = 1 / (quartiles * np.sqrt(tame / np.sqrt(counts * float(n_rows))))
        noise = np.abs(origins) * np.where(counts > 0, _DOUBLE_NOISE, _SINGLE_NOISE)
        factors = np.fmin(np.where(counts > 0, factors, np.inf), 1 / np.maximum(noise, 1e-170))
        return cls(origins, factors, np.where(counts > 0, _LARGEST, n_rows**0.5))

    def applied(self, rows: Array) -> Array:
        """In single precision, so that the rounding in a column's own unit leaves no trace."""
        values = (rows - self.origins) * self.factors
        return np.asarray(values.clip(-self.limits, self.limits, values).astype(np.float32))

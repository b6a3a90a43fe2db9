"""Gaps are filled from donors: each takes the value of the nearest donor that has one.

Nearness is by the columns that both rows have. A filled row so looks like a complete one, with the
same spread and the same ties between its columns. Filling from centres would shrink the clusters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, frozen, kernel
from .._kernels.threads import split
from .._rows.units import Units

# A donor that shares no column with a row counts as this far. It still serves if no other can.
_UNRELATED = np.float32(1e37)
# Each pair of a row and a donor takes about as long as this many multiply-adds for each column.
_WORK_FOR_A_VALUE = 3


class Donors(NamedTuple):
    """Some rows, which may have gaps of their own. They are held by column."""

    values: Array  # (d, m), as they came
    standardised: Array  # (d, m)
    units: Units

    @classmethod
    def of(cls, rows: Array, units: Units) -> Donors:
        return cls(frozen(rows.T), frozen(units.applied(rows).T), units)

    def filled(self, rows: Array) -> Array:
        """A copy with no gaps. A column that no donor has gets its median."""
        filled = np.array(rows, np.float64, order="C")
        incomplete = np.flatnonzero(np.isnan(filled).any(axis=1))
        standardised = frozen(self.units.applied(filled[incomplete]))
        medians = frozen(self.units.origins)

        def fill(part: slice) -> None:
            scratch = np.empty((2, self.values.shape[1]), np.float32)
            _fill(
                standardised[part],
                incomplete[part],
                self.standardised,
                self.values,
                medians,
                scratch,
                filled,
            )

        split(fill, len(incomplete), _WORK_FOR_A_VALUE * len(incomplete) * self.values.size)
        return filled


@kernel
def _fill(
    rows: Array,  # (n, d), read: standardised, with gaps
    positions: Array,  # (n,), read: where each stands in `filled`
    donors: Array,  # (d, m), read: standardised
    donor_values: Array,  # (d, m), read
    medians: Array,  # (d,), read
    scratch: Array,  # (2, m), overwritten
    filled: Array,  # (any, d), written in the gaps
) -> None:
    width, n_donors = donors.shape
    distances = scratch[0]
    n_shared = scratch[1]
    zero = np.float32(0)
    one = np.float32(1)
    for row in range(len(rows)):
        # The mean squared offset from each donor, over the columns that both have.
        for donor in range(n_donors):
            distances[donor] = zero
            n_shared[donor] = zero
        for column in range(width):
            value = rows[row, column]
            if np.isnan(value):
                continue
            for donor in range(n_donors):
                offset = value - donors[column, donor]
                is_shared = offset == offset  # not NaN, in a form that compiles to vectors
                distances[donor] += offset * offset if is_shared else zero
                n_shared[donor] += one if is_shared else zero
        for donor in range(n_donors):
            mean = min(distances[donor] / n_shared[donor], _UNRELATED)
            distances[donor] = mean if n_shared[donor] else _UNRELATED

        for column in range(width):
            if not np.isnan(rows[row, column]):
                continue
            fill = medians[column]
            least = np.float32(np.inf)
            for donor in range(n_donors):
                if distances[donor] < least and not np.isnan(donors[column, donor]):
                    least = distances[donor]
                    fill = donor_values[column, donor]
            filled[positions[row], column] = fill

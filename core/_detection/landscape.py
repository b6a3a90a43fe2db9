"""The small clusters that a detector measures rows against, and its two measures.

The remoteness of a row is its distance to measure (Chazal, Cohen-Steiner and Mérigot): the mean
squared distance to the nearest fifth of the weight. A smaller group stays remote, however dense.
Its oddness is its squared distance from a cluster over that cluster's own spread, at the lowest.

A row with gaps is measured by the values that it has. For each gap, its distance from a cluster
gains an even share of that cluster's spread, as the cluster's own rows do on average.

A column that has never varied has no unit. Any change in it counts as its limit in `Units`, and for
more as the change grows beside the column's value.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, kernel
from .._kernels.rows import doubles, in_lanes, squared_distance, squared_distance_with_gaps
from .._rows.units import Units

# The share of the weight that remoteness averages over. A new mode is an outlier until it has
# about this much, so a lower share hides bursts, and a higher one flags small, ordinary clusters.
_NEAREST_SHARE = 0.2
# A constant that is smaller than this is 0, and changes in it are measured beside 1.
_LEAST_SIZE = 1e-150

# A kernel call costs more with each array that it takes, so a few arrays hold several things.
_ORIGINS, _FACTORS, _LIMITS, _GROWTHS, _FIRST_CENTER = range(5)  # the lines of the geometry
_SHARES, _SPREADS = range(2)  # the lines of the statistics
_REMOTENESS, _ODDNESS, _ROW, _DISTANCES, _PARTS = range(5)  # the lines of the scratch
_N_SCRATCH_LINES = 5


class Measures(NamedTuple):
    """Of each of some rows."""

    remoteness: Array
    oddness: Array


class Breakdown(NamedTuple):
    """How one row's measures came about."""

    oddness: float
    squared_offsets: Array  # (k, d): from each centre, in units; NaN for a gap
    parts: Array  # (k,): each cluster's part of the nearest weight. They add up to 1.


class Landscape:
    """Clusters in standardised units, each with its share of the weight and its spread."""

    def __init__(
        self,
        units: Units,
        centers: Array,
        shares: Array,
        spreads: Array,
        n_rows: float,
        grades_changes: bool = True,
    ) -> None:
        self.units = units
        self.centers = centers
        self.shares = shares
        self.spreads = spreads
        self.n_rows = n_rows  # how many rows it was found from
        self.grades_changes = grades_changes  # those of format version 2 do not
        growths = np.zeros(len(units.origins))
        if grades_changes:
            sizes = np.where(abs(units.origins) > _LEAST_SIZE, abs(units.origins), 1.0)
            growths = np.where(units.lengths == 0, 1 / sizes, 0.0)
        lines = [units.origins, units.factors, units.limits, growths, centers]
        self._geometry = in_lanes(np.vstack(lines))
        self._statistics = np.array([shares, spreads])
        self._row_shape = (1, centers.shape[1])
        self._scratch_shape = (_N_SCRATCH_LINES, max(self._geometry.shape[1], len(centers)))

    def measure_one(self, packed: bytes, n_new_features: int) -> tuple[float, float]:
        """The remoteness and the oddness of a row that is not 0 in this many unknown features.

        Each of those is as far out as a lone value can be among `n_rows` zeros.
        """
        row = np.ndarray(self._row_shape, None, packed)
        scratch = np.empty(self._scratch_shape)
        new_distance = n_new_features * self.n_rows
        return _measure(row, self._geometry, self._statistics, new_distance, scratch, scratch)

    def measure(self, rows: Array) -> Measures:
        """The same for many rows, whose later columns may be unknown features."""
        width = self.centers.shape[1]
        if rows.shape[1] == width:
            return Measures(*self._measure_known(rows, 0))
        measures = np.empty((2, len(rows)))
        counts = np.count_nonzero(rows[:, width:], axis=1)
        for n_new_features in np.unique(counts):
            alike = counts == n_new_features
            measures[:, alike] = self._measure_known(rows[alike, :width], n_new_features)
        return Measures(*measures)

    def break_down(self, packed: bytes) -> Breakdown:
        row = np.ndarray(self._row_shape, None, packed)
        scratch = np.empty(self._scratch_shape)
        _, oddness = _measure(row, self._geometry, self._statistics, 0.0, scratch, scratch)
        n_clusters, width = self.centers.shape
        squared_offsets = np.square(scratch[_ROW, :width] - self.centers)
        return Breakdown(oddness, squared_offsets, scratch[_PARTS, :n_clusters])

    def _measure_known(self, rows: Array, n_new_features: int) -> Array:
        measures = np.empty((2, len(rows)))
        scratch = np.empty(self._scratch_shape)
        new_distance = float(n_new_features * self.n_rows)
        _measure(doubles(rows), self._geometry, self._statistics, new_distance, scratch, measures)
        return measures


@kernel
def _measure(
    rows: Array,  # (n, d), read
    geometry: Array,  # (4 + k, d in whole lanes), read
    statistics: Array,  # (2, k), read
    new_distance: float,  # is added to every squared distance
    scratch: Array,  # (5, at least k and d in whole lanes), written; it ends with the last row
    measures: Array,  # (2, n), written; for one row it may be the scratch
) -> tuple[float, float]:
    """Measure each row, and also return the last one's remoteness and oddness."""
    n_clusters = statistics.shape[1]
    remoteness = 0.0
    oddness = 0.0
    for feature in range(geometry.shape[1]):
        scratch[_ROW, feature] = 0.0
    for row in range(len(rows)):
        # Bring the row into units as `Units.applied` does, but with limits that grow.
        n_gaps = 0
        for feature in range(rows.shape[1]):
            deviation = rows[row, feature] - geometry[_ORIGINS, feature]
            value = deviation * geometry[_FACTORS, feature]
            limit = geometry[_LIMITS, feature]
            if abs(value) > limit:
                limit *= 1 + math.log1p(abs(deviation) * geometry[_GROWTHS, feature])
            scratch[_ROW, feature] = np.float32(max(-limit, min(value, limit)))
            if np.isnan(value):
                scratch[_ROW, feature] = np.nan
                n_gaps += 1

        # Its mean squared distance to a cluster's rows is that to the centre, plus the spread.
        oddness = np.inf
        for cluster in range(n_clusters):
            center = _FIRST_CENTER + cluster
            spread = statistics[_SPREADS, cluster]
            if n_gaps:
                distance = squared_distance_with_gaps(scratch, _ROW, geometry, center)
                distance += spread * n_gaps / rows.shape[1]
            else:
                distance = squared_distance(geometry, center, scratch, _ROW)
            distance += new_distance
            scratch[_DISTANCES, cluster] = distance + spread
            scratch[_PARTS, cluster] = 0.0
            oddness = min(oddness, distance / spread)

        # Take weight from the clusters, nearest first, until there is enough.
        remoteness = 0.0
        share_wanted = _NEAREST_SHARE
        for _ in range(n_clusters):
            closest = 0
            least = np.inf
            for cluster in range(n_clusters):
                closest = cluster if scratch[_DISTANCES, cluster] < least else closest
                least = min(least, scratch[_DISTANCES, cluster])
            share_taken = min(share_wanted, statistics[_SHARES, closest])
            remoteness += least * share_taken / _NEAREST_SHARE
            share_wanted -= share_taken
            scratch[_DISTANCES, closest] = np.inf
            scratch[_PARTS, closest] = share_taken / _NEAREST_SHARE
            if share_wanted <= 0:
                break

        measures[_REMOTENESS, row] = remoteness
        measures[_ODDNESS, row] = oddness
    return remoteness, oddness

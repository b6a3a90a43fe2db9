"""The detector's score, from small clusters in standardised units. It adds two measures.

The remoteness of a row is its distance to measure (Chazal, Cohen-Steiner and Mérigot): the mean
squared distance to the nearest fifth of the weight. A smaller group stays remote, however dense.
Its oddness is its squared distance from a cluster over that cluster's own spread, at the lowest.
Oddness counts only beyond what is usual, as it would otherwise add noise to the ranking.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._judge import Judge
from .._kernels.distances import squared_distance
from .._kernels.forms import Matrix
from .._kernels.jit import Array, kernel
from .._kernels.rows import doubles, in_lanes
from .._rows.features import Entries, Features, Row
from .._rows.units import Units

_MASS = 0.2
# The lines of a kernel's scratch: two results, the row, its distances, and each cluster's part.
_REMOTE, _ODD, _ROW, _DISTANCES, _PARTS = range(5)


class Landscape(NamedTuple):
    """The clusters that rows are measured against."""

    units: Units
    centers: Array
    shares: Array
    spreads: Array
    n_rows: float  # how many they were found from
    blend: tuple[float, float, float] = (1.0, 1.0, 0.0)  # see `blended`


class Scorer(Judge):
    """Every row's label is 0, or -1."""

    def __init__(
        self, landscape: Landscape | None, features: Features, n_threads: int | None = None
    ) -> None:
        """Without a `landscape`, every score is 0."""
        self.landscape = landscape
        self.features = features
        self.n_threads = n_threads
        self.radius = 1.0
        if landscape is not None:
            self._table = in_lanes(np.vstack([*landscape.units, landscape.centers]))
            self._facts = np.array([landscape.shares, landscape.spreads])
            self._room = 5, max(self._table.shape[1], len(landscape.centers))
            self._blend, self._shape = landscape.blend, (1, features.width)

    def one(self, x: Row, nearest: bool = False) -> tuple[int, float]:
        packed, unknown = self.features.pack(x)
        if self.landscape is None:
            return 0, 0.0
        extra = self.landscape.n_rows * sum(map(bool, unknown.values())) if unknown else 0.0
        room, row = np.empty(self._room), np.ndarray(self._shape, None, packed)
        remote, odd = _measure(row, self._table, self._facts, extra, room, room)
        first, second, usual = self._blend
        score = (first * remote + (second * odd - usual if second * odd > usual else 0.0)) ** 0.5
        return -(score > 1 and not nearest), score

    def contributions(self, x: Row) -> Entries:
        packed, unknown = self.features.pack(x)
        if (own := self.landscape) is None:
            return {}
        room = np.empty(self._room)
        row = np.frombuffer(packed)[None]
        count = len(own.centers)
        _, odd = _measure(row, self._table, self._facts, 0.0, room, room)
        squares = np.square(room[_ROW, : self.features.width] - own.centers)
        factors = self._blend[0] * room[_PARTS, :count]
        closest = (squares.sum(axis=1) / own.spreads).argmin()
        factors[closest] += (
            max(self._blend[1] - self._blend[2] / (odd or 1e-300), 0) / own.spreads[closest]
        )
        known = dict(zip(self.features.names, (factors @ squares).tolist(), strict=True))
        new = own.n_rows * float(factors.sum())
        return known | {name: new * bool(value) for name, value in (unknown or {}).items()}

    def measure(self, rows: Matrix) -> tuple[Array, Array]:
        labels = np.zeros(len(rows), np.int64)
        if self.landscape is None:
            return labels, np.zeros(len(rows))
        return labels, blended(self.measures(rows), self._blend)

    def measures(self, rows: Array) -> Array:
        """The remoteness and the oddness of each row."""
        assert self.landscape is not None
        out, width = np.empty((2, len(rows))), self.features.width
        counts = np.count_nonzero(rows[:, width:], axis=1) if rows.shape[1] > width else None
        for count in [0] if counts is None else np.unique(counts):
            own = slice(None) if counts is None else counts == count
            part, extra = doubles(rows[own, :width]), float(count * self.landscape.n_rows)
            found = np.empty((2, len(part)))
            _measure(part, self._table, self._facts, extra, np.empty(self._room), found)
            out[:, own] = found
        return out


def blended(measures: Array, blend: tuple[float, float, float]) -> Array:
    """The squares of the scores."""
    return np.asarray(blend[0] * measures[0] + np.maximum(blend[1] * measures[1] - blend[2], 0))


@kernel
def _measure(
    rows: Array, table: Array, facts: Array, extra: float, room: Array, out: Array
) -> tuple[float, float]:
    """`table` has three lines of `Units`, and then the centres. Returns the last row's measures."""
    count, remote, odd = facts.shape[1], 0.0, 0.0
    for feature in range(table.shape[1]):
        room[_ROW, feature] = 0.0
    for row in range(len(rows)):
        for feature in range(rows.shape[1]):
            value = (rows[row, feature] - table[0, feature]) * table[1, feature]
            limit = table[2, feature]
            room[_ROW, feature] = np.float32(max(-limit, min(value, limit)))
        remote, odd, left = 0.0, np.inf, _MASS
        for center in range(count):
            distance = squared_distance(table, center + 3, room, _ROW) + extra
            room[_DISTANCES, center], room[_PARTS, center] = distance + facts[1, center], 0.0
            odd = min(odd, distance / facts[1, center])
        for _ in range(count):
            closest, least = 0, np.inf
            for center in range(count):
                closer = room[_DISTANCES, center] < least
                closest, least = center if closer else closest, min(least, room[_DISTANCES, center])
            part = min(left, facts[0, closest])
            remote, left = remote + least * part / _MASS, left - part
            room[_DISTANCES, closest], room[_PARTS, closest] = np.inf, part / _MASS
            if left <= 0:
                break
        out[_REMOTE, row], out[_ODD, row] = remote, odd
    return remote, odd

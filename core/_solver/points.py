"""Weighted points: the one shape that raw rows and representatives share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import join_rows
from .._kernels.jit import Array
from .._kernels.rows import Rows, doubles


class Points(NamedTuple):
    """Centroids with weights and spreads. A raw row is a point whose spread is 0.

    The rows behind a point cost exactly `weight * (distance(centroid, c) + spread)` at a centre c.
    """

    rows: Rows
    weights: Array
    spreads: Array

    @classmethod
    def raw(cls, rows: Rows, weights: Array | None = None) -> Points:
        weights = np.ones(len(rows)) if weights is None else weights
        return cls(rows, weights, np.zeros(len(rows)))

    @classmethod
    def join(cls, parts: Sequence[Points], width: int) -> Points:
        """All the parts as one, in a copy of their own."""
        weights = np.concatenate([np.empty(0), *(part.weights for part in parts)])
        spreads = np.concatenate([np.empty(0), *(part.spreads for part in parts)])
        return cls(join_rows([part.rows for part in parts], width), weights, spreads)

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def weight(self) -> float:
        return float(self.weights.sum())

    def rows_at(self, indices: Any) -> Rows:
        return doubles(self.rows.take(np.asarray(indices, np.intp), axis=0))

    def take(self, indices: Any) -> Points:
        return Points(self.rows.take(indices, axis=0), self.weights[indices], self.spreads[indices])


def draw(mass: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` independent positions, each drawn with probability proportional to its mass."""
    cumulative = mass.cumsum()
    return cumulative.searchsorted((1 - rng.random(count)) * cumulative[-1])


def draw_evenly(mass: Array, count: int, rng: np.random.Generator) -> Array:
    """One position in each of `count` equal stretches, as like points tend to stand together."""
    cumulative = mass.cumsum()
    spots = (np.arange(1, count + 1) - rng.random(count)) * (cumulative[-1] / count)
    return cumulative[:-1].searchsorted(spots)

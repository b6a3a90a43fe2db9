"""Weighted points: the one shape that raw rows and representatives share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import join_rows
from .._kernels.jit import Array
from .._kernels.narrow import NarrowRows
from .._kernels.rows import Rows, doubles
from .._kernels.sparse import Sparse

# Points with at most this many values, 10 MiB as doubles, are decoded and laid out once for all the
# passes. More keep their compact form, which takes less memory and less of the cache.
_MAX_NARROW_VALUES = 10 * 2**17


class Points(NamedTuple):
    """Centroids with weights and spreads. A raw row is a point whose spread is 0.

    The rows behind a point cost exactly `weight * (distance(centroid, c) + spread)` at a centre c.
    """

    rows: Rows  # (n, d), the centroids
    weights: Array  # (n,)
    spreads: Array  # (n,), the mean squared distance of each point's rows from its centroid

    @classmethod
    def raw(cls, rows: Rows, weights: Array | None = None) -> Points:
        """Each row as a point of its own, with weight 1 unless `weights` are given."""
        if weights is None:
            weights = np.ones(len(rows))
        return cls(rows, weights, np.zeros(len(rows)))

    @classmethod
    def join(cls, parts: Sequence[Points], width: int) -> Points:
        """All the parts as one, in a copy of their own."""
        rows = join_rows([part.rows for part in parts], width)
        # The empty array lets there be no parts at all.
        weights = np.concatenate([np.empty(0), *(part.weights for part in parts)])
        spreads = np.concatenate([np.empty(0), *(part.spreads for part in parts)])
        return cls(rows, weights, spreads)

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def weight(self) -> float:
        return float(self.weights.sum())

    def rows_at(self, indices: Any) -> Rows:
        """These points' rows, decoded to doubles so that they can serve as centres."""
        rows = self.rows.take(np.asarray(indices, np.intp), axis=0)
        return doubles(rows)

    def laid_out(self) -> NarrowRows | None:
        """The rows in a form for many quick passes, if they are dense and few."""
        if isinstance(self.rows, Sparse) or self.size * self.rows.shape[1] > _MAX_NARROW_VALUES:
            return None
        (origin,) = self.rows_at([self.weights.argmax()])
        return NarrowRows.of(self.rows, origin)

    def take(self, indices: Any) -> Points:
        """These points, with their rows in the form that they have here."""
        rows = self.rows.take(indices, axis=0)
        return Points(rows, self.weights[indices], self.spreads[indices])


def draw(mass: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` independent positions, each drawn with probability proportional to its mass."""
    cumulative = mass.cumsum()
    # No spot is 0, which could pick a first position that has no mass.
    spots = (1 - rng.random(count)) * cumulative[-1]
    return cumulative.searchsorted(spots)


def draw_evenly(mass: Array, count: int, rng: np.random.Generator) -> Array:
    """One position from each of `count` stretches of equal mass.

    Like points tend to stand together, so this covers them more evenly than `draw` does.
    """
    cumulative = mass.cumsum()
    stretch = cumulative[-1] / count
    spots = (np.arange(1, count + 1) - rng.random(count)) * stretch
    # Rounding may put the last spot past the total. Without the total, it gets the last position.
    return cumulative[:-1].searchsorted(spots)


def without_faint(
    weights: Array, faint: float, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Fewer points, and their weights: those below `faint` are drawn from, and share their total.

    None if that would not halve the faint ones, since each draw adds noise.
    """
    is_faint = weights < faint
    faint_weights = weights[is_faint]
    faint_total = float(faint_weights.sum())
    n_draws = math.ceil(faint_total / faint)
    if not 0 < 2 * n_draws <= len(faint_weights):
        return None
    times_drawn = np.bincount(
        draw_evenly(faint_weights, n_draws, rng), minlength=len(faint_weights)
    )
    new_weights = weights.copy()
    new_weights[is_faint] = times_drawn * (faint_total / n_draws)
    positions = np.flatnonzero(new_weights)
    return positions, new_weights[positions]

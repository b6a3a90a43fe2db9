"""The seeds that a chunk gathers around: oversampled penalty seeding, on small pilot samples."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest, pairwise
from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .._kernels.sums import dot, means
from .._kernels.trimming import cutoff
from .._solver.points import Points, draw
from .._solver.seeding import penalty_seeding
from .._solver.ward import merged

# Both are multiples of the typical squared distance from a point to its seed.
FLOOR = 2.0  # where the first ring ends
CEILING = 4 * FLOOR  # where the far points start

PROBE_SIZE = 512
_MISFIT = 1.15


class Seeds(NamedTuple):
    """The seeds of the first round, and how they fitted the rows that they were drawn for."""

    rows: Matrix
    ceiling: float = np.inf
    cost: float = np.inf  # the mean squared distance, capped at the ceiling
    clear: bool = False  # whether most stand far apart, so that representatives tell nearly all

    @classmethod
    def drawn(cls, pilot: Points, probe: Points, count: int, rng: np.random.Generator) -> Seeds:
        """Oversampled by half, and then merged down to `count`."""

        def penalty(distances: Array, progress: float) -> float:
            """Starting low keeps a burst of outliers from taking the first seeds."""
            return typical(distances, pilot.weights) * (CEILING if progress > 0.2 else 1.0)

        seeds = penalty_seeding(pilot, count * 3 // 2, penalty, rng)
        labels, distances = nearest(pilot.rows, seeds)
        distances += pilot.spreads
        close = pilot.weights * (distances <= FLOOR * typical(distances, pilot.weights))
        # A seed with no company may be an outlier. Without it, its points go to the second round.
        company = np.bincount(labels, close, len(seeds))
        sociable = (company > pilot.weight / pilot.size) | (company == company.max())
        # In many dimensions a row is twice as far from another row as from their mean.
        seeds = merged(means(pilot.rows, close, labels, seeds)[sociable], company[sociable], count)
        distances = nearest(probe.rows, seeds)[1] + probe.spreads
        ceiling = CEILING * typical(distances, probe.weights)
        n_neighbours = (pairwise(seeds[:64], seeds) < ceiling / 2).sum(axis=1) - 1
        clear = np.mean(n_neighbours == 0) * len(seeds) > count / 2
        clear &= np.mean(distances < ceiling / 2) > 0.85
        return cls(seeds, ceiling, _capped_mean(distances, probe, ceiling), bool(clear))

    def fit(self, probe: Points) -> bool:
        """Whether they serve these rows about as well as their own."""
        distances = nearest(probe.rows, self.rows, self.ceiling)[1]
        chance = (
            float(np.minimum(distances / self.ceiling, 1).std()) * self.ceiling / probe.size**0.5
        )
        return _capped_mean(distances, probe, self.ceiling) <= _MISFIT * self.cost + chance


def _capped_mean(distances: Array, points: Points, ceiling: float) -> float:
    return dot(points.weights, np.minimum(distances, ceiling)) / points.weight


def near_seeds(
    take: Callable[[Array], Points], weights: Array, count: int, rng: np.random.Generator
) -> Seeds:
    """Seeds for most of the points, of which `take` reads only a few."""
    size = min(max(len(weights) // 32, 8 * count), 16 * count)
    return Seeds.drawn(
        pilot_of(take, weights, size, rng), pilot_of(take, weights, PROBE_SIZE, rng), count, rng
    )


def far_seeds(
    far: Points, first: Array, count: int, ceiling: float, rng: np.random.Generator
) -> Array:
    """Seeds for the points beyond the ceiling: half for dense groups, and half for the farthest."""
    pilot = pilot_of(far.take, far.weights, 4 * count, rng)

    def penalty(distances: Array, progress: float) -> float:
        return (
            2 * ceiling if progress < 0.5 else cutoff(distances, pilot.weights, pilot.weight / 16)
        )

    return penalty_seeding(
        pilot, count, penalty, rng, distances=nearest(pilot.rows, first)[1], n_batches=2
    )


def typical(distances: Array, weights: Array) -> float:
    """The lower quartile of the positive distances: a scale that outliers leave alone."""
    positive = float(weights.sum(where=distances > 0))
    return max(cutoff(distances, weights, 0.75 * positive), 1e-300)


def pilot_of(
    take: Callable[[Array], Points], weights: Array, count: int, rng: np.random.Generator
) -> Points:
    """About `count` points that stand for all of them."""
    if len(weights) <= 2 * count:
        return take(np.flatnonzero(weights))
    even = weights.min() == weights.max()
    drawn = rng.integers(len(weights), size=count) if even else draw(weights, count, rng)
    return take(drawn)._replace(weights=np.ones(count))

"""A chunk's first seeds, from a small pilot sample. Clear clusters need few, and seldom."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest, pairwise
from .._kernels.jit import Array, frozen
from .._kernels.sums import means
from .._kernels.trimming import cutoff
from .._solver.points import Points, draw
from .._solver.seeding import penalty_seeding

# All are multiples of the typical squared distance from a point to its seed.
FLOOR = 2.0  # where the first ring ends
CEILING = 8.0  # where the far points start
_TWINS = 0.4  # seeds that are closer than this, noise aside, stand for one cluster

_PROBE_SIZE = 256


class Seeds(NamedTuple):
    """Seeds, and how they fit a probe of the points."""

    rows: Array
    typical: float
    clear: bool  # nearly every point is close to a seed, and far from most other points

    @classmethod
    def probed(cls, rows: Array, points: Points, rng: np.random.Generator) -> Seeds:
        probe = pilot_of(points, _PROBE_SIZE, rng)
        distances = nearest(probe.rows, rows)[1] + probe.spreads
        typical = _typical(distances, probe.weights)
        if probe.weights @ (distances <= FLOOR * typical) < 0.85 * probe.weight:
            return cls(rows, typical, False)
        between = pairwise(probe.rows[:32], probe.rows[-32:])
        return cls(rows, typical, bool((between > CEILING * typical).mean() > 0.5))

    @classmethod
    def drawn(cls, points: Points, count: int, least: int, rng: np.random.Generator) -> Seeds:
        """Up to `count` seeds. Clear clusters get one each, if that leaves `least` of them."""
        pilot = pilot_of(points, min(max(points.size // 16, 8 * count), 16 * count), rng)
        drawn = _draw(pilot, count, rng)
        seeds = cls.probed(drawn.rows, points, rng)
        if seeds.clear and len(fewer := _one_each(drawn, pilot, seeds.typical)) >= least:
            return seeds._replace(rows=fewer[:count])
        return seeds


def _one_each(seeds: Points, pilot: Points, typical: float) -> Array:
    """Fuse twin seeds, and twins among the rows of the pilot that no seed is near."""
    ceiling, one_row = CEILING * typical, pilot.weight / pilot.size
    missed = np.flatnonzero(nearest(pilot.rows, seeds.rows, ceiling)[1] > ceiling)
    rows, weights, _ = Points.join([seeds, pilot.take(missed[: seeds.size])], seeds.rows.shape[1])
    noise = np.minimum(one_row / weights, 1.0)  # of a mean of few rows
    elders = (pairwise(rows, rows) <= (_TWINS + noise + noise[:, None]) * typical).argmax(axis=1)
    return means(rows, weights, elders, rows)[np.bincount(elders, weights, len(rows)) > one_row]


def _draw(pilot: Points, count: int, rng: np.random.Generator) -> Points:
    """The seeds, each with the weight of the pilot that is close to it."""

    def penalty(distances: Array, progress: float) -> float:
        """Starting low keeps a burst of outliers from taking the first seeds."""
        return _typical(distances, pilot.weights) * (CEILING if progress > 0.2 else 1.0)

    seeds = penalty_seeding(pilot, count, penalty, rng)
    # In many dimensions a row is twice as far from another row as from their mean.
    labels, distances = nearest(pilot.rows, seeds)
    distances += pilot.spreads
    close = pilot.weights * (distances <= FLOOR * _typical(distances, pilot.weights))
    # A seed with no company may be an outlier. Without it, its points go to the second round.
    company = np.bincount(labels, close, len(seeds))
    sociable = (company > pilot.weight / pilot.size) | (company == company.max())
    return Points.raw(means(pilot.rows, close, labels, seeds)[sociable], company[sociable])


def pilot_of(points: Points, count: int, rng: np.random.Generator) -> Points:
    """About `count` points that stand for all of them."""
    if points.size <= 2 * count:
        return points._replace(rows=frozen(points.rows.astype(np.float64, copy=False)))
    drawn = rng.integers(points.size, size=count)
    if points.weights.min() < points.weights.max():
        drawn = draw(points.weights, count, rng)
    return points.take(drawn)._replace(weights=np.ones(count))


def _typical(distances: Array, weights: Array) -> float:
    """The lower quartile of the positive distances: a scale that outliers leave alone."""
    positive = float(weights @ (distances > 0))
    return max(cutoff(distances, weights, 0.75 * positive), 1e-300)

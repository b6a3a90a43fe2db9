"""k-means++ seeding with penalties: the paper's Algorithm 2, and with Θ = ∞ its Algorithm 1."""

from collections.abc import Callable

import numpy as np

from .._kernels.jit import Array, kernel
from .metrics import EUCLIDEAN, Metric
from .points import Points, draw

# Gives Θ from each point's squared distance, and from the share of the seeds drawn so far.
Penalty = Callable[[Array, float], float]

_LARGEST_BATCH = 96


def penalty_seeding(
    points: Points,
    n_seeds: int,
    penalty: float | Penalty,
    rng: np.random.Generator,
    *,
    distances: Array | None = None,
    metric: Metric = EUCLIDEAN,
    n_batches: int = 3,
) -> Array:
    """Draw each seed with probability proportional to `weight * min(Θ, distance)`.

    Seeds come in batches, so that one pass over the points serves many of them. Rejection makes
    up for the stale distances inside a batch, and so the distribution is exactly the paper's.
    `distances` continues from earlier seeds. Fewer seeds come back if fewer points are distinct.
    """
    chosen: list[int] = []
    batch = min(max(8, n_seeds // n_batches + 1), _LARGEST_BATCH)
    if distances is None:
        chosen = draw(points.weights, 1, rng).tolist()
        distances = metric.nearest(points.rows, points.rows_at(chosen))[1]
    while len(chosen) < n_seeds:
        progress = len(chosen) / n_seeds
        theta = penalty(distances + points.spreads, progress) if callable(penalty) else penalty
        mass = sampling_mass(points, distances, theta)
        if not mass.any():
            break
        wanted = min(n_seeds - len(chosen), batch)
        candidates = draw(mass, wanted + wanted // 2 + 1, rng)
        rows, alive = points.rows_at(candidates), np.ones(len(candidates), bool)
        bars = rng.random(len(rows)) * mass[candidates] / points.weights[candidates]
        _reject(metric.pairwise(rows, rows), bars, alive)
        accepted = np.flatnonzero(alive)[:wanted]
        chosen += candidates[accepted].tolist()
        if len(chosen) < n_seeds:
            distances = np.minimum(distances, metric.nearest(points.rows, rows[accepted])[1])
            distances[chosen] = 0.0  # some metrics round a row's distance from itself above 0
    return points.rows_at(chosen)


def sampling_mass(points: Points, distances: Array, penalty: float) -> Array:
    """The cost that a centre on each point would save it. None can save a point its spread.

    Bursts of identical rows can make a quantile, and so Θ, zero. Then nothing is capped.
    """
    mass = points.weights * np.minimum(distances, np.maximum(penalty - points.spreads, 0.0))
    return mass if mass.any() else points.weights * distances


@kernel
def _reject(between: Array, bars: Array, alive: Array) -> None:
    """Reject a candidate if an earlier survivor brings its saving down to its random bar."""
    for candidate in range(len(bars)):
        for earlier in range(candidate):
            if alive[earlier] and between[candidate, earlier] <= bars[candidate]:
                alive[candidate] = False

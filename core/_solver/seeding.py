"""k-means++ seeding with penalties: the paper's Algorithm 2, and with Θ = ∞ its Algorithm 1."""

from collections.abc import Callable

import numpy as np

from .._kernels.jit import Array, inner, kernel
from .metrics import EUCLIDEAN, Metric
from .points import Points, draw

# Gives Θ from each point's squared distance, and from the share of the seeds drawn so far.
Penalty = Callable[[Array, float], float]


def penalty_seeding(
    points: Points,
    n_seeds: int,
    penalty: float | Penalty,
    rng: np.random.Generator,
    *,
    distances: Array | None = None,
    metric: Metric = EUCLIDEAN,
) -> Array:
    """Draw each seed with probability proportional to `weight * min(Θ, distance)`.

    Seeds come in batches, so that one pass over the points serves many of them. Rejection makes
    up for the stale distances inside a batch, and so the distribution is exactly the paper's.
    `distances` continues from earlier seeds. Fewer seeds come back if fewer points are distinct.
    """
    chosen: list[int] = []
    if distances is None:
        chosen = draw(points.weights, 1, rng).tolist()
        distances = metric.nearest(points.rows, points.rows[chosen])[1]
    while len(chosen) < n_seeds:
        progress = len(chosen) / n_seeds
        theta = penalty(distances + points.spreads, progress) if callable(penalty) else penalty
        mass, theta = sampling_mass(points, distances, theta)
        if not mass.any():
            break
        wanted = min(n_seeds - len(chosen), max(2, n_seeds // 4), 48)
        candidates = draw(mass, wanted + wanted // 3, rng)
        rows, spreads = points.rows[candidates], points.spreads[candidates]
        bars = rng.random(len(rows)) * mass[candidates] / points.weights[candidates]
        accepted = np.flatnonzero(_survivors(metric.pairwise(rows, rows), spreads, theta, bars))
        chosen += candidates[accepted[:wanted]].tolist()
        if len(chosen) < n_seeds:
            to_new = metric.nearest(points.rows, rows[accepted[:wanted]], distances)[1]
            distances = np.minimum(distances, to_new)
            distances[chosen] = 0.0  # some metrics round a row's distance from itself above 0
    return points.rows[chosen].astype(np.float64, copy=False)


def sampling_mass(points: Points, distances: Array, penalty: float) -> tuple[Array, float]:
    """The cost that a centre on each point would save it, and the Θ that this used.

    Bursts of identical rows can make a quantile, and so Θ, zero. Then nothing is capped.
    """
    mass = _savings(distances, points.weights, points.spreads, penalty)
    if mass.any():
        return mass, penalty
    return _savings(distances, points.weights, points.spreads, np.inf), np.inf


@inner
def _saving(distance: float, spread: float, penalty: float) -> float:
    """`min(Θ, distance)` for a raw row. No centre can save a representative its spread."""
    return min(distance, max(penalty - spread, 0.0))


@kernel
def _savings(distances: Array, weights: Array, spreads: Array, penalty: float) -> Array:
    mass = np.empty(len(distances))
    for point in range(len(distances)):
        mass[point] = weights[point] * _saving(distances[point], spreads[point], penalty)
    return mass


@kernel
def _survivors(between: Array, spreads: Array, penalty: float, bars: Array) -> Array:
    """Reject a candidate if an earlier survivor brings its saving down to its random bar."""
    alive = np.ones(len(bars), np.bool_)
    for candidate in range(len(bars)):
        for earlier in range(candidate):
            saving = _saving(between[candidate, earlier], spreads[candidate], penalty)
            if alive[earlier] and saving <= bars[candidate]:
                alive[candidate] = False
    return alive

"""k-means++ seeding with penalties: the paper's Algorithm 2, and with Θ = ∞ its Algorithm 1."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._kernels.jit import Array, plain_kernel
from .._kernels.narrow import NarrowRows
from .metrics import EUCLIDEAN, Metric
from .points import Points, draw

# Gives Θ from each point's squared distance, and from the share of the seeds drawn so far.
Penalty = Callable[[Array, float], float]

# The bounds on the seeds in one batch. Each batch takes a pass over the points, so small batches
# are slow. But a batch compares every pair of its candidates, and has one Θ for them all.
_SMALLEST_BATCH = 8
_LARGEST_BATCH = 96
# Between those bounds, the seeds come in about this many batches. More would let Θ follow the
# seeds more closely, for more passes.
_USUAL_N_BATCHES = 3


def penalty_seeding(
    points: Points,
    n_seeds: int,
    penalty: float | Penalty,
    rng: np.random.Generator,
    *,
    distances: Array | None = None,
    metric: Metric = EUCLIDEAN,
    n_batches: int = _USUAL_N_BATCHES,
    narrow: NarrowRows | None = None,
) -> Array:
    """Draw each seed with probability proportional to `weight * min(Θ, distance)`.

    The cap Θ keeps a few far outliers from taking all the seeds. Seeds come in batches, so that
    one pass over the points serves many of them.

    To add to earlier seeds, give the points' `distances` from those, without spreads. Only the new
    seeds come back. There are fewer than `n_seeds` if fewer points are distinct.
    `narrow` has the points' rows, if they are laid out for quick passes.
    """
    nearest: Callable[[Array], tuple[Array, Array]] = partial(metric.nearest, points.rows)
    if narrow is not None:
        nearest = partial(narrow.nearest, exact=False)
    batch_size = max(n_seeds // n_batches + 1, _SMALLEST_BATCH)
    batch_size = min(batch_size, _LARGEST_BATCH)
    chosen: list[int] = []
    if distances is None:
        chosen = draw(points.weights, 1, rng).tolist()
        _, distances = nearest(points.rows_at(chosen))

    while len(chosen) < n_seeds:
        if callable(penalty):
            progress = len(chosen) / n_seeds
            theta = penalty(distances + points.spreads, progress)
        else:
            theta = penalty
        mass = sampling_mass(points, distances, theta)
        if not mass.any():  # every point lies on a seed
            break
        n_wanted = min(n_seeds - len(chosen), batch_size)
        if narrow is None:
            positions = _draw_batch(points, mass, n_wanted, metric, rng)
        else:
            positions = narrow.draw_seeds(mass, mass / points.weights, n_wanted, rng)
        chosen += positions.tolist()
        if len(chosen) < n_seeds:
            _, distances_to_batch = nearest(points.rows_at(positions))
            distances = np.minimum(distances, distances_to_batch)
            distances[chosen] = 0.0  # some metrics round a row's distance from itself above 0
    return points.rows_at(chosen)


def sampling_mass(points: Points, distances: Array, penalty: float) -> Array:
    """The cost that a centre on each point would save it. No centre can save a point its spread.

    Bursts of identical rows can make a quantile, and so Θ, zero. Then nothing is capped.
    """
    largest_savings = np.maximum(penalty - points.spreads, 0.0)
    mass = points.weights * np.minimum(distances, largest_savings)
    if mass.any():
        return mass
    return points.weights * distances


def _draw_batch(
    points: Points, mass: Array, n_wanted: int, metric: Metric, rng: np.random.Generator
) -> Array:
    """The positions of up to `n_wanted` seeds.

    All the candidates are drawn by `mass`, which knows nothing of the other seeds of this batch.
    Rejection makes up for that: a candidate stays with the probability of its true mass over the
    mass that it was drawn by. So the distribution is exactly the paper's.
    """
    n_candidates = n_wanted + n_wanted // 2 + 1  # some will be rejected
    candidates = draw(mass, n_candidates, rng)
    rows = points.rows_at(candidates)
    # A threshold is a random share of the capped distance that its candidate was drawn by.
    thresholds = rng.random(n_candidates) * mass[candidates] / points.weights[candidates]
    is_accepted = np.ones(n_candidates, bool)
    _reject(metric.pairwise(rows, rows), thresholds, is_accepted)
    accepted = np.flatnonzero(is_accepted)[:n_wanted]
    return candidates[accepted]


@plain_kernel
def _reject(
    distances: Array,  # (m, m), read: between the candidates
    thresholds: Array,  # (m,), read
    is_accepted: Array,  # (m,), all true at first, read and written
) -> None:
    """Reject each candidate that has an earlier, accepted one within its threshold."""
    for candidate in range(len(thresholds)):
        for earlier in range(candidate):
            if is_accepted[earlier] and distances[candidate, earlier] <= thresholds[candidate]:
                is_accepted[candidate] = False

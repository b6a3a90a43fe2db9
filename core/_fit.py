"""Rows that fit in memory: clustering them by one of the methods, and the cost of given centres."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ._clustering import Clustering
from ._kernels.distances import nearest, pairwise
from ._kernels.forms import dense
from ._kernels.jit import Array
from ._kernels.sparse import Sparse
from ._kernels.threads import allowed_threads, threads
from ._kernels.trimming import budget_of, trim
from ._paper.baselines import kmeans_plus_plus, lloyd
from ._paper.distributed import distributed
from ._paper.kmeans_parallel import kmeans_parallel
from ._paper.metropolis import metropolis, sample_of
from ._paper.outlier_search import outlier_search
from ._paper.penalty import penalty
from ._paper.problem import Knobs, Population, Problem
from ._public_summary import Summary
from ._rows.batch import Batch
from ._rows.features import checked_array
from ._rows.messages import listed
from ._rows.parameters import (
    checked_clusters,
    checked_fraction,
    checked_seed,
    checked_threads,
    positive_number,
    whole_number,
)
from ._rows.values import check_width, checked_weights
from ._solver.lloyd import Solution
from ._solver.metrics import EUCLIDEAN, metric_for
from ._solver.moves import Moves
from ._solver.points import Points
from ._solver.search import THOROUGH, search

_DEFAULT_FRACTION = 0.05
_SEARCHED_ROWS = 20_000  # more rows than this are searched through their summary


def _local_search(problem: Problem) -> Solution:
    """Algorithm 4 to the letter if its knobs or a metric are given; otherwise the tuned solver."""
    _, points, k, budget, rng, knobs, metric = problem
    plain = knobs.penalties or knobs.n_steps is not None or knobs.n_iterations == 0
    if plain or not metric.has_means:
        return problem.best_over_ladder(lambda theta: outlier_search(problem, theta, knobs.n_steps))
    if points.size <= _SEARCHED_ROWS:
        start = Moves(problem.objective, k, rng).fresh()
        return problem.finish(search(problem.objective, start, k, THOROUGH, rng).centers)
    seed = int(rng.integers(2**62))
    summary = Summary(k, budget / points.weight, seed=seed, n_threads=allowed_threads())
    summary.add(points.rows, points.weights)
    return problem.finish(summary.solve().centers)


class _Method(NamedTuple):
    run: Callable[[Problem], Solution]
    knobs: tuple[str, ...] = ()  # those that it uses, besides n_iterations
    read: Callable[..., Points] = lambda population, *_: population.whole()


_LADDER = ("epsilon", "penalties")
_METHODS = {
    "lloyd": _Method(lloyd),
    "kmeans++": _Method(kmeans_plus_plus),
    "penalty": _Method(penalty, (*_LADDER, "n_seeds", "metric")),
    "local-search": _Method(_local_search, (*_LADDER, "n_steps", "metric")),
    "metropolis": _Method(metropolis, (*_LADDER, "n_seeds", "n_steps", "metric"), sample_of),
    "distributed": _Method(distributed, (*_LADDER, "n_seeds", "n_steps", "n_parts")),
    "kmeans||": _Method(kmeans_parallel, (*_LADDER, "n_seeds", "n_steps", "n_rounds")),
}


def fit(
    X: Any,
    n_clusters: int,
    outlier_fraction: float = _DEFAULT_FRACTION,
    method: str = "local-search",
    weights: Any = None,
    seed: int | None = None,
    *,
    n_outliers: int | None = None,
    epsilon: float | None = None,
    penalties: Sequence[float] | None = None,
    n_seeds: int | None = None,
    n_steps: int | None = None,
    n_iterations: int | None = None,
    n_parts: int | None = None,
    n_rounds: int | None = None,
    metric: str | Callable[[Array, Array], float] | None = None,
    n_threads: int | None = None,
) -> Clustering:
    """Cluster the rows of a 2-D array. `docs/algorithms.md` says when to pick which method.

    Args:
        method: "local-search", "lloyd", "kmeans++", "penalty", "metropolis", "distributed" or
            "kmeans||". A keyword that the method does not use is an error.
        n_outliers: The budget z, in place of `outlier_fraction`.
        epsilon: Leave out and flag up to (1 + epsilon) z rows.
        penalties: The values of Θ to try, as squared distances. By default they follow the data.
        n_seeds: The seeds to draw: in all, at each site, or in each round.
        n_steps: Local-search steps for each Θ; for "metropolis", the length of each chain.
        n_iterations: Lloyd iterations at the end. By default they run until the cost settles.
        n_parts: The sites of "distributed".
        n_rounds: The rounds of "kmeans||".
        metric: A SciPy metric's name, or a function of two rows. Centres are then rows of `X`,
            and the cost sums this metric's squares.
        n_threads: The default is one for each core. It never changes a result.

    >>> clustering = fit([[0.0], [2.0], [10.0], [11.0], [12.0], [1e9]], 2, n_outliers=1, seed=0)
    >>> clustering.centers.ravel(), clustering.cost
    (array([11.,  1.]), 4.0)
    """
    k, fraction = checked_clusters(n_clusters), checked_fraction(outlier_fraction)
    knobs = Knobs(epsilon, penalties, n_seeds, n_steps, n_iterations, n_parts, n_rounds)
    knobs, n_threads = _checked(knobs, method, metric, k), checked_threads(n_threads)
    rng, batch = np.random.default_rng(checked_seed(seed)), Batch.fitting(X)
    check_width(batch.width)
    mass = None if weights is None else checked_weights(weights, batch.size)
    population, features = Population(batch, mass), batch.names
    budget = _budget(fraction, n_outliers, knobs.epsilon, population.weight, mass is not None)
    if not population.weight:
        return Clustering(population.whole().rows, np.empty(0), 0.0, 0.0, features)
    points = _METHODS[method].read(population, k, budget, rng)
    distance = EUCLIDEAN if metric is None else metric_for(metric, points.rows)
    with threads(n_threads):
        found = _METHODS[method].run(Problem(population, points, k, budget, rng, knobs, distance))
    order, radius = found.by_weight(), math.sqrt(found.cutoff)
    centers, sizes = found.centers[order], found.weights[order]
    return Clustering(centers, sizes, radius, found.cost, features, None, distance, n_threads)


def _checked(knobs: Knobs, method: str, metric: Any, n_clusters: int) -> Knobs:
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f"method must be one of {listed(list(_METHODS), 7)}, not {method!r}")
    for name, value in {**knobs._asdict(), "metric": metric}.items():
        if value is not None and name not in (*_METHODS[method].knobs, "n_iterations"):
            raise ValueError(f"method {method!r} does not use {name}")
    if metric is not None and knobs.n_iterations is not None:
        raise ValueError("n_iterations does not go with metric: Lloyd needs Euclidean means")
    least = {"n_seeds": 1 if method == "kmeans||" else n_clusters, "n_parts": 1, "n_rounds": 1}
    checked: dict[str, Any] = {
        name: whole_number(name, value, least.get(name, 0))
        for name, value in knobs._asdict().items()
        if name.startswith("n_") and value is not None
    }
    if knobs.epsilon is not None:
        checked["epsilon"] = positive_number("epsilon", knobs.epsilon)
    if knobs.penalties is not None:
        rungs = np.ravel(np.array(knobs.penalties, object)).tolist()
        if not rungs or not all(isinstance(rung, Real) and float(rung) > 0 for rung in rungs):
            raise ValueError(f"penalties must be numbers above 0, not {knobs.penalties!r}")
        checked["penalties"] = list(map(float, rungs))
    return Knobs(**checked)


def _budget(
    fraction: float, n_outliers: int | None, epsilon: float | None, total: float, weighted: bool
) -> float:
    budget = budget_of(fraction, total, weighted)
    if n_outliers is not None:
        if fraction != _DEFAULT_FRACTION:
            raise ValueError("give outlier_fraction or n_outliers, not both")
        budget = whole_number("n_outliers", n_outliers, 0)
    budget = budget_of(1 + (epsilon or 0.0), budget, weighted)
    if budget and budget >= total:
        name = "n_outliers" if epsilon is None else "epsilon"
        raise ValueError(f"{name} leaves no inliers: {budget:g} outliers in a weight of {total:g}")
    return budget


def trimmed_cost(X: Any, centers: Any, outlier_fraction: float, weights: Any = None) -> float:
    """The sum of squared distances to the nearest centre, less the largest of them.

    Of n rows, `floor(outlier_fraction * n)` are left out. With weights, that fraction of the
    total weight is, and a row can be left out in part.

    >>> trimmed_cost([[0.0], [3.0], [1000.0]], [[1.0]], outlier_fraction=0.4)
    5.0
    """
    fraction, rows = checked_fraction(outlier_fraction), checked_array(X)
    try:
        centers = checked_array(centers)
    except ValueError as error:
        raise ValueError(f"centers: {error}") from None
    mass = np.ones(len(rows)) if weights is None else checked_weights(weights, len(rows))
    if not mass.any():
        return 0.0
    centers = Sparse.of(centers) if isinstance(rows, Sparse) else dense(centers)
    if not len(centers) or centers.shape[1] != rows.shape[1]:
        raise ValueError(
            f"expected centers with {rows.shape[1]} columns, not shape {centers.shape}"
        )
    with threads(None):
        distances = nearest(rows, centers)[1]
    budget = budget_of(fraction, float(mass.sum()), weights is not None)
    return trim(distances[mass > 0], mass[mass > 0], budget).cost


def distances_to(X: Any, centers: Any) -> Array:
    """The distance from each row to each centre."""
    rows, centers = checked_array(X), checked_array(centers)
    with threads(None):
        if isinstance(rows, Sparse):
            return np.sqrt(pairwise(rows, Sparse.of(centers)))
        parts = (rows[at : at + 4096] for at in range(0, len(rows), 4096))
        return np.sqrt(np.vstack([pairwise(part, dense(centers)) for part in parts]))

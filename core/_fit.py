"""Clustering rows that fit in memory: checks the input, and hands it to one of the methods."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from . import _checks as checks
from . import _methods as methods
from ._clustering import Clustering
from ._jit import Array
from ._lloyd import Solution
from ._metrics import EUCLIDEAN, metric_for
from ._metropolis import Population, metropolis, sample_size
from ._points import Points
from ._problem import Knobs, Problem
from ._threads import threads
from ._trimming import budget_of

_LADDER = ("epsilon", "penalties")
# Each method, and the knobs that it uses besides n_iterations.
_METHODS: dict[str, tuple[Callable[..., Solution], tuple[str, ...]]] = {
    "lloyd": (methods.lloyd, ()),
    "kmeans++": (methods.kmeans_plus_plus, ()),
    "penalty": (methods.penalty, (*_LADDER, "n_seeds", "metric")),
    "local-search": (methods.local_search, (*_LADDER, "n_steps", "metric")),
    "metropolis": (metropolis, (*_LADDER, "n_seeds", "n_steps", "metric")),
    "distributed": (methods.distributed, (*_LADDER, "n_seeds", "n_steps", "n_parts")),
    "kmeans||": (methods.kmeans_parallel, (*_LADDER, "n_seeds", "n_steps", "n_rounds")),
}
_DEFAULT_FRACTION = 0.05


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
    k, fraction = checks.checked_clusters(n_clusters), checks.checked_fraction(outlier_fraction)
    knobs = Knobs(epsilon, penalties, n_seeds, n_steps, n_iterations, n_parts, n_rounds)
    knobs, n_threads = _checked(knobs, method, metric, k), checks.checked_threads(n_threads)
    rng, matrix = np.random.default_rng(checks.checked_seed(seed)), checks.as_matrix(X)
    checks.check_columns(matrix)
    mass = None if weights is None else checks.checked_weights(weights, len(matrix))
    total = float(len(matrix) if mass is None else mass.sum())
    budget = _budget(fraction, n_outliers, knobs.epsilon, total, weighted=mass is not None)
    features = tuple(range(matrix.shape[1]))
    if not total:
        return Clustering(checks.checked_rows(matrix)[:0], np.empty(0), 0.0, 0.0, features)

    population = None
    if method == "metropolis":
        population = Population(matrix, None if mass is None else mass.cumsum())
    if population and (size := sample_size(k, budget / total)) < len(matrix):
        points = population.sample(math.ceil(size), rng)
    else:
        points = Points.raw(checks.checked_rows(matrix), mass)
        points = points if points.weights.all() else points.take(np.flatnonzero(points.weights))
    distance = EUCLIDEAN if metric is None else metric_for(metric, points.rows)
    problem = Problem(points, k, budget, rng, knobs, distance)
    with threads(n_threads):
        found = metropolis(problem, population) if population else _METHODS[method][0](problem)
    order, radius = found.by_weight(), math.sqrt(found.cutoff)
    centers, sizes = found.centers[order], found.weights[order]
    return Clustering(centers, sizes, radius, found.cost, features, None, distance, n_threads)


def _checked(knobs: Knobs, method: str, metric: Any, n_clusters: int) -> Knobs:
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(
            f"method must be one of {checks.listed(list(_METHODS), 7)}, not {method!r}"
        )
    for name, value in {**knobs._asdict(), "metric": metric}.items():
        if value is not None and name not in (*_METHODS[method][1], "n_iterations"):
            raise ValueError(f"method {method!r} does not use {name}")
    if metric is not None and knobs.n_iterations is not None:
        raise ValueError("n_iterations does not go with metric: Lloyd needs Euclidean means")
    least = {"n_seeds": 1 if method == "kmeans||" else n_clusters, "n_parts": 1, "n_rounds": 1}
    checked: dict[str, Any] = {
        name: checks.whole_number(name, value, least.get(name, 0))
        for name, value in knobs._asdict().items()
        if name.startswith("n_") and value is not None
    }
    if knobs.epsilon is not None:
        checked["epsilon"] = checks.positive_number("epsilon", knobs.epsilon)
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
        budget = checks.whole_number("n_outliers", n_outliers, 0)
    budget = budget_of(1 + (epsilon or 0.0), budget, weighted)
    if budget and budget >= total:
        name = "n_outliers" if epsilon is None else "epsilon"
        raise ValueError(f"{name} leaves no inliers: {budget:g} outliers in a weight of {total:g}")
    return budget

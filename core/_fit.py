"""Rows that fit in memory: clustering them by one of the methods, and the cost of given centres."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._clustering.result import Clustering
from ._kernels.distances import nearest
from ._kernels.forms import dense
from ._kernels.jit import Array
from ._kernels.sparse import Sparse
from ._kernels.threads import allowed_threads, threads
from ._kernels.trimming import budget_of, cost_within_share
from ._paper.baselines import kmeans_plus_plus, lloyd
from ._paper.distributed import distributed
from ._paper.kmeans_parallel import kmeans_parallel
from ._paper.knobs import Knobs
from ._paper.metropolis import metropolis, read_sample
from ._paper.outlier_search import outlier_search
from ._paper.penalty import seeding_with_penalties
from ._paper.problem import Population, Problem
from ._public_summary import Summary
from ._rows.batch import Batch
from ._rows.features import checked_array
from ._rows.messages import listed
from ._rows.parameters import (
    checked_clusters,
    checked_fraction,
    checked_seed,
    checked_threads,
    whole_number,
)
from ._rows.values import check_width, checked_weights
from ._solver.lloyd import Solution
from ._solver.metrics import EUCLIDEAN, Metric, metric_for
from ._solver.moves import Moves
from ._solver.search import THOROUGH, search

_DEFAULT_FRACTION = 0.05
# Up to this many rows, the default method searches the rows themselves. Each move of the search
# takes several passes, so more rows are searched through their summary: quicker, but coarser.
_MAX_SEARCHED_ROWS = 20_000
# The seed of that summary is drawn below this bound, which fits in a signed 64-bit integer.
_SEED_BOUND = 2**62


def _local_search(problem: Problem) -> Solution:
    """Run the default method: the stream's own solver, unless the user asks for Algorithm 4."""
    if _needs_algorithm_4(problem):
        return outlier_search(problem)
    if problem.points.size <= _MAX_SEARCHED_ROWS:
        return problem.finish(_search_rows(problem))
    return problem.finish(_search_summary(problem))


def _needs_algorithm_4(problem: Problem) -> bool:
    """The solver has no use for `penalties` or `n_steps`, and it cannot work without Lloyd."""
    knobs = problem.knobs
    has_papers_knobs = knobs.penalties is not None or knobs.n_steps is not None
    forbids_lloyd = knobs.n_iterations == 0 or not problem.metric.has_means
    return has_papers_knobs or forbids_lloyd


def _search_rows(problem: Problem) -> Array:
    objective = problem.objective
    start = objective.taken(Moves(objective, problem.n_clusters, problem.rng).fresh())
    return search(objective, start, problem.n_clusters, THOROUGH, problem.rng).centers


def _search_summary(problem: Problem) -> Array:
    points = problem.points
    outlier_fraction = problem.budget / points.weight
    seed = int(problem.rng.integers(_SEED_BOUND))
    summary = Summary(problem.n_clusters, outlier_fraction, seed=seed, n_threads=allowed_threads())
    summary.add(points.rows, points.weights)
    return summary.solve().centers


class _Method(NamedTuple):
    run: Callable[[Problem], Solution]
    keywords: tuple[str, ...] = ()  # those that it takes, besides the ones that all methods take
    reads_a_sample: bool = False  # in place of all the rows


_LADDER_KEYWORDS = ("epsilon", "penalties")
_METHODS = {
    "lloyd": _Method(lloyd),
    "kmeans++": _Method(kmeans_plus_plus),
    "penalty": _Method(seeding_with_penalties, (*_LADDER_KEYWORDS, "n_seeds", "metric")),
    "local-search": _Method(_local_search, (*_LADDER_KEYWORDS, "n_steps", "metric")),
    "metropolis": _Method(
        metropolis, (*_LADDER_KEYWORDS, "n_seeds", "n_steps", "metric"), reads_a_sample=True
    ),
    "distributed": _Method(distributed, (*_LADDER_KEYWORDS, "n_seeds", "n_steps", "n_parts")),
    "kmeans||": _Method(kmeans_parallel, (*_LADDER_KEYWORDS, "n_seeds", "n_steps", "n_rounds")),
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
    n_clusters = checked_clusters(n_clusters)
    outlier_fraction = checked_fraction(outlier_fraction)
    knobs = Knobs(epsilon, penalties, n_seeds, n_steps, n_iterations, n_parts, n_rounds)
    _check_method(method, knobs, metric)
    # The seeds of "kmeans||" add up over its rounds. The other methods must draw k at once.
    knobs = knobs.checked(min_seeds=1 if method == "kmeans||" else n_clusters)
    n_threads = checked_threads(n_threads)
    rng = np.random.default_rng(checked_seed(seed))

    batch = Batch.fitting(X)
    check_width(batch.width)
    weighted = weights is not None
    if weighted:
        weights = checked_weights(weights, batch.size)
    population = Population(batch, weights)
    budget = _budget(outlier_fraction, n_outliers, knobs.epsilon, population.weight, weighted)
    if not population.weight:
        no_centers = population.read_all().rows
        return Clustering(no_centers, np.empty(0), radius=0.0, cost=0.0, features=batch.names)

    if _METHODS[method].reads_a_sample:
        points = read_sample(population, n_clusters, budget, rng)
    else:
        points = population.read_all()
    squared_metric = EUCLIDEAN if metric is None else metric_for(metric, points.rows)
    problem = Problem(population, points, n_clusters, budget, rng, knobs, squared_metric)
    with threads(n_threads):
        solution = _METHODS[method].run(problem)
    return _as_clustering(solution, batch.names, squared_metric, n_threads)


def _check_method(method: Any, knobs: Knobs, metric: Any) -> None:
    """Refuse an unknown method, and any keyword that the method would ignore."""
    if not isinstance(method, str) or method not in _METHODS:
        all_methods = listed(list(_METHODS), len(_METHODS))
        raise ValueError(f"method must be one of {all_methods}, not {method!r}")

    allowed = (*_METHODS[method].keywords, "n_iterations")
    given = {**knobs._asdict(), "metric": metric}
    for name, value in given.items():
        if value is not None and name not in allowed:
            raise ValueError(f"method {method!r} does not use {name}")
    if metric is not None and knobs.n_iterations is not None:
        raise ValueError("n_iterations does not go with metric: Lloyd needs Euclidean means")


def _budget(
    outlier_fraction: float,
    n_outliers: int | None,
    epsilon: float | None,
    total_weight: float,
    weighted: bool,
) -> float:
    """Return the weight that may be left out: z, or (1 + ε)z if there is an ε."""
    if n_outliers is None:
        z = budget_of(outlier_fraction, total_weight, weighted)
    elif outlier_fraction == _DEFAULT_FRACTION:
        z = whole_number("n_outliers", n_outliers, 0)
    else:
        raise ValueError("give outlier_fraction or n_outliers, not both")

    allowance = 1.0 if epsilon is None else 1 + epsilon
    budget = budget_of(allowance, z, weighted)
    if budget > 0 and budget >= total_weight:
        culprit = "n_outliers" if epsilon is None else "epsilon"
        raise ValueError(
            f"{culprit} leaves no inliers: {budget:g} outliers in a weight of {total_weight:g}"
        )
    return budget


def _as_clustering(
    solution: Solution, features: Sequence[Hashable], metric: Metric, n_threads: int | None
) -> Clustering:
    """Label the clusters from the heaviest down, and drop those that have no inliers."""
    order = solution.by_weight()
    centers = solution.centers[order]
    weights = solution.weights[order]
    radius = math.sqrt(solution.cutoff)
    return Clustering(centers, weights, radius, solution.cost, features, None, metric, n_threads)


def trimmed_cost(X: Any, centers: Any, outlier_fraction: float, weights: Any = None) -> float:
    """The sum of squared distances to the nearest centre, less the largest of them.

    Of n rows, `floor(outlier_fraction * n)` are left out. With weights, that fraction of the
    total weight is, and a row can be left out in part.

    >>> trimmed_cost([[0.0], [3.0], [1000.0]], [[1.0]], outlier_fraction=0.4)
    5.0
    """
    outlier_fraction = checked_fraction(outlier_fraction)
    rows = checked_array(X)
    try:
        centers = checked_array(centers)
    except ValueError as error:
        raise ValueError(f"centers: {error}") from None
    weighted = weights is not None
    weights = checked_weights(weights, len(rows)) if weighted else np.ones(len(rows))
    if not weights.any():
        return 0.0

    centers = Sparse.of(centers) if isinstance(rows, Sparse) else dense(centers)
    n_features = rows.shape[1]
    if not len(centers) or centers.shape[1] != n_features:
        raise ValueError(f"expected centers with {n_features} columns, not shape {centers.shape}")

    with threads(None):
        _, distances = nearest(rows, centers)
    return cost_within_share(distances, weights, outlier_fraction, weighted)

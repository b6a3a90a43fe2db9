"""The methods of `fit` that read every row, each as the paper puts it together."""

from __future__ import annotations

import numpy as np

from ._jit import Array
from ._kmeans_parallel import N_ROUNDS, Offer, first_seed
from ._lloyd import Solution
from ._outlier_search import reduce_to_k, search, thinned_to_k, weighed
from ._points import Points
from ._problem import Problem
from ._solver import THOROUGH, Solver
from ._summary import Summary
from ._threads import allowed_threads

_SEARCHED_ROWS = 20_000  # more rows than this are searched through their summary
_N_STARTS = 10


def lloyd(problem: Problem) -> Solution:
    """k-means--. As Θ tends to 0, Algorithm 2 draws uniformly among the distinct rows."""
    return problem.finish(problem.seeds(problem.n_clusters, 1e-200))


def kmeans_plus_plus(problem: Problem) -> Solution:
    """Algorithm 1, which is Algorithm 2 with Θ = ∞."""
    return problem.finish(problem.seeds(problem.n_clusters, np.inf))


def penalty(problem: Problem) -> Solution:
    """Algorithm 2, for each Θ of the ladder."""

    def attempt(theta: float) -> Array:
        seeds = problem.seeds(problem.knobs.n_seeds or problem.n_clusters, theta)
        return thinned_to_k(problem, seeds, theta, None)

    return problem.best_over_ladder(attempt)


def local_search(problem: Problem) -> Solution:
    """Algorithm 4 to the letter if its knobs or a metric are given; otherwise the tuned solver."""
    points, k, budget, rng, knobs, metric = problem
    if (
        knobs.penalties
        or knobs.n_steps is not None
        or knobs.n_iterations == 0
        or not metric.has_means
    ):
        return problem.best_over_ladder(lambda theta: search(problem, theta, knobs.n_steps))
    if points.size <= _SEARCHED_ROWS:
        effort = THOROUGH._replace(n_starts=_N_STARTS)
        return problem.finish(Solver(points, k, budget, rng, effort).solve().centers)
    summary = Summary(
        k, budget / points.weight, seed=int(rng.integers(2**62)), n_threads=allowed_threads()
    )
    summary.add(points.rows, points.weights)
    return problem.finish(summary.solve().centers)


def distributed(problem: Problem) -> Solution:
    """Algorithm 5: each site overseeds its own rows, and sends its seeds with their weights."""
    points, knobs = problem.points, problem.knobs
    shares = np.array_split(np.arange(points.size), min(knobs.n_parts or 10, points.size))
    sites = [problem._replace(points=points.take(share)) for share in shares]
    n_seeds = knobs.n_seeds or 4 * problem.n_clusters

    def attempt(theta: float) -> Array:
        sent = [weighed(site, site.seeds(n_seeds, theta), theta) for site in sites]
        return reduce_to_k(problem, Points.join(sent, points.rows.shape[1]), theta, knobs.n_steps)

    return problem.best_over_ladder(attempt)


def kmeans_parallel(problem: Problem) -> Solution:
    """Algorithm 6: in each round, every row may join the seeds, independently of the others."""
    points, k, _, rng, knobs, _ = problem

    def attempt(theta: float) -> Array:
        seeds = first_seed(points, rng)
        for _ in range(knobs.n_rounds or N_ROUNDS):
            offer = Offer.of(points, seeds, theta, knobs.n_seeds or 2 * k + 4, rng)
            seeds = np.vstack([seeds, offer.rows])
        return reduce_to_k(problem, weighed(problem, seeds, theta), theta, knobs.n_steps)

    return problem.best_over_ladder(attempt)

"""Seeding with penalties by Metropolis-Hastings: the paper's algorithm that takes Õ(nk²/z) time.

It is Algorithm 2, with the draw in line 3 replaced by a Markov chain over uniform proposals. It
reads only the rows that it draws. Weights, costs and the radius come from one uniform sample.
"""

import math

import numpy as np

from .._kernels.jit import Array
from .._solver.lloyd import Solution
from .._solver.metrics import Metric
from .._solver.points import Points
from .ladder import best_over_ladder
from .outlier_search import at_most_k
from .problem import Population, Problem

# The paper needs good estimates of the weight of each cluster that weighs z/k or more. The sample
# holds about this many rows of such a cluster, where the paper asks for a multiple of log n.
_SAMPLED_ROWS_PER_CLUSTER = 20
# The final centres, cost and radius also come from the sample. A smaller one would make them
# noisier, and save little time.
_MIN_SAMPLE_SIZE = 8192
# The paper asks for O(k) seeds. The spare ones make up for those that land on outliers, and each
# costs one more chain.
_SEEDS_PER_CLUSTER = 3
# The paper asks for chains of O(n/z) steps. A chain this many times n/z long is offered about this
# many rows of a cluster that weighs z, and misses it altogether with probability e⁻⁴, or 2%.
_CHAIN_LENGTH_FACTOR = 4


def read_sample(
    population: Population, n_clusters: int, budget: float, rng: np.random.Generator
) -> Points:
    """Draw Õ(nk/z) rows that stand for the population, or read it all if that is no more."""
    outlier_fraction = budget / population.weight
    if not outlier_fraction:
        return population.read_all()

    wanted = max(_MIN_SAMPLE_SIZE, _SAMPLED_ROWS_PER_CLUSTER * n_clusters / outlier_fraction)
    if wanted >= population.size:
        return population.read_all()

    sample_size = math.ceil(wanted)
    rows = population.draw(sample_size, rng)
    weights = np.full(sample_size, population.weight / sample_size)
    return Points.raw(rows, weights)


def metropolis(problem: Problem) -> Solution:
    """Draw seeds by chains for each Θ, and let the coordinator pick k of them.

    The problem's points come from `read_sample`, but the chains draw from the whole population.
    """
    n_seeds = problem.knobs.n_seeds or _SEEDS_PER_CLUSTER * problem.n_clusters
    chain_length = _chain_length(problem)

    def centers_for(penalty: float) -> Array:
        seeds = problem.population.draw(1, problem.rng)  # Algorithm 2, line 1
        for _ in range(n_seeds - 1):
            # The chain needs a row to start from, and one more for each step.
            proposals = problem.population.draw(1 + chain_length, problem.rng)
            new_seed = end_of_chain(proposals, seeds, penalty, problem.rng, problem.metric)
            seeds = np.vstack([seeds, new_seed])
        # Unlike an exact draw, a chain can end on a row that is a seed already.
        distinct_seeds = np.unique(seeds, axis=0)
        return at_most_k(problem, distinct_seeds, penalty)

    return best_over_ladder(problem, centers_for)


def _chain_length(problem: Problem) -> int:
    if problem.knobs.n_steps is not None:
        return problem.knobs.n_steps
    # With fewer than k outliers, z counts as k. All the chains together then draw O(n) rows.
    min_fraction = problem.n_clusters / problem.population.size
    outlier_fraction = max(problem.budget / problem.points.weight, min_fraction)
    return math.ceil(_CHAIN_LENGTH_FACTOR / outlier_fraction)


def end_of_chain(
    proposals: Array, seeds: Array, penalty: float, rng: np.random.Generator, metric: Metric
) -> Array:
    """Walk a chain through the proposals, from the first, and return the row where it ends.

    The longer the chain, the closer that is to a draw in proportion to the cost with penalties.
    """
    _, distances = metric.nearest(proposals, seeds)
    costs = np.minimum(distances, penalty).tolist()
    uniforms = rng.random(len(costs)).tolist()
    current = 0
    for proposed, uniform in enumerate(uniforms):
        # The chain moves with probability min(1, proposed cost / current cost).
        if costs[proposed] > uniform * costs[current]:
            current = proposed
    return proposals[current]

"""From a summary to centres, a radius and a cost, without the rows."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest, pairwise
from .._kernels.jit import Array
from .._solver.lloyd import Solution, evaluate, evaluate_near
from .._solver.points import Points
from .._solver.search import Effort, Solver
from .stack import Pane

_SEARCH_ROWS = 4096
_WIDEST = 16.0  # representatives hide the tail of the squared distances, but by less than this


class Snapshot(NamedTuple):
    """All that a summary knows about its rows."""

    representatives: Points
    sample: Points
    reach: float  # 0 if the representatives are the rows themselves

    @classmethod
    def of(cls, pane: Pane, width: int) -> Snapshot:
        representatives = Points.join([layer.points for layer in pane.layers], width)
        reach = max(layer.reach for layer in pane.layers)
        if reach == 0 or not pane.samples:
            return cls(representatives, representatives, reach)
        sample = Points.join([Points.raw(part.rows, part.weights) for part in pane.samples], width)
        weights = sample.weights * (representatives.weight / sample.weight)
        return cls(representatives, sample._replace(weights=weights), reach)


def coordinate(
    snapshot: Snapshot,
    n_clusters: int,
    budget: float,
    rng: np.random.Generator,
    effort: Effort,
    start: Array | None = None,
) -> Solution:
    """Solve on the representatives. If clusters are not clear, let the sample refine them."""
    starts = [] if start is None else [start]
    solver = Solver(snapshot.representatives, n_clusters, budget, rng, effort)
    found = solver.solve(*starts)
    if snapshot.reach == 0:
        return found
    widest = _WIDEST * found.cutoff
    sampled = evaluate_near(snapshot.sample, found.centers, budget, 2 * found.cutoff)
    if not solver.clear or len(found.centers) < n_clusters:
        finer = _refine(replace(solver, points=snapshot.sample), [*starts, found.centers])
        # One outlier too many in the sample can drag a centre far off. Exact weights expose that.
        safe = evaluate(snapshot.representatives, finer.centers, budget).cost < 2 * found.cost
        if safe and finer.cost + _gain_by_chance(snapshot.sample, finer, sampled) < sampled.cost:
            found = sampled = finer
        else:  # representatives that straddle clusters overstate the cost
            found = found._replace(cost=min(found.cost, sampled.cost))
    if budget == 0:  # no row may be an outlier, sampled or not
        farthest = nearest(snapshot.representatives.rows, found.centers)[1].max()
        return found._replace(cutoff=(math.sqrt(farthest) + snapshot.reach) ** 2)
    if sampled.cutoff > widest:  # the sample has a few outliers more than its due
        distances = nearest(snapshot.sample.rows, found.centers, widest)[1]
        return found._replace(
            cutoff=distances.max(where=distances <= widest, initial=widest / _WIDEST)
        )
    return found._replace(cutoff=sampled.cutoff)


def _refine(solver: Solver, starts: list[Array]) -> Solution:
    """Search afresh on part of the sample, and polish the best start on all of it."""
    sample, effort = solver.points, solver.effort
    if effort.n_starts:
        stride = math.ceil(sample.size / max(_SEARCH_ROWS, 64 * solver.n_clusters))
        part = sample.take(np.arange(solver.rng.integers(stride), sample.size, stride))
        budget = solver.budget * part.weight / sample.weight
        starts = [*starts, replace(solver, points=part, budget=budget).solve().centers]
    return replace(solver, effort=effort.for_polish()).solve(*starts)


def _gain_by_chance(sample: Points, fitted: Solution, rival: Solution) -> float:
    """By how much centres that are fitted to the sample may beat a rival on it by chance.

    That is twice the variance of the clusters' means, as in Akaike's criterion, and twice the
    standard error of the difference in cost.
    """
    own, other = (
        np.minimum(nearest(sample.rows, s.centers, s.cutoff)[1], s.cutoff) for s in (fitted, rival)
    )
    cluster_weights = np.maximum(fitted.weights, 1e-300)[fitted.labels]
    variance = np.sum(fitted.kept / cluster_weights * sample.weights * own)
    differences = own - other - np.average(own - other, weights=sample.weights)
    return 2 * float(variance + math.hypot(*(sample.weights * differences).tolist()))


def in_order_of(previous: Array, centers: Array) -> Array:
    """The order of `centers` in which each takes the label of the previous centre that it follows.

    The root of the distance makes one long move cheaper than a chain of short ones, so a centre
    that jumps does not renumber the others.
    """
    from scipy.optimize import linear_sum_assignment

    labels, heirs = linear_sum_assignment(pairwise(previous, centers) ** 0.25)
    order, kept = np.full(len(centers), -1), labels < len(centers)  # labels have no gaps
    order[labels[kept]] = heirs[kept]
    order[order < 0] = np.setdiff1d(np.arange(len(centers)), order)
    return order

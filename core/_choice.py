"""Choosing k and the outlier share after the pass, from the summary alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._kernels.distances import nearest
from ._kernels.jit import Array
from ._kernels.threads import threads
from ._kernels.trimming import cutoff
from ._plots import plot_costs
from ._public_summary import Summary, summariser_of
from ._rows.parameters import checked_clusters, checked_fraction
from ._solver.lloyd import Objective
from ._solver.metrics import COSINE, EUCLIDEAN
from ._solver.moves import Moves, cheapest
from ._solver.points import Points
from ._summary.layer import Layer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARES = (0.0, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_ELBOW = 3.0  # how many times more an elbow gains than any later centre does
_LINE_GAIN = 3.0  # splitting rows along a single line gains less, times k
_GAP = 2.0  # the jump in distance that sets outliers apart


@dataclass(frozen=True, eq=False)
class Choice:
    """A grid of trimmed costs, and the pair that it suggests.

    Attributes:
        n_clusters: The suggested k, or None if there is no clear elbow.
        outlier_fraction: The suggested share, or None if no rows stand clearly apart.
        outlier_fractions: The shares of the grid.
        costs: `costs[i, k - 1]` is the trimmed cost of k clusters at `outlier_fractions[i]`.
    """

    n_clusters: int | None
    outlier_fraction: float | None
    outlier_fractions: tuple[float, ...] = field(repr=False)
    costs: Array = field(repr=False)

    def __str__(self) -> str:
        if self.n_clusters is None:
            return f"no clear elbow up to k = {self.costs.shape[1]}"
        if self.outlier_fraction is None:
            return f"k = {self.n_clusters}; no clear share, as the distances tail off without a gap"
        return f"k = {self.n_clusters}, outlier share {self.outlier_fraction:g}"

    def plot(self) -> Figure:
        """The cost against k, with one curve for each share. This needs matplotlib."""
        return plot_costs(self.costs, self.outlier_fractions, self.n_clusters, str(self))


class _Cell(NamedTuple):
    centers: Array
    weights: Array
    cost: float


def choose(
    summary: Summary,
    *,
    max_clusters: int | None = None,
    outlier_fractions: Sequence[float] = _SHARES,
) -> Choice:
    """Solve for every k up to `max_clusters`, by default the summary's own, and for every share.

    >>> rng, summary = np.random.default_rng(0), Summary(n_clusters=8, seed=0)
    >>> summary.add(rng.normal(size=(3000, 2)) + 20 * rng.integers(3, size=(3000, 1)))
    >>> summary.add(rng.normal(size=(30, 2)) * 1e4)
    >>> choose(summary)
    Choice(n_clusters=3, outlier_fraction=0.011)
    """
    if not isinstance(summary, Summary):
        raise TypeError(f"expected a Summary, such as model.summary, not {type(summary).__name__}")
    summariser = summariser_of(summary)
    state = summariser.state
    most = state.settings.n_clusters if max_clusters is None else checked_clusters(max_clusters)
    shares = tuple(sorted(set(map(checked_fraction, outlier_fractions))))
    if not shares or not summary.total_weight:
        raise ValueError(
            "there are no " + ("rows to choose from" if shares else "outlier_fractions")
        )
    with threads(summariser.n_threads):
        snapshot = state.snapshot()
        budgets = [state.budget(share, snapshot.points.weight) for share in shares]
        metric = COSINE if state.features.cosine else EUCLIDEAN
        goals = [Objective(snapshot.points, budget, metric=metric) for budget in budgets]
        grid = _solve_grid(goals, most, state.rng())
        costs = np.array([_costs(snapshot, *line) for line in zip(grid, goals, strict=True)])
        costs = np.minimum.accumulate(np.minimum.accumulate(costs, axis=0), axis=1)
        elbows = [line[k - 1] for line, c in zip(grid, costs, strict=True) if (k := _elbow(c))]
        # A large share hides whole clusters. A small one spends centres on single outliers.
        elbows = [found for found in elbows if found.weights.min() > found.weights.mean() / 100]
        elbows = elbows or [grid[-1][0]] * _is_one_blob(snapshot.sampled, grid[-1], costs[-1])
        if not elbows:
            return Choice(None, None, shares, costs)
        centers = max((found.centers for found in elbows), key=len)
        return Choice(len(centers), _share_apart(snapshot.sampled, centers), shares, costs)


def _solve_grid(goals: list[Objective], most: int, rng: np.random.Generator) -> list[list[_Cell]]:
    """Each cell starts from its neighbours: the one with a centre less, and the one above."""
    grid: list[list[_Cell]] = []
    for goal in reversed(goals):
        line: list[_Cell] = []
        for k in range(1, most + 1):
            moves = Moves(goal, k, rng)
            starts = [moves.reseeded(moves.objective.evaluate(cell.centers)) for cell in line[-1:]]
            starts += [moves.settled(above[k - 1].centers) for above in grid[-1:]]
            found = cheapest(moves.fresh(), *starts)
            line.append(_Cell(found.centers, found.weights, found.cost))
        grid.append(line)
    return grid[::-1]


def _costs(snapshot: Layer, line: list[_Cell], goal: Objective) -> Array:
    """Polished on the sample, which has the finer detail, unless a few wild rows make it stray."""
    exact = np.array([found.cost for found in line])
    fine = goal._replace(points=snapshot.sampled)
    sampled = np.array([fine.lloyd(fine.evaluate(cell.centers), 2).cost for cell in line])
    return sampled if np.allclose(sampled, exact, rtol=1 / 3, atol=0) else exact


def _elbow(costs: Array) -> int | None:
    """The last k whose gain stands out from all later ones, of which there must be two.

    Without clusters the cost falls as a power of k, so k times the fall in its logarithm is flat.
    """
    if not costs[-1]:
        return int(np.argmin(costs > 0)) + 1
    gains = -np.diff(np.log(costs)) * np.arange(2, len(costs) + 1)
    for k in range(len(costs) - 2, 1, -1):
        if gains[k - 2] > _ELBOW * max(gains[k - 1 :].max(), 0.1):
            return k
    return None


def _is_one_blob(sample: Points, line: list[_Cell], costs: Array) -> bool:
    """One cluster shows no elbow. It is known by small gains, and by outliers that stand apart."""
    gains = -np.diff(np.log(np.maximum(costs, 1e-300)))
    flat = (gains * np.arange(2, len(costs) + 1) < _LINE_GAIN).all()
    return bool(flat and _share_apart(sample, line[0].centers))


def _share_apart(sample: Points, centers: Array) -> float | None:
    """The share of the weight beyond the first gap in the distances, with a tenth to spare."""
    distances, total = np.sqrt(nearest(sample.rows, centers)[1]), sample.weight
    shares = 0.3 * 0.8 ** np.arange(40)
    radii = np.array([cutoff(distances, sample.weights, share * total) for share in shares])
    for inner, outer in zip(radii, radii[2:], strict=False):
        if outer > _GAP * inner:
            share = 1.1 * sample.weights[distances > _GAP * inner].sum() / total
            return round(float(share), 1 - math.floor(math.log10(share)))
    return 0.0 if radii[-1] <= 5 * radii[0] else None

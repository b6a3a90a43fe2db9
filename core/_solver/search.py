"""The one solver: penalty seeding, Local-search++ with penalties, then trimmed Lloyd."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest
from .._kernels.jit import Array
from .._kernels.trimming import cutoff, trim
from .lloyd import Solution, trimmed_lloyd
from .local_search import LocalSearch
from .points import Points
from .seeding import penalty_seeding

_N_CANDIDATES = 32
_FULL_EFFORT_WORK = 50_000_000
_GAIN = 1e-3  # a smaller share of the cost is not worth a search, nor a change of centres
# Θ over the squared radius, from one start to the next. A small Θ seeks dense clusters, and a
# large one covers more rows: which wins depends on the data.
_LADDER = (2.0, 0.5, 1.0, 0.25, 8.0)


class Effort(NamedTuple):
    n_starts: int  # fresh starts, unless the clusters prove clear sooner
    patience: int  # failed kicks in a row that end a search
    n_iterations: int  # Lloyd iterations at a time
    persists: bool = False  # whether a kick that succeeds renews the patience

    @classmethod
    def for_update(cls, n_new_rows: int) -> Effort:
        """An effort in proportion to what is new, so that frequent solves stay cheap."""
        patience = min(n_new_rows // 64, 8)
        return cls(n_starts=patience // 4, patience=patience, n_iterations=2 + patience // 2)

    def within(self, n_points: int, work: int) -> Effort:
        """Less effort for a handful of points, or if one pass takes very many multiply-adds."""
        share = min(1.0, _FULL_EFFORT_WORK / max(work, 1))
        n_starts, patience = (math.ceil(share * n) for n in (self.n_starts, self.patience))
        return self._replace(n_starts=n_starts, patience=min(patience, n_points // 3 + 1))

    def for_polish(self) -> Effort:
        return self._replace(n_starts=0, patience=self.patience // 4)


THOROUGH = Effort(n_starts=5, patience=12, n_iterations=30, persists=True)


def _is_flat(solution: Solution) -> bool:
    """Whether several centres explain so little of the spread that all local optima cost alike."""
    weights, offsets = solution.weights, solution.centers - solution.centers[0]
    offsets = offsets - weights @ offsets / weights.sum()
    return len(weights) > 2 and weights @ np.square(offsets).sum(axis=1) < solution.cost / 3


@dataclass
class Solver:
    """Searches for the centres of weighted points, leaving out `budget` of their weight."""

    points: Points
    n_clusters: int
    budget: float
    rng: np.random.Generator
    effort: Effort = THOROUGH
    clear: bool = field(default=False, init=False)  # whether the last search left no doubt
    _cutoff: float = field(default=np.inf, init=False)  # the last one seen, which speeds up Lloyd

    def solve(self, *warm: Array) -> Solution:
        """The best of a search from the best `warm` centres, and of searches from fresh seeds."""
        found = []
        self.effort = self.effort.within(self.points.size, self.points.rows.size * self.n_clusters)
        if warm:
            starts = [self._seed(centers, _LADDER[0]) for centers in warm]
            if len(starts) > 1:
                starts = [min(map(self.lloyd, starts), key=lambda other: other.cost).centers]
            found.append(self.search(starts[0]))
        for factor in islice(cycle(_LADDER), max(self.effort.n_starts, not warm)):
            if found and (self.clear or _is_flat(found[-1])):
                break
            found.append(self.search(self._seed(None, factor), factor))
        best = min(found, key=lambda other: other.cost * (1 if other is found[0] else 1 + _GAIN))
        self.clear &= found[-1].cost <= (1 + _GAIN) * best.cost
        return self.lloyd(best.centers, _GAIN / 100) if self.effort.persists else best

    def search(self, centers: Array, factor: float = _LADDER[0]) -> Solution:
        """Descend to a local optimum, and note whether the clusters are clear.

        A swap that loses at first can win once Lloyd has moved the neighbours, so the least
        harmful swaps are forced as kicks. Clusters are clear when one more centre would gain
        little, and the best kick would lose much.
        """
        best = self.lloyd(self._swap(centers, factor))
        if _is_flat(best):
            self.clear = False
            return best
        failures, kicks = 0, self._kicks(best)
        self.clear = not kicks
        while kicks and failures < self.effort.patience:
            for kicked in kicks[: self.effort.patience - failures]:
                trial = self.lloyd(kicked)
                failures += 1
                if trial.cost < best.cost:
                    if trial.cost < (1 - _GAIN) * best.cost and self.effort.persists:
                        failures = 0
                    best = trial
                    break
            kicks = self._kicks(best) if failures < self.effort.patience else kicks
            self.clear = not kicks
        return best

    def lloyd(self, centers: Array, tolerance: float = _GAIN / 4) -> Solution:
        return trimmed_lloyd(
            self.points, centers, self.budget, self.effort.n_iterations, tolerance, self._cutoff
        )

    def _seed(self, centers: Array | None, factor: float) -> Array:
        """`centers`, topped up to k. Θ follows the radius as seeds are added."""

        def penalty(distances: Array, _: float) -> float:
            return factor * cutoff(distances, self.points.weights, self.budget)

        points, k = self.points, self.n_clusters
        if centers is None:
            return penalty_seeding(points, k, penalty, self.rng)
        if len(centers) == k:
            return centers
        distances = nearest(points.rows, centers)[1]
        more = penalty_seeding(points, k - len(centers), penalty, self.rng, distances=distances)
        return np.vstack([centers, more])

    def _swap(self, centers: Array, factor: float) -> Array:
        """Local-search++, until a whole batch of candidates brings nothing."""
        search = LocalSearch(self.points, centers)
        penalty = np.inf
        for _ in range(self.n_clusters + 1 if self.effort.patience else 1):
            now = trim(search.distances[0] + self.points.spreads, self.points.weights, self.budget)
            self._cutoff = now.cutoff
            penalty = min(penalty, factor * now.cutoff)  # a rising Θ could undo swaps for ever
            candidates = search.sample(_N_CANDIDATES, penalty, self.rng)
            if not search.improve(candidates, penalty, now.cost / (8 * self.n_clusters)):
                break
        return search.centers

    def _kicks(self, solution: Solution) -> list[Array]:
        """The centres after each of the most promising swaps; none if the clusters are clear."""
        if solution.cost == 0:
            return []
        search = LocalSearch(self.points, solution.centers)
        penalty = self.rng.choice((1, 4, 16)) * solution.cutoff
        candidates = search.sample(_N_CANDIDATES, penalty, self.rng)
        adding, removing = search.prices(candidates, penalty)
        changes, typical = adding + removing, solution.cost / self.n_clusters
        changes[candidates.labels, np.arange(_N_CANDIDATES)] = np.inf  # Lloyd would undo these
        kicks: list[Array] = []
        for _ in range(min(4, len(changes))):
            center, candidate = divmod(int(changes.argmin()), changes.shape[1])
            if not kicks and -adding.min() < typical / 8:
                distances = search.distances_after(center, candidates.distances[:, candidate])
                if trim(distances, self.points.weights, self.budget).cost > solution.cost + typical:
                    return []
            changes[center] = changes[:, candidate] = np.inf
            kicks.append(solution.centers.copy())
            kicks[-1][center] = candidates.rows[candidate]
        return kicks

"""From a summary to centres, a radius and a cost, without the rows."""

import math

import numpy as np

from .._kernels.distances import nearest
from .._kernels.forms import Matrix, paired_distances
from .._kernels.jit import Array
from .._kernels.sums import dot
from .._solver.lloyd import Objective, Solution
from .._solver.metrics import EUCLIDEAN, Metric
from .._solver.moves import STRIDE, Moves
from .._solver.search import Effort, search
from .._solver.ward import thinned
from .layer import Layer

_WIDEST = 16.0  # representatives hide the tail of the squared distances, but by less than this
_LOYALTY = 0.005  # the share of the cost that a fresh start must save, to replace a warm one


class Coordinator:
    """Starts on a layer's representatives, and goes on with its sample.

    The sample has the finer detail, but the representatives have exact weights and means. So
    the sample moves a centre only for a gain beyond its own noise.
    """

    def __init__(
        self, layer: Layer, budget: float, rng: np.random.Generator, metric: Metric = EUCLIDEAN
    ) -> None:
        self._layer, self._rng = layer, rng
        self._coarse = Objective(layer.points, budget, metric=metric)
        self._fine = self._coarse._replace(points=layer.sampled)

    def solve(self, n_clusters: int, effort: Effort, warm: Matrix | None = None) -> Solution:
        coarse, level = self._coarse, self._layer.level
        if warm is not None and len(warm) > n_clusters:
            warm = thinned(coarse.points, coarse.evaluate(warm), n_clusters)
        rough = None if effort.fresh or warm is None else coarse.evaluate(warm)
        if rough is not None and np.count_nonzero(rough.weights) == n_clusters:
            warm = None
        else:
            rough = self._fresh(n_clusters)
        # One outlier too many in the sample would drag a centre far off. Exact weights say how far.
        fine = self._fine._replace(ceiling=_WIDEST * rough.cutoff if level else np.inf)
        start = self._start(fine, rough.centers, warm) if level or warm is not None else rough
        noise = self._noise(fine, start)
        found = search(fine, start, n_clusters, effort, self._rng, noise)
        if not coarse.budget and level:
            found = found._replace(cutoff=self._farthest(found.centers))
        if self._layer.sample.whole:
            return found
        moved = paired_distances(found.centers[:1], rough.centers[:1])[0] > 1e-20 * found.cutoff
        return self._corrected(found, noise * moved)

    def _fresh(self, n_clusters: int) -> Solution:
        coarse, part = self._coarse, self._coarse.part(max(1024, 16 * n_clusters), self._rng)
        rough = Moves(part, n_clusters, self._rng).fresh()
        return rough if part is coarse else coarse.lloyd(coarse.evaluate(rough.centers), 1)

    def _start(self, fine: Objective, fresh: Array, warm: Array | None) -> Solution:
        """The better of the two on the sample. Of a large one, a third takes the first steps."""
        k, size = len(fresh), fine.points.size
        part = fine.part(size // 3, self._rng) if size > 140 * k and fine.work(k) > 1e8 else fine
        best = part.evaluate(fresh)
        noise = self._noise(fine, best) if part is fine else _chance_gain(part, best)
        own = None if warm is None else part.evaluate(warm)
        loyalty = _LOYALTY * self._layer.sample.whole
        if own and own.cost * (1 - loyalty) < best.cost and np.count_nonzero(own.weights) >= k:
            best = own
        elif self._layer.level:  # the first steps from the representatives gain more than it seems
            best = part.lloyd(best, 3, 5e-3, STRIDE, noise)
        return best if part is fine else fine.evaluate(best.centers)

    def _noise(self, fine: Objective, solution: Solution) -> float:
        share = 1e-4 * bool(self._layer.level) if self._layer.sample.whole else 1.0  # of coding
        return share * _chance_gain(fine, solution)

    def _corrected(self, found: Solution, optimism: float) -> Solution:
        """With the cost of all the rows, not of the sample.

        The representatives tell how much the sample happens to favour cheap cells. Centres that
        were fitted to the sample also seem better on it than they are.
        """
        points, sample = self._layer.points, self._layer.sample
        costs = np.minimum(self._coarse.evaluate(found.centers).distances, found.cutoff)
        missed = dot(points.weights, costs) - dot(self._fine.points.weights, costs[sample.owners])
        return found._replace(cost=max(found.cost + missed, 0.0) + optimism)

    def _farthest(self, centers: Array) -> float:
        """A squared distance that no row exceeds, sampled or not."""
        distances = nearest(self._layer.points.rows, centers)[1]
        bound = float((np.sqrt(distances) + self._layer.reaches).max() ** 2 * (1 + 1e-9))
        if not self._layer.sample.whole:
            return bound
        rows = self._fine.points.rows
        rounding = self._layer.sample.steps * math.sqrt(rows.shape[1]) * self._layer.level / 2
        return min(bound, float((np.sqrt(nearest(rows, centers)[1]) + rounding).max() ** 2))


def _chance_gain(sample: Objective, solution: Solution) -> float:
    """The most that a sample's own means should seem to gain over the true ones."""
    shares = solution.kept / np.maximum(solution.weights, 1e-300)[solution.labels]
    costs = np.minimum(solution.distances, solution.cutoff)
    variance = dot(shares * sample.points.weights, costs)
    return variance * (1 + 2 / math.sqrt(len(solution.centers)))

"""From a summary to centres, a radius and a cost, without the rows.

A layer describes its rows twice. The representatives have exact weights and means, but they blur
the borders between clusters and hide the tail of the distances. The sample shows both, but it is
noisy. So the `Coordinator` uses each for what it does well:

1. Find rough centres on the representatives: from new seeds, or from the last solve's centres,
   which are called the warm start.
2. Choose where to start on the sample: from the rough centres, or from the warm ones.
3. Search on the sample. The centres leave their start only for a gain beyond the sample's noise.
4. Turn the cost on the sample into that of all the rows. If no row may be left out, raise the
   cutoff to cover the rows that the sample lacks.

Until a layer is first reduced, its rows are both its representatives and its sample. Then there
is no noise, and nothing to do in step 4.
"""

import math

import numpy as np

from .._kernels.distances import nearest
from .._kernels.forms import Matrix, paired_distances
from .._kernels.jit import Array
from .._kernels.sums import dot
from .._solver.lloyd import STRIDE, Objective, Solution
from .._solver.metrics import EUCLIDEAN, Metric
from .._solver.moves import Moves
from .._solver.search import Effort, search
from .._solver.ward import thinned
from .layer import Layer

# Fresh centres are found on a part of the representatives, of the larger of these two sizes. A
# smaller part is quicker, but likelier to miss a small cluster, which the search must then find.
_FRESH_PART_SIZE = 1024
_FRESH_PART_POINTS_PER_CLUSTER = 16

# The ceiling on the sample is this many times the representatives' cutoff. They hide the tail of
# the distances, but by less than this. A lower ceiling would cut off true inliers, and a higher
# one would let farther outliers pull a centre.
_CEILING_FACTOR = 16.0

# The start is chosen on a third of a large sample, since its first steps need no fine detail.
_START_PART_DIVISOR = 3
# With fewer rows than this for each cluster, that third would be too noisy to start from.
_LARGE_SAMPLE_ROWS_PER_CLUSTER = 140
# With less work than this in a Lloyd iteration, drawing the third would save next to no time.
_LARGE_SAMPLE_WORK = 1e7

# The share of the cost that a fresh start must save to replace a warm one. Without it, centres
# would jump between optima of like cost from one read to the next. More keeps stale ones longer.
_LOYALTY = 0.005
# The first steps on the sample undo the representatives' blur. They are few and have a loose
# tolerance, since the search goes on from them with the effort's own.
_FIRST_ITERATIONS = 4
_FIRST_TOLERANCE = 4e-3

# A sample that has every row errs only by its coding in one byte a value. It is given this share
# of the noise of a true sample: enough to keep exact means from moving to those of rounded rows.
_CODING_NOISE_SHARE = 1e-4
# A centre within this share of the cutoff of where it was has moved only by rounding.
_UNMOVED_SHARE = 1e-20
# A bound on the distances is raised by this share, so that rounding leaves no row outside it.
_ROUNDING_MARGIN = 1e-9
# The weight of an empty cluster is raised to this, so that dividing by it gives 0 and not NaN.
_LEAST_WEIGHT = 1e-300


class Coordinator:
    """Solves one layer, with `budget` of its weight left out, by the steps above."""

    def __init__(
        self, layer: Layer, budget: float, rng: np.random.Generator, metric: Metric = EUCLIDEAN
    ) -> None:
        self._layer = layer
        self._budget = budget
        self._rng = rng
        self._is_reduced = layer.level > 0
        self._sample_points = layer.sampled
        self._on_representatives = Objective(layer.points, budget, metric=metric).for_many_passes()

    def solve(self, n_clusters: int, effort: Effort, warm: Matrix | None = None) -> Solution:
        """At most `n_clusters` centres. `warm` holds those of an earlier solve, if there was one.

        The cost and the cutoff are for all the rows. The arrays for points are for the sample.
        """
        if warm is not None and len(warm) > n_clusters:
            crowded = self._on_representatives.step_at(warm)
            warm = thinned(self._layer.points, crowded, n_clusters)

        rough = self._warm_if_enough(warm, n_clusters, effort)
        if rough is None:
            rough = self._fresh(n_clusters, effort)
        else:
            warm = None  # the rough centres are the warm ones, so there is no choice of start

        on_sample = self._sample_objective(rough)
        if self._is_reduced or warm is not None:
            start = self._start(on_sample, rough.centers, warm)
        else:
            start = rough  # the sample is the representatives, so it is evaluated already

        noise = self._noise(on_sample, start)
        solution = search(on_sample, start, n_clusters, effort, self._rng, noise)

        if self._budget == 0 and self._is_reduced:
            # No row may be an outlier, not even one that the sample lacks.
            solution = solution._replace(cutoff=self._distance_bound(solution.centers))
        if not self._layer.sample.whole:
            solution = solution._replace(cost=self._cost_of_all_rows(solution, rough, noise))
        return solution

    def _warm_if_enough(
        self, warm: Matrix | None, n_clusters: int, effort: Effort
    ) -> Solution | None:
        """The warm centres on the representatives, or None if a fresh start is needed.

        It is needed even at the least effort if a cluster is missing or empty, since Lloyd never
        moves a centre that has no points.
        """
        if warm is None or effort.fresh:
            return None
        solution = self._on_representatives.evaluate(warm)
        if solution.n_occupied != n_clusters:
            return None
        return solution

    def _fresh(self, n_clusters: int, effort: Effort) -> Solution:
        """A solution on the representatives, from new seeds."""
        objective = self._on_representatives
        part_size = max(_FRESH_PART_SIZE, _FRESH_PART_POINTS_PER_CLUSTER * n_clusters)
        part = objective.part(part_size, self._rng)
        moves = Moves(part, n_clusters, self._rng, effort.settling)
        step = moves.fresh(spare_share=effort.spare_share)
        if part is objective:
            return objective.taken(step)
        # One step takes the centres from the part's noisy means to exact ones.
        return objective.lloyd(objective.evaluate(step.centers), n_iterations=1)

    def _sample_objective(self, rough: Solution) -> Objective:
        """The objective on the sample, with a ceiling on the distances that pull a centre.

        By chance, the sample may hold more outliers than the budget covers, and one of them would
        drag a centre far off. The representatives' weights are exact, so their cutoff is a guide.
        """
        if not self._is_reduced:
            return self._on_representatives
        ceiling = _CEILING_FACTOR * rough.cutoff
        if self._budget == 0:  # then no row is an outlier, however far out it is
            ceiling = np.inf
        on_sample = self._on_representatives._replace(points=self._sample_points, ceiling=ceiling)
        return on_sample.for_many_passes()

    def _start(self, on_sample: Objective, rough_centers: Array, warm: Array | None) -> Solution:
        """Where the search starts on the sample: at the warm centres, or near the rough ones."""
        n_centers = len(rough_centers)
        part = self._part_for_start(on_sample, n_centers)
        rough = part.evaluate(rough_centers)
        incumbent = None if warm is None else part.evaluate(warm)

        start = rough
        if incumbent is not None and self._keeps_warm(incumbent, rough):
            start = incumbent
        elif self._is_reduced:
            # The first steps from the representatives gain more than they seem to, so the search
            # might stop short of them. A part is noisy even where the sample has every row.
            noise = self._noise(part, rough) if part is on_sample else _chance_gain(part, rough)
            step = part.step_from(rough)
            if step.gain > noise:
                step = part.approach(step, _FIRST_ITERATIONS, _FIRST_TOLERANCE, STRIDE)
                return part.taken(step) if part is on_sample else on_sample.evaluate(step.centers)

        if part is on_sample:
            return start
        return on_sample.evaluate(start.centers)

    def _part_for_start(self, on_sample: Objective, n_centers: int) -> Objective:
        """A part of a large sample, or all of a small one."""
        n_rows = on_sample.points.size
        has_rows_to_spare = n_rows > _LARGE_SAMPLE_ROWS_PER_CLUSTER * n_centers
        if has_rows_to_spare and on_sample.work(n_centers) > _LARGE_SAMPLE_WORK:
            return on_sample.part(n_rows // _START_PART_DIVISOR, self._rng)
        return on_sample

    def _keeps_warm(self, warm: Solution, rough: Solution) -> bool:
        """Whether the warm centres are the better start: as cheap, and with as many clusters."""
        # Unless the sample has every row, the warm centres are favoured already: they were fitted
        # to much the same sample, and the rough ones were not.
        loyalty = _LOYALTY if self._layer.sample.whole else 0.0
        is_cheaper = warm.cost * (1 - loyalty) < rough.cost
        return is_cheaper and warm.n_occupied >= len(rough.centers)

    def _noise(self, on_sample: Objective, solution: Solution) -> float:
        """The cost that centres could save on the sample while saving none on the true rows."""
        if not self._layer.sample.whole:
            return _chance_gain(on_sample, solution)
        if self._is_reduced:
            return _CODING_NOISE_SHARE * _chance_gain(on_sample, solution)
        return 0.0

    def _cost_of_all_rows(self, solution: Solution, rough: Solution, noise: float) -> float:
        """The cost of `solution` on the sample, corrected for the sample's two kinds of luck."""
        # The sample may happen to favour the rows of cheap representatives. Costing these once by
        # their exact weights, and once by the weights of their sampled rows, tells by how much.
        on_representatives = self._on_representatives.evaluate(solution.centers)
        distances = np.minimum(on_representatives.distances, solution.cutoff)
        by_exact_weights = dot(self._layer.points.weights, distances)
        by_sampled_weights = dot(self._sample_points.weights, distances[self._layer.sample.owners])
        shortfall = by_exact_weights - by_sampled_weights
        cost = np.maximum(solution.cost + shortfall, 0.0)

        # Centres that were fitted to the sample seem better on it than they are. A Lloyd step moves
        # all the centres, so the first one is taken to tell whether they have left the rough ones.
        shift = paired_distances(solution.centers[:1], rough.centers[:1])[0]
        if shift > _UNMOVED_SHARE * solution.cutoff:
            cost += noise
        return cost

    def _distance_bound(self, centers: Array) -> float:
        """A squared distance from the centres that no row exceeds, sampled or not."""
        layer = self._layer
        # A representative's rows lie in each of its balls, so the closest bound holds.
        radii = np.min([cover.bounds(centers) for cover in layer.covers], axis=0)
        bound_by_covers = float(radii.max() ** 2 * (1 + _ROUNDING_MARGIN))
        if not layer.sample.whole:
            return bound_by_covers

        # With every row in the sample, only the coding is in doubt. Each reduction codes the rows
        # again, and may shift each value by half a step.
        rows = self._sample_points.rows
        coding_errors = layer.sample.steps * math.sqrt(rows.shape[1]) * layer.level / 2
        _, distances = nearest(rows, centers)
        radii = np.sqrt(distances) + coding_errors
        bound_by_sample = float(radii.max() ** 2)
        return min(bound_by_covers, bound_by_sample)


def _chance_gain(on_sample: Objective, solution: Solution) -> float:
    """The most that a sample's own means should seem to gain over the true ones.

    A cluster's sampled mean misses its true mean. Moving the centre there seems to save the
    cluster's weight times the square of that error, whose expected value is the mean's variance.
    """
    cluster_weights = np.maximum(solution.weights, _LEAST_WEIGHT)
    shares_of_cluster = solution.kept / cluster_weights[solution.labels]
    expected_gain = dot(shares_of_cluster * on_sample.points.weights, solution.capped_distances)
    return with_margin(expected_gain, len(solution.centers))


def with_margin(expected_gain: float, n_clusters: int) -> float:
    """A sum over k clusters varies by about 1 / √k of itself. Twice that is allowed for."""
    return expected_gain * (1 + 2 / math.sqrt(n_clusters))

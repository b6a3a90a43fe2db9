"""Choosing k and the outlier share after the pass, from the summary alone.

The summary is solved for each k and each share, which gives a grid with one cost curve for each
share. An elbow in a curve suggests k. A gap in the distances from those k centres then suggests
the share. `docs/choosing.md` states the rule for users.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._kernels.distances import nearest
from ._kernels.forms import dense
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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The default shares of the grid. Each is about twice the last, and costs one more curve of solves.
_SHARES = (0.0, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)

# The centres of each cell get this many Lloyd iterations on the sample. They start close to their
# means, and each iteration is a pass over the sample for every cell of the grid.
_POLISH_ITERATIONS = 2
# The sample's costs are used if they all lie within this share of the representatives' costs. A
# tighter bound would refuse ordinary sampling noise, and a looser one would let wild rows through.
_SAMPLE_TOLERANCE = 1 / 3

# At an elbow, a centre gains this many times more than any later centre does. A lower ratio takes
# the noise of quick solves for elbows, and a higher one misses clusters that overlap.
_ELBOW_RATIO = 3.0
# The later gains count as at least this, so that a tiny gain is no elbow beside even tinier ones.
_MIN_LATER_GAIN = 0.1
# An elbow must be followed by this many values of k, since a single one may gain little by chance.
_MIN_LATER_CENTERS = 2
# An elbow is ignored if its mean cluster is this many times as heavy as its lightest, which is then
# likely a few outliers. A lower ratio would also refuse small true clusters.
_MAX_WEIGHT_RATIO = 100
# Splitting rows that lie evenly along a line gains at most 4 ln 2, or 2.8, and splitting a blob in
# more dimensions gains less. A gain beyond this shows that there is more than one blob.
_MAX_BLOB_GAIN = 3.0
# The rows are no blob if the largest k costs under this share of what it would on a blob of their
# variances. It is below 1, as few rows or skewed ones cost somewhat less than the theory says.
_MIN_SHARE_OF_BLOB_COST = 0.8
# Wider rows are spared that test, as it needs their covariance matrix.
_MAX_COVARIANCE_WIDTH = 1024
# This takes the place of a cost of 0, which has no logarithm.
_TINY_COST = 1e-300

# The search for a gap measures the radius that leaves out each of these shares of the weight. They
# run from 30%, which is more than the grid's largest share, down to 1 row in 20,000.
_TAIL_SHARES = 0.3 * 0.8 ** np.arange(40)
# There is a gap where the radius grows by `_GAP_RATIO` within `_GAP_STEPS` of those shares, which
# is while about a third of the remaining tail passes. A lower ratio, or more steps, would find
# gaps in a smooth heavy tail. A higher ratio would miss outliers that lie near the clusters.
_GAP_RATIO = 2.0
_GAP_STEPS = 2
# The suggested share has a tenth to spare. One outlier too many among the inliers pulls a centre
# away, whereas a few inliers too many among the outliers do little harm.
_SHARE_MARGIN = 1.1
# The share is an estimate from a sample, so more significant digits would say nothing.
_SHARE_DIGITS = 2
# With no gap, the rows are clean if the last radius is at most this many times the first. For a
# normal distribution the ratio is about 4 in one dimension, and less in more.
_SHORT_TAIL_RATIO = 5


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
    """What the grid keeps of a solution. The labels and distances would take too much memory."""

    centers: Array
    weights: Array
    cost: float


_Curve = list[_Cell]  # the cells of one share, for k = 1, 2, ...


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
    if max_clusters is None:
        max_clusters = state.settings.n_clusters
    else:
        max_clusters = checked_clusters(max_clusters)
    shares = tuple(sorted({checked_fraction(share) for share in outlier_fractions}))
    if not shares:
        raise ValueError("there are no outlier_fractions")
    if not summary.total_weight:
        raise ValueError("there are no rows to choose from")

    with threads(summariser.n_threads):
        snapshot = state.snapshot().seen()
        sample = snapshot.sampled
        metric = COSINE if state.features.cosine else EUCLIDEAN
        budgets = [state.budget(share, snapshot.points.weight) for share in shares]
        objectives = [Objective(snapshot.points, budget, metric=metric) for budget in budgets]

        grid = _solve_grid(objectives, max_clusters, state.rng())
        costs = _grid_costs(grid, objectives, sample)
        centers = _suggested_centers(grid, costs, sample, shares[-1])
        if centers is None:
            return Choice(None, None, shares, costs)
        return Choice(len(centers), _suggested_share(sample, centers), shares, costs)


def _solve_grid(
    objectives: list[Objective], max_clusters: int, rng: np.random.Generator
) -> list[_Curve]:
    """Return a curve for each objective. The objectives come in order of growing share.

    The largest share is solved first, since outliers disturb it least. Each curve then helps to
    solve the next.
    """
    grid = []
    previous_curve = None
    for objective in reversed(objectives):
        curve = _solve_curve(objective, max_clusters, previous_curve, rng)
        grid.append(curve)
        previous_curve = curve
    return grid[::-1]


def _solve_curve(
    objective: Objective, max_clusters: int, previous_curve: _Curve | None, rng: np.random.Generator
) -> _Curve:
    """Solve for each k, both afresh and from the neighbouring cells, and keep the cheapest."""
    curve: _Curve = []
    for k in range(1, max_clusters + 1):
        moves = Moves(objective, k, rng)
        from_neighbours = []
        if curve:
            one_center_fewer = objective.step_at(curve[-1].centers)
            from_neighbours.append(moves.reseeded(one_center_fewer))
        if previous_curve is not None:
            from_neighbours.append(moves.settled(previous_curve[k - 1].centers))
        best = objective.taken(cheapest(moves.fresh(), *from_neighbours))
        curve.append(_Cell(best.centers, best.weights, best.cost))

    # A cluster that was found late would show as an elbow there, so it is handed down.
    for k in range(max_clusters - 1, 0, -1):
        thinned = Moves(objective, k, rng).thinned_from(curve[k].centers)
        best = objective.taken(thinned)
        if best.cost < curve[k - 1].cost:
            curve[k - 1] = _Cell(best.centers, best.weights, best.cost)
    return curve


def _grid_costs(grid: list[_Curve], objectives: list[Objective], sample: Points) -> Array:
    """Return the costs of the grid, with a row for each share and a column for each k."""
    pairs = zip(grid, objectives, strict=True)
    costs = np.array([_curve_costs(curve, objective, sample) for curve, objective in pairs])
    # A larger share or a larger k can always do as well, so any rise is a quick solve's bad luck.
    costs = np.minimum.accumulate(costs, axis=0)
    return np.minimum.accumulate(costs, axis=1)


def _curve_costs(curve: _Curve, objective: Objective, sample: Points) -> Array:
    """Return a curve's costs on the sample if they are plausible, or else on the representatives.

    The sample has the finer detail, but a few wild rows can throw its estimate far off.
    """
    on_sample = objective._replace(points=sample)
    sample_costs = np.empty(len(curve))
    for index, cell in enumerate(curve):
        start = on_sample.evaluate(cell.centers)
        sample_costs[index] = on_sample.lloyd(start, _POLISH_ITERATIONS).cost

    representative_costs = np.array([cell.cost for cell in curve])
    if np.allclose(sample_costs, representative_costs, rtol=_SAMPLE_TOLERANCE, atol=0):
        return sample_costs
    return representative_costs


def _suggested_centers(
    grid: list[_Curve], costs: Array, sample: Points, largest_share: float
) -> Array | None:
    """Return the centres at the largest sound elbow of any curve, or None if no k stands out.

    A share that is too large hides whole clusters, which is why the largest elbow wins. A share
    that is too small spends centres on outliers, which is why tiny clusters rule an elbow out.
    """
    elbow_centers = []
    for curve, curve_costs in zip(grid, costs, strict=True):
        k = _elbow(curve_costs)
        if k is not None and _has_no_tiny_cluster(curve[k - 1]):
            elbow_centers.append(curve[k - 1].centers)
    if elbow_centers:
        return max(elbow_centers, key=len)

    # A single cluster shows no elbow. Look for it under the largest share.
    single_center = grid[-1][0].centers
    if _is_one_blob(sample, single_center, costs[-1], largest_share):
        return single_center
    return None


def _has_no_tiny_cluster(cell: _Cell) -> bool:
    return bool(cell.weights.min() > cell.weights.mean() / _MAX_WEIGHT_RATIO)


def _gains(costs: Array) -> Array:
    """Return the gain of the k-th centre, for k = 2, 3, ...: k times the fall in log cost.

    Without clusters the cost falls as a power of k, so these gains are about level.
    """
    falls = -np.diff(np.log(costs))
    return falls * np.arange(2, len(costs) + 1)


def _elbow(costs: Array) -> int | None:
    """Return the last k whose gain stands out from all later ones, if there is such a k."""
    if costs[-1] == 0:
        # The fewest centres that fit the inliers exactly need no further evidence.
        return int(np.argmax(costs == 0)) + 1

    gains = _gains(costs)
    for k in range(len(costs) - _MIN_LATER_CENTERS, 1, -1):
        position = k - 2  # the gains start at k = 2
        best_later_gain = max(gains[position + 1 :].max(), _MIN_LATER_GAIN)
        if gains[position] > _ELBOW_RATIO * best_later_gain:
            return k
    return None


def _is_one_blob(sample: Points, single_center: Array, costs: Array, left_out: float) -> bool:
    """Return whether further centres gain as little as on a blob, while some outliers stand apart.

    The costs leave out the share `left_out`.
    """
    gains = _gains(np.maximum(costs, _TINY_COST))
    if not (gains < _MAX_BLOB_GAIN).all():
        return False
    share = _suggested_share(sample, single_center)
    if share is None or share == 0:
        return False
    if single_center.shape[1] > _MAX_COVARIANCE_WIDTH:
        return True
    # Clusters of many sizes give no large gain either, but their gains add up to more.
    variances = _principal_variances(sample, single_center, left_out)
    blob_cost = costs[0] * _share_left_on_a_blob(variances, len(costs))
    return bool(costs[-1] >= _MIN_SHARE_OF_BLOB_COST * blob_cost)


def _principal_variances(sample: Points, single_center: Array, left_out: float) -> Array:
    """Return the inliers' variances along those of their principal axes that have any."""
    _, distances = nearest(sample.rows, single_center)
    largest_kept = cutoff(distances, sample.weights, left_out * sample.weight)
    inliers = np.flatnonzero(distances <= largest_kept)
    rows = dense(sample.rows_at(inliers))
    covariance = np.cov(rows.T, aweights=sample.weights[inliers], bias=True)
    variances = np.linalg.eigvalsh(np.atleast_2d(covariance))
    return variances[variances > 0]


def _share_left_on_a_blob(variances: Array, k: int) -> float:
    """Return the least share of its cost that k centres leave of a normal blob.

    This is Shannon's rate-distortion bound. The centres are spent on the longest axes, and bring
    them down to one level of variance.
    """
    if not len(variances):
        return 0.0
    logs = np.log(np.sort(variances)[::-1])
    n_axes = np.arange(1, len(logs) + 1)
    level = np.exp((logs.cumsum() - 2 * math.log(k)) / n_axes).max()
    return float(np.minimum(variances, level).sum() / variances.sum())


def _suggested_share(sample: Points, centers: Array) -> float | None:
    """Return the share of the weight beyond the first gap in the distances, with some to spare.

    With no gap, that is 0 if the tail of the distances is short, and None if it is long.
    """
    _, squared_distances = nearest(sample.rows, centers)
    distances = np.sqrt(squared_distances)
    total_weight = sample.weight
    radii = [cutoff(distances, sample.weights, share * total_weight) for share in _TAIL_SHARES]

    for inner_radius, outer_radius in zip(radii, radii[_GAP_STEPS:], strict=False):
        threshold = _GAP_RATIO * inner_radius
        if outer_radius > threshold:
            outlier_weight = sample.weights[distances > threshold].sum()
            return _rounded(float(_SHARE_MARGIN * outlier_weight / total_weight))

    tail_is_short = radii[-1] <= _SHORT_TAIL_RATIO * radii[0]
    return 0.0 if tail_is_short else None


def _rounded(share: float) -> float:
    exponent = math.floor(math.log10(share))
    return round(share, _SHARE_DIGITS - 1 - exponent)

"""From a summary to the detector's scorer."""

import numpy as np

from .._kernels.jit import Array
from .._kernels.sums import totals
from .._kernels.threads import threads
from .._rows.units import Units
from .._solver.lloyd import Solution
from .._solver.points import Points
from .._solver.search import UPDATE
from .._summary.coordinator import Coordinator
from .._summary.state import State
from .._summary.summariser import Summariser
from .blend import Blend
from .landscape import Landscape
from .scorer import Scorer
from .tail import Tail
from .threshold import Threshold

MOST_CLUSTERS = 32  # half or twice as many rank rows about as well
_FEWEST_CLUSTERS = 2
_ROWS_FOR_A_CLUSTER = 16  # with fewer, a cluster's spread is mostly noise
_TRIMMED_SHARE = 0.1  # so that anomalies up to this share earn no cluster, unless they are dense
# The clusters need only cover the rows, so the search for the best ones is left out.
_EFFORT = UPDATE._replace(n_rounds=0, tolerance=0.1)

# Scores start after this many rows. Rows that are nearly all alike say little of what is usual.
_WARM_UP_ROWS = 20
_WARM_UP_ROWS_IF_ALIKE = 100

# Each spread is drawn to the mean one by the weight of this many rows, or a cluster of a few
# would make its neighbours odd. It is also at least so much for each column, in squared units.
_PRIOR_ROWS = 2
_LEAST_SPREAD = 1e-5


def survey(summariser: Summariser, n_new_rows: int) -> Scorer | None:
    """A scorer by every row so far; None while too few are held, and too few are new."""
    state = summariser.state
    if not state.clock:
        return None
    with threads(summariser.n_threads):
        return _scorer(state, n_new_rows, summariser.n_threads)


def _scorer(state: State, n_new_rows: int, n_threads: int | None) -> Scorer | None:
    snapshot = state.snapshot()
    layer = snapshot.raw
    sample = layer.sampled
    total_weight = layer.points.weight
    # As many rows of equal weight would say as much as the sample does.
    n_rows = 1 / float(np.square(sample.weights / total_weight).sum())
    units = snapshot.view.units
    assert units is not None
    if max(round(n_rows), n_new_rows) < _warm_up_rows(sample, units):
        return None

    n_clusters = min(_FEWEST_CLUSTERS + round(n_rows) // _ROWS_FOR_A_CLUSTER, MOST_CLUSTERS)
    coordinator = Coordinator(snapshot.seen(), _TRIMMED_SHARE * total_weight, state.rng())
    solution = coordinator.solve(n_clusters, _EFFORT)
    ordinary = _ordinary(sample, units)
    landscape = _landscape(solution, ordinary, units, total_weight, n_rows)

    # The sampled rows are measured as later ones will be, with their gaps.
    features = snapshot.view.judged(state.features)
    measures = landscape.measure(features.without_unjudged(sample.rows))
    blend = Blend.fitted(measures, sample.weights, total_weight)
    squares = blend.squared_score(measures.remoteness, measures.oddness)
    share = state.settings.outlier_fraction
    threshold = Threshold.fitted(squares[ordinary], sample.weights[ordinary], share)
    return Scorer(landscape, blend, threshold, features, n_threads)


def _warm_up_rows(sample: Points, units: Units) -> int:
    n_varied = (np.abs(sample.rows - units.origins) > 0).any(axis=1).sum()
    return _WARM_UP_ROWS if n_varied >= _WARM_UP_ROWS / 2 else _WARM_UP_ROWS_IF_ALIKE


def _ordinary(sample: Points, units: Units) -> Array:
    """Whether each row is not among those that stand apart, as a burst or a glitch does.

    Those neither raise the threshold, nor earn a cluster that would make their like ordinary.
    """
    squares = np.square(units.applied(sample.rows), dtype=float)
    distances = np.sqrt(np.nansum(squares, axis=1))
    return np.asarray(distances < Tail.of(distances, sample.weights).start_of_those_apart())


def _landscape(
    solution: Solution, ordinary: Array, units: Units, total_weight: float, n_rows: float
) -> Landscape:
    n_clusters, width = solution.centers.shape
    kept_shares = np.where(ordinary, solution.kept, 0.0) / total_weight
    clusters = totals(solution.labels, kept_shares, solution.distances, n_clusters)
    prior_share = _PRIOR_ROWS / n_rows
    prior_cost = prior_share * clusters.costs.sum()
    spreads = (clusters.costs + prior_cost) / (clusters.weights + prior_share)
    spreads += _LEAST_SPREAD * max(width, 1)
    shares = clusters.weights / clusters.weights.sum()
    held = shares > 0
    n_rows = max(n_rows, _WARM_UP_ROWS)
    return Landscape(units, solution.centers[held], shares[held], spreads[held], n_rows)

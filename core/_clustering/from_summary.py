"""From a summary to a clustering."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.forms import Matrix, join_rows
from .._kernels.jit import Array
from .._kernels.rows import doubles
from .._kernels.threads import threads
from .._rows.features import Features
from .._rows.units import Units
from .._solver.lloyd import Solution
from .._solver.metrics import COSINE, EUCLIDEAN
from .._solver.search import THOROUGH, Effort
from .._summary.coordinator import Coordinator
from .._summary.state import Snapshot
from .._summary.summariser import Summariser
from .._summary.view import View
from .labels import heirs_of_labels
from .result import Clustering, centers_as_given, centers_in, clustering_of

# No centre can save most of a short text's cost, so on sparse rows gains this many times smaller
# still matter.
_SPARSE_FINENESS = 50
# A view rounds to single precision. The radius grows by this share, so that the rows which set it
# are not flagged when a labeller measures them in double precision.
_ROUNDING = 1e-5
# A share of a constant that is a thousand times what counts as its rounding.
_VISIBLE_ROUNDING = 2.0**-38


class Solved(NamedTuple):
    clustering: Clustering
    snapshot: Snapshot | None = None  # what was solved, with its gaps filled; None with no rows
    solution: Solution | None = None  # on its sample
    label_of: Array | None = None  # each of the solution's centres, unless `init` was given


def solve(
    summariser: Summariser,
    n_clusters: int | None = None,
    outlier_fraction: float | None = None,
    effort: Effort = THOROUGH,
    previous: Clustering | None = None,
    init: Clustering | None = None,
) -> Solved:
    """Cluster the summary's rows, by default as it was set up.

    The search starts from a `previous` clustering too, and its labels carry over. So do those of
    `init`, the centres that the user gave.
    """
    state = summariser.state
    features = state.features
    if not state.buffer.size and not state.history.weight:
        return Solved(init or empty_clustering(summariser))
    if n_clusters is None:
        n_clusters = state.settings.n_clusters
    if outlier_fraction is None:
        outlier_fraction = state.settings.outlier_fraction
    if features.sparse:
        tolerance = max(effort.tolerance / _SPARSE_FINENESS, THOROUGH.tolerance)
        effort = effort._replace(tolerance=tolerance)

    with threads(summariser.n_threads):
        snapshot = state.snapshot()
        view = snapshot.view
        filled = snapshot.raw.seen_in(view.filling)
        layer = filled.seen_in(view)
        last_centers = _centers_seen(previous, features, view)
        budget = state.budget(outlier_fraction, layer.points.weight)
        metric = COSINE if features.cosine else EUCLIDEAN
        coordinator = Coordinator(layer, budget, state.rng(), metric)
        solution = coordinator.solve(n_clusters, effort, last_centers)

    # Put the centres in the order of their labels, and in the user's units.
    order = solution.by_weight()
    centers = solution.centers
    if view.units is not None:
        centers = view.restored_exactly(solution, filled.sampled)
    centers = features.unscaled(centers[order])
    weights = solution.weights[order]
    if last_centers is not None:
        given_centers = _centers_seen(init, features, view)
        age = state.clock / max(state.memory, 1)
        heirs = heirs_of_labels(solution.centers[order], last_centers, given_centers, age)
        if init is not None:  # its centres stand after the new ones
            centers = join_rows([centers, _without_gaps(centers_as_given(features, init))])
            weights = np.append(weights, np.zeros(len(init.weights)))
        centers = centers[heirs]
        weights = weights[heirs]
        if init is None:
            order = order[heirs]
    label_of = np.zeros(len(solution.centers), np.int64)  # an empty cluster shares the label 0
    label_of[order] = np.arange(len(order))
    if view.n_values is not None and previous is not None and len(previous.weights):
        last = _without_gaps(centers_as_given(features, previous))
        centers = _with_silent_columns(centers, view.n_values == 0, last)

    radius = radius_for(solution.cutoff, has_scales=view.units is not None)
    if view.units is not None:
        features = replace(features, scale_of=_scales_of(view.units, features))
    features = view.judged(features)
    cost = float(solution.cost)
    clustering = clustering_of(features, centers, weights, radius, cost, summariser.n_threads)
    return Solved(clustering, snapshot._replace(raw=filled), solution, label_of)


def radius_for(cutoff: float, has_scales: bool) -> float:
    radius = math.sqrt(cutoff)
    return radius * (1 + _ROUNDING) if has_scales else radius


def _scales_of(units: Units, features: Features) -> dict[Hashable, float]:
    """A column that never varied gets none, unless its rounding would show in a unit of 1."""
    roundings = _VISIBLE_ROUNDING * np.abs(units.origins)
    lengths = np.where((units.lengths == 0) & (roundings > 1), roundings, units.lengths)
    named = zip(features.names, lengths.tolist(), strict=True)
    return {name: length for name, length in named if length}


def empty_clustering(summariser: Summariser) -> Clustering:
    """What a summary with no rows gives."""
    features = summariser.features
    no_centers = np.empty((0, features.width))
    return clustering_of(features, no_centers, np.empty(0), n_threads=summariser.n_threads)


def _centers_seen(clustering: Clustering | None, features: Features, view: View) -> Matrix | None:
    """Its centres as the solver sees them, if there are any."""
    if clustering is None or not len(clustering.weights):
        return None
    return doubles(view.applied(centers_in(features, clustering)))


def _without_gaps(centers: Matrix) -> Matrix:
    """Earlier centres may lack a feature, and are then 0 in it."""
    return np.nan_to_num(centers) if isinstance(centers, np.ndarray) else centers


def _with_silent_columns(centers: Array, silent: Array, last: Array) -> Array:
    """In the columns of which no value is left, as of a dead sensor, the centres stay put."""
    labels = np.arange(len(centers)) % len(last)  # a new label takes any old centre's place
    return np.where(silent, last[labels], centers)

"""From a summary to a clustering."""

import math

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.threads import threads
from .._rows.features import Features
from .._solver.metrics import COSINE, EUCLIDEAN
from .._solver.search import THOROUGH, Effort
from .._summary.coordinator import Coordinator
from .._summary.summariser import Summariser
from .labels import in_label_order
from .result import Clustering, centers_in, clustering_of

# No centre can save most of a short text's cost, so on sparse rows gains this many times smaller
# still matter.
_SPARSE_FINENESS = 50


def solve(
    summariser: Summariser,
    n_clusters: int | None = None,
    outlier_fraction: float | None = None,
    effort: Effort = THOROUGH,
    previous: Clustering | None = None,
    init: Clustering | None = None,
) -> Clustering:
    """Cluster the summary's rows, by default as it was set up.

    The search starts from a `previous` clustering too, and its labels carry over. So do those of
    `init`, the centres that the user gave.
    """
    state = summariser.state
    features = state.features
    if not state.buffer.size and not state.history.weight:
        return init or empty_clustering(summariser)
    if n_clusters is None:
        n_clusters = state.settings.n_clusters
    if outlier_fraction is None:
        outlier_fraction = state.settings.outlier_fraction
    if features.sparse:
        tolerance = max(effort.tolerance / _SPARSE_FINENESS, THOROUGH.tolerance)
        effort = effort._replace(tolerance=tolerance)
    last_centers = _any_centers(features, previous)

    with threads(summariser.n_threads):
        snapshot = state.snapshot()
        budget = state.budget(outlier_fraction, snapshot.points.weight)
        metric = COSINE if features.cosine else EUCLIDEAN
        coordinator = Coordinator(snapshot, budget, state.rng(), metric)
        solution = coordinator.solve(n_clusters, effort, last_centers)

    heaviest_first = solution.by_weight()
    centers = solution.centers[heaviest_first]
    weights = solution.weights[heaviest_first]
    if last_centers is not None:
        given_centers = _any_centers(features, init)
        age = state.clock / max(state.memory, 1)
        centers, weights = in_label_order(centers, weights, last_centers, given_centers, age)
    radius = math.sqrt(solution.cutoff)
    centers = features.unscaled(centers)
    return clustering_of(features, centers, weights, radius, solution.cost, summariser.n_threads)


def empty_clustering(summariser: Summariser) -> Clustering:
    """What a summary with no rows gives."""
    features = summariser.features
    no_centers = np.empty((0, features.width))
    return clustering_of(features, no_centers, np.empty(0), n_threads=summariser.n_threads)


def _any_centers(features: Features, clustering: Clustering | None) -> Matrix | None:
    if clustering is None or not len(clustering.weights):
        return None
    return centers_in(features, clustering)

"""The result of every solve and every fit."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ._kernels.jit import Array
from ._kernels.threads import threads
from ._labeller import Labeller
from ._rows.batch import Batch
from ._rows.features import Features
from ._solver.metrics import EUCLIDEAN, Metric, SciPyMetric
from ._solver.points import widen
from ._solver.search import THOROUGH, Effort
from ._storage.container import Document, check_version, versioned
from ._summary.coordinator import Coordinator, in_order_of
from ._summary.summariser import Summariser


@dataclass(frozen=True, eq=False)
class Clustering:
    """Centres, and the radius beyond which a row is an outlier. It is immutable.

    Attributes:
        centers: One row for each cluster.
        weights: The inlier weight of each cluster.
        radius: The distance from the nearest centre beyond which a row is an outlier.
        cost: The trimmed cost of the rows that were clustered.
        features: The name of each column of `centers`; for arrays, 0, 1, 2, ...

    >>> from trimstream.core import fit
    >>> clustering = fit([[0.0], [2.0], [4.0], [500.0]], 1, outlier_fraction=0.25)
    >>> clustering.centers, clustering.radius
    (array([[2.]]), 2.0)
    >>> clustering.predict([[3.0], [8.0]]), clustering.score([[3.0], [8.0]])
    (array([ 0, -1], dtype=int32), array([0.5, 3. ]))
    """

    centers: Array
    weights: Array
    radius: float
    cost: float
    features: tuple[Hashable, ...] = field(repr=False)
    _scales: Array | None = field(default=None, repr=False)
    _metric: Metric = field(default=EUCLIDEAN, repr=False)
    _n_threads: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("centers", "weights"):
            values = np.array(getattr(self, name), np.float64, order="C")
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __getstate__(self) -> Document:
        """Plain values, so that private names are free to move."""
        metric = None if self._metric.has_means else vars(self._metric)
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return versioned({**state, "_metric": metric})

    def __setstate__(self, state: Document) -> None:
        state = dict(state)
        check_version(state.pop("version"))
        metric = EUCLIDEAN if state["_metric"] is None else SciPyMetric(**state["_metric"])
        vars(self).update(state, _metric=metric)
        self.__post_init__()

    def predict(self, X: Any) -> Array:
        """The label of each row of `X`: its nearest centre, or -1 beyond the radius."""
        return self._labeller.many(self._batch(X), scores=False)[0]

    def score(self, X: Any) -> Array:
        """Each row's distance from its nearest centre, over the radius. Above 1 is an outlier."""
        return self._labeller.many(self._batch(X), labels=False)[1]

    @cached_property
    def _labeller(self) -> Labeller:
        scale_of = (
            None if self._scales is None else dict(zip(self.features, self._scales, strict=True))
        )
        features = Features(self.features, scale_of)
        return Labeller(self.centers, self.radius, features, self._metric, self._n_threads)

    def _batch(self, X: Any) -> Batch:
        return Batch.of_array(X, self.features if len(self.centers) else ())


def labeller_of(clustering: Clustering) -> Labeller:
    return clustering._labeller


def solve(
    summariser: Summariser,
    n_clusters: int | None = None,
    outlier_fraction: float | None = None,
    effort: Effort = THOROUGH,
    previous: Clustering | None = None,
) -> Clustering:
    """A `previous` clustering gives the search a warm start, and the clusters their labels."""
    state, start = summariser.state, None
    settings, features = state.settings, state.features
    if not state.buffer.size and not state.history.weight:
        return clustering_of(summariser, np.empty((0, features.width)), np.empty(0), 0.0, 0.0)
    if previous is not None and len(previous.centers):
        start = widen(previous._labeller.centers, features.width)
    share = settings.outlier_fraction if outlier_fraction is None else outlier_fraction
    with threads(summariser.n_threads):
        snapshot, k = state.snapshot(), n_clusters or settings.n_clusters
        budget = state.budget(share, snapshot.points.weight)
        found = Coordinator(snapshot, budget, state.rng()).solve(k, effort, start)
    order = found.by_weight()
    if start is not None:
        order = order[in_order_of(start, found.centers[order])]
    centers, radius = features.unscaled(found.centers[order]), math.sqrt(found.cutoff)
    return clustering_of(summariser, centers, found.weights[order], radius, found.cost)


def clustering_of(
    summariser: Summariser, centers: Array, weights: Array, radius: float, cost: float
) -> Clustering:
    """A clustering of the summary's features. Narrower centres have 0 in the later ones."""
    features = summariser.features
    found = widen(centers, features.width), weights, radius, cost
    return Clustering(*found, features.names, features.scales, EUCLIDEAN, summariser.n_threads)

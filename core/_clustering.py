"""The result of every solve and every fit."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ._judges.labeller import Labeller
from ._kernels.forms import Matrix, dense, widen
from ._kernels.jit import Array
from ._kernels.sparse import Sparse
from ._rows.batch import Batch
from ._rows.features import Features
from ._rows.values import MAX_FEATURES
from ._solver.metrics import EUCLIDEAN, Metric, SciPyMetric
from ._storage.arrays import amounts, plain_rows, rows_document
from ._storage.container import (
    Document,
    check_version,
    decoding,
    encode,
    read_saved,
    require,
    versioned,
)
from ._storage.documents import features_document, features_from
from ._storage.files import write_whole


@dataclass(frozen=True, eq=False)
class Clustering:
    """Centres, and the radius beyond which a row is an outlier. It is immutable.

    Attributes:
        centers: One row for each cluster. Past 10,000 features it is a SciPy CSR array.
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

    centers: Any
    weights: Array
    radius: float
    cost: float
    features: Sequence[Hashable] = field(repr=False)
    _form: Any = field(default=None, repr=False)  # `Features`; a version 1 pickle gives scales
    _metric: Metric = field(default=EUCLIDEAN, repr=False)
    _n_threads: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        own = vars(self)
        for name in ("centers", "weights"):
            if not scipy.sparse.issparse(own[name]):
                own[name] = np.array(own[name], np.float64, order="C")
                own[name].flags.writeable = False
        if not isinstance(self._form, Features):
            scales = (
                () if self._form is None else zip(self.features, self._form.tolist(), strict=True)
            )
            own["_form"] = Features((), dict(scales))

    def __getstate__(self) -> Document:
        """Plain values, so that private names are free to move."""
        other = None if self._metric.has_means else vars(self._metric)
        return versioned(
            {**clustering_document(self), "other": other, "n_threads": self._n_threads}
        )

    def __setstate__(self, state: Document) -> None:
        check_version(state["version"])
        vars(self).update(vars(clustering_from(state, state["n_threads"])))
        if state["other"]:
            vars(self)["_metric"] = SciPyMetric(**state["other"])

    def predict(self, X: Any, *, nearest: bool = False) -> Array:
        """The label of each row of `X`: its nearest centre, or else -1 beyond the radius."""
        return self._labeller.many(self._batch(X), scores=False, nearest=nearest)[0]

    def score(self, X: Any) -> Array:
        """Each row's distance from its nearest centre, over the radius. Above 1 is an outlier."""
        return self._labeller.many(self._batch(X), labels=False)[1]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the centres and the radius to a small file, which holds no raw row."""
        if not self._metric.has_means:
            raise ValueError("under a SciPy metric the centres are raw rows: pickle it instead")
        write_whole(path, encode("clustering", clustering_document(self)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Clustering:
        """Open a file that `save` or `trimstream export` wrote."""

        def decode(data: bytes) -> Clustering:
            with decoding(data, "clustering") as document:
                return clustering_from(document)

        return read_saved(path, decode)

    @cached_property
    def _labeller(self) -> Labeller:
        features, centers = parts_of(self)
        judging = self.radius or self.weights.any()  # or these are only centres to start from
        radius = self.radius if judging else math.inf
        return Labeller(centers, radius, features, self._metric, self._n_threads)

    def _batch(self, X: Any) -> Batch:
        return Batch.fitting(X, self.features if len(self.weights) else ())


def labeller_of(clustering: Clustering) -> Labeller:
    return clustering._labeller


def parts_of(clustering: Clustering) -> tuple[Features, Matrix]:
    """Its features and its centres, in the form that kernels take."""
    form, names, centers = clustering._form, clustering.features, clustering.centers
    centers = Sparse.of(centers) if form.sparse else centers
    if isinstance(names, range):
        names, centers = centers.compacted()
    return replace(form, names=tuple(names)), centers


def clustering_of(
    features: Features,
    centers: Matrix,
    weights: Array,
    radius: float = 0.0,
    cost: float = 0.0,
    n_threads: int | None = None,
) -> Clustering:
    """Narrower centres have 0 in the later features. Of very many, only those in use are named."""
    names: Sequence[Any] = features.names
    if features.width <= MAX_FEATURES and not features.n_columns:
        centers = dense(widen(centers, features.width))
    else:
        used, centers = Sparse.of(centers).compacted()
        names, shown = tuple(names[column] for column in used), range(features.n_columns)
        if shown and all(type(name) is int and name in shown for name in names):
            names, centers = shown, centers.moved(np.array(names, np.int32), len(shown))
        centers = centers.csr
    form = replace(features, names=())
    return Clustering(centers, weights, radius, cost, names, form, EUCLIDEAN, n_threads)


def clustering_document(clustering: Clustering) -> Document:
    features, centers = parts_of(clustering)
    own = {name: getattr(clustering, name) for name in ("weights", "radius", "cost")}
    return {
        "centers": rows_document(centers),
        **own,
        **features_document(features),
        "cosine": features.cosine,
    }


def clustering_from(document: Document, n_threads: int | None = None) -> Clustering:
    features = features_from(document, bool(document["cosine"]))
    centers = plain_rows(document["centers"], features, sys.float_info.max)
    radius, cost = float(document["radius"]), float(document["cost"])
    require(0 <= radius < np.inf and cost >= 0, "a number is wild")
    weights = amounts(document["weights"], len(centers))
    return clustering_of(features, centers, weights, radius, cost, n_threads)

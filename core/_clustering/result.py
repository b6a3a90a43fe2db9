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

from .._kernels.forms import Matrix, dense, widen
from .._kernels.jit import Array
from .._kernels.sparse import Sparse
from .._rows.batch import Batch
from .._rows.features import Features
from .._rows.values import MAX_FEATURES
from .._solver.metrics import EUCLIDEAN, Metric, SciPyMetric
from .._storage.arrays import amounts, plain_rows, rows_document
from .._storage.container import (
    Document,
    check_version,
    decoding,
    encode,
    read_saved,
    require,
    versioned,
)
from .._storage.documents import features_document, features_from
from .._storage.files import write_whole
from .labeller import Labeller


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
    _form: Any = field(default=None, repr=False)  # `Features`, without their names
    _metric: Metric = field(default=EUCLIDEAN, repr=False)
    _n_threads: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        fields = vars(self)  # which can be written, although the class is frozen
        if not scipy.sparse.issparse(self.centers):
            fields["centers"] = _read_only_copy(self.centers)
        fields["weights"] = _read_only_copy(self.weights)
        if self._form is None:
            fields["_form"] = Features()
        elif not isinstance(self._form, Features):  # a pickle of version 1 has an array of scales
            scale_of = dict(zip(self.features, self._form.tolist(), strict=True))
            fields["_form"] = Features(scale_of=scale_of)

    def __getstate__(self) -> Document:
        """Plain values, so that private names are free to move."""
        scipy_metric = None if self._metric.has_means else vars(self._metric)
        document = clustering_document(self)
        return versioned({**document, "other": scipy_metric, "n_threads": self._n_threads})

    def __setstate__(self, state: Document) -> None:
        check_version(state["version"])
        vars(self).update(vars(clustering_from(state, state["n_threads"])))
        if state["other"]:
            vars(self)["_metric"] = SciPyMetric(**state["other"])

    def predict(self, X: Any, *, nearest: bool = False) -> Array:
        """The label of each row of `X`: its nearest centre, or else -1 beyond the radius."""
        return self._labeller.many(self._batch(X), scores=False, nearest=nearest).labels

    def score(self, X: Any) -> Array:
        """Each row's distance from its nearest centre, over the radius. Above 1 is an outlier."""
        return self._labeller.many(self._batch(X), labels=False).scores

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
        features, centers = kernel_form(self)
        # Centres that were only given, to start from, have no radius yet.
        radius = self.radius if self.radius or self.weights.any() else math.inf
        fitted_names = self.features if len(self.weights) else ()
        mean_distance = self.cost / self.weights.sum() if self.weights.any() else 0.0
        return Labeller(
            centers, radius, mean_distance, features, fitted_names, self._metric, self._n_threads
        )

    def _batch(self, X: Any) -> Batch:
        return Batch.fitting(X, self._labeller.fitted_names, self._form.missing)


def _read_only_copy(values: Any) -> Array:
    copy = np.array(values, np.float64, order="C")
    copy.flags.writeable = False
    return copy


def labeller_of(clustering: Clustering) -> Labeller:
    return clustering._labeller


def kernel_form(clustering: Clustering) -> tuple[Features, Matrix]:
    """Its features and its centres, as kernels take them. `clustering_of` is the inverse."""
    names = clustering.features
    centers = clustering.centers
    if clustering._form.sparse:
        centers = Sparse.of(centers)
    if isinstance(names, range):  # of a very wide matrix, whose columns in use are few
        names, centers = centers.compacted()
    return replace(clustering._form, names=tuple(names)), centers


def centers_as_given(features: Features, clustering: Clustering) -> Matrix:
    """Its centres, in other features but in the user's units."""
    its_features, centers = kernel_form(clustering)
    return features.adopted(centers, its_features.names)


def centers_in(features: Features, clustering: Clustering) -> Matrix:
    """Its centres, in other features and in their scales."""
    return features.scaled(centers_as_given(features, clustering))


def clustering_of(
    features: Features,
    centers: Matrix,
    weights: Array,
    radius: float = 0.0,
    cost: float = 0.0,
    n_threads: int | None = None,
) -> Clustering:
    """The form that users see. Narrower centres have 0 in the later features."""
    names: Sequence[Hashable]
    if features.width <= MAX_FEATURES and not features.n_columns:
        names = features.names
        centers = dense(widen(centers, features.width))
    else:
        names, centers = _as_scipy(features, Sparse.of(centers))
    form = replace(features, names=())
    return Clustering(centers, weights, radius, cost, names, form, EUCLIDEAN, n_threads)


def _as_scipy(features: Features, centers: Sparse) -> tuple[Sequence[Hashable], Any]:
    """A CSR array as wide as the user's matrices; or else of the features in use alone."""
    used_columns, centers = centers.compacted()
    names = tuple(features.names[column] for column in used_columns)
    matrix_columns = range(features.n_columns)
    if matrix_columns and all(type(name) is int and name in matrix_columns for name in names):
        return matrix_columns, centers.moved(np.array(names, np.int32), features.n_columns).csr
    return names, centers.csr


def clustering_document(clustering: Clustering) -> Document:
    features, centers = kernel_form(clustering)
    return {
        "centers": rows_document(centers),
        "weights": clustering.weights,
        "radius": clustering.radius,
        "cost": clustering.cost,
        **features_document(features),
        "cosine": features.cosine,
    }


def clustering_from(document: Document, n_threads: int | None = None) -> Clustering:
    features = features_from(document, bool(document["cosine"]))
    centers = plain_rows(document["centers"], features, sys.float_info.max)
    radius = float(document["radius"])
    cost = float(document["cost"])
    require(0 <= radius < np.inf and cost >= 0, "a number is wild")
    weights = amounts(document["weights"], len(centers))
    return clustering_of(features, centers, weights, radius, cost, n_threads)

"""A clustering with other centres, and the distances and the cost of rows by a clustering.

Rows are measured as the clustering labels them: in its units, and by the values that they have.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ._clustering.result import Clustering, clustering_of, labeller_of
from ._kernels.distances import nearest, pairwise
from ._kernels.forms import Matrix, widen
from ._kernels.jit import Array, kernel
from ._kernels.rows import in_lanes, squared_distance_with_gaps
from ._kernels.threads import threads
from ._kernels.trimming import cost_within_share
from ._rows.batch import Batch
from ._rows.parameters import checked_fraction, checked_threads
from ._rows.values import checked_weights


def with_threads(clustering: Clustering, n_threads: int | None) -> Clustering:
    """The same clustering, which measures rows on this many threads."""
    n_threads = checked_threads(n_threads)
    if labeller_of(clustering).n_threads == n_threads:
        return clustering
    return replace(clustering, _n_threads=n_threads)


def with_centers(clustering: Clustering, centers: Any) -> Clustering:
    """The same units, radius and cost, around other centres.

    Each old cluster's weight goes to the new centre that is nearest to it.
    """
    labeller = labeller_of(clustering)
    batch = Batch.fitting(centers, labeller.fitted_names)
    if not batch.size:
        raise ValueError("there are no centres")
    features = labeller.features.including(batch.names)
    as_given = replace(features, scale_of={}, missing=None, unjudged=())
    centers = as_given.checked(batch, limited=False)
    heirs, _ = nearest(widen(labeller.centers, features.width), features.scaled(centers))
    weights = np.bincount(heirs, clustering.weights, batch.size)
    return clustering_of(
        features, centers, weights, clustering.radius, clustering.cost, labeller.n_threads
    )


def distances_to_centers(clustering: Clustering, X: Any) -> Array:
    """The distance, not squared, from each row to each centre."""
    with threads(labeller_of(clustering).n_threads):
        parts = [_pairwise(rows, centers) for rows, centers in _in_its_units(clustering, X)]
    return np.sqrt(np.vstack(parts))


def cost_of_rows(clustering: Clustering, X: Any, outlier_fraction: float, weights: Any) -> float:
    """As `trimmed_cost`, at the clustering's centres."""
    outlier_fraction = checked_fraction(outlier_fraction)
    with threads(labeller_of(clustering).n_threads):
        parts = [_least(rows, centers) for rows, centers in _in_its_units(clustering, X)]
    distances = np.concatenate(parts)
    weighted = weights is not None
    weights = checked_weights(weights, len(distances)) if weighted else np.ones(len(distances))
    return cost_within_share(distances, weights, outlier_fraction, weighted)


def _in_its_units(clustering: Clustering, X: Any) -> Iterator[tuple[Matrix, Matrix]]:
    """Each slice of the rows, checked, with the centres in the same columns."""
    labeller = labeller_of(clustering)
    batch = Batch.fitting(X, labeller.fitted_names, labeller.features.missing)
    features = labeller.features.including(batch.names)
    centers = widen(labeller.centers, features.width)
    for part in batch.slices():
        yield features.checked(batch.only(part), limited=False), centers


def _has_gaps(rows: Matrix) -> bool:
    return isinstance(rows, np.ndarray) and bool(np.isnan(rows).any())


def _pairwise(rows: Matrix, centers: Matrix) -> Array:
    """The squared distance from each row to each centre. A gap adds nothing."""
    if not _has_gaps(rows):
        return pairwise(rows, centers)
    distances = np.empty((len(rows), len(centers)))
    _pairwise_with_gaps(in_lanes(rows), in_lanes(centers), distances)
    return distances


def _least(rows: Matrix, centers: Matrix) -> Array:
    """The squared distance from each row to its nearest centre."""
    if _has_gaps(rows):
        return np.asarray(_pairwise(rows, centers).min(axis=1))
    _, distances = nearest(rows, centers)
    return distances


@kernel
def _pairwise_with_gaps(
    rows: Array,  # (n, padded), read; NaN is a gap
    centers: Array,  # (k, padded), read
    distances: Array,  # (n, k), written
) -> None:
    for row in range(len(rows)):
        for center in range(len(centers)):
            distances[row, center] = squared_distance_with_gaps(rows, row, centers, center)

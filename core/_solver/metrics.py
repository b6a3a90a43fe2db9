"""The distances that the sampling algorithms run on: Euclidean, or any other metric, squared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._kernels import distances as kernels
from .._kernels.forms import Matrix, normalised
from .._kernels.jit import Array
from .._kernels.sparse import Sparse

_MATRIX_CELLS = 2**22
_LARGEST = 1e135  # its square, times any weight, is still finite


class Metric:
    """Squared Euclidean distances, on the tuned kernels."""

    has_means = True  # whether a centroid is the best centre for its rows

    def nearest(self, rows: Any, centers: Array, limit: float = np.inf) -> tuple[Array, Array]:
        return kernels.nearest(rows, centers, limit)

    def pairwise(self, rows: Array, centers: Array) -> Array:
        return kernels.pairwise(rows, centers)

    def centers_for(self, means: Matrix) -> Matrix:
        """The best centres for clusters that have these means."""
        return means


class Cosine(Metric):
    """For rows of length 1, whose squared distance from a centre of length 1 is 2 - 2 cos."""

    def centers_for(self, means: Matrix) -> Matrix:
        """Rows that cancel out have no direction, and any will do."""
        centers = normalised(means)
        if isinstance(centers, Sparse):
            if len(lost := np.flatnonzero(centers.norms == 0)):
                filler = scipy.sparse.csr_array((np.ones(len(lost)), (lost, 0 * lost)), means.shape)
                return Sparse(centers.csr + filler)
        else:
            centers[~centers.any(axis=1), 0] = 1.0
        return centers


@dataclass
class SciPyMetric(Metric):
    """The square of a metric that `scipy.spatial.distance.cdist` can compute."""

    metric: str | Callable[[Array, Array], float]
    options: dict[str, Array]
    has_means = False

    def nearest(self, rows: Any, centers: Array, limit: float = np.inf) -> tuple[Array, Array]:
        labels, distances = np.empty(len(rows), np.int64), np.empty(len(rows))
        for part in row_slices(len(rows), len(centers)):
            matrix = self.pairwise(rows[part], centers)
            labels[part], distances[part] = matrix.argmin(axis=1), matrix.min(axis=1)
        return labels, distances

    def pairwise(self, rows: Array, centers: Array) -> Array:
        from scipy.spatial.distance import cdist

        matrix = cdist(rows.astype(np.float64), centers, self.metric, **self.options)
        if not (matrix >= -1e-9).all():
            row = rows[np.argwhere(~(matrix >= -1e-9))[0, 0]]
            raise ValueError(f"metric {self.metric!r} gave a negative or NaN distance for {row}")
        return np.square(np.minimum(matrix, _LARGEST))


EUCLIDEAN, COSINE = Metric(), Cosine()


def metric_for(metric: str | Callable[[Array, Array], float], rows: Array) -> SciPyMetric:
    """Fix any parameters that SciPy would otherwise estimate anew from each pair of batches."""
    options = {}
    if metric in ("seuclidean", "se", "s"):
        variances = rows.var(axis=0, ddof=1)
        options["V"] = np.where(variances > 0, variances, 1.0)
    elif metric in ("mahalanobis", "mahal", "mah"):
        options["VI"] = np.linalg.pinv(np.atleast_2d(np.cov(rows.T)))
    elif not isinstance(metric, str) and not callable(metric):
        raise ValueError(f"metric must be a SciPy metric's name or a function, not {metric!r}")
    return SciPyMetric(metric, options)


def row_slices(n_rows: int, n_centers: int) -> list[slice]:
    """Slices of rows whose distance matrices stay small."""
    step = max(1, _MATRIX_CELLS // n_centers)
    return [slice(start, start + step) for start in range(0, n_rows, step)]

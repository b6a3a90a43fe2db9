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

# The most distances in one matrix, which is 32 MiB. Fewer would take more calls for the same rows.
_MATRIX_CELLS = 2**22
# SciPy's distances are capped at this, whose square times any weight is still finite.
_LARGEST_DISTANCE = 1e135
# Rounding can take a distance of 0 just below it. Anything under this is the metric's own fault.
_LOWEST_DISTANCE = -1e-9


class Metric:
    """Squared Euclidean distances, on the tuned kernels."""

    has_means = True  # whether a centroid is the best centre for its rows

    def nearest(self, rows: Any, centers: Array, limit: float = np.inf) -> tuple[Array, Array]:
        """Each row's nearest centre and its distance. Past `limit`, any centre may be given."""
        return kernels.nearest(rows, centers, limit)

    def pairwise(self, rows: Array, centers: Array) -> Array:
        """The distance from each row to each centre."""
        return kernels.pairwise(rows, centers)

    def centers_for(self, means: Matrix) -> Matrix:
        """The best centres for clusters that have these means."""
        return means


class Cosine(Metric):
    """For rows of length 1, whose squared distance from a centre of length 1 is 2 - 2 cos."""

    def centers_for(self, means: Matrix) -> Matrix:
        """The means at length 1.

        Rows that cancel out have a mean of 0, for which any direction is as good as another. Such
        a centre points along the first column.
        """
        centers = normalised(means)
        if not isinstance(centers, Sparse):
            is_zero = ~centers.any(axis=1)
            centers[is_zero, 0] = 1.0
            return centers
        zero_rows = np.flatnonzero(centers.norms == 0)
        if len(zero_rows) == 0:
            return centers
        ones = np.ones(len(zero_rows))
        first_column = np.zeros_like(zero_rows)
        filler = scipy.sparse.csr_array((ones, (zero_rows, first_column)), means.shape)
        return Sparse(centers.csr + filler)


@dataclass
class SciPyMetric(Metric):
    """The square of a metric that `scipy.spatial.distance.cdist` can compute."""

    metric: str | Callable[[Array, Array], float]
    options: dict[str, Array]
    has_means = False

    def nearest(self, rows: Any, centers: Array, limit: float = np.inf) -> tuple[Array, Array]:
        labels = np.empty(len(rows), np.int64)
        distances = np.empty(len(rows))
        for block in row_slices(len(rows), len(centers)):
            matrix = self.pairwise(rows[block], centers)
            labels[block] = matrix.argmin(axis=1)
            distances[block] = matrix.min(axis=1)
        return labels, distances

    def pairwise(self, rows: Array, centers: Array) -> Array:
        from scipy.spatial.distance import cdist

        matrix = cdist(rows.astype(np.float64), centers, self.metric, **self.options)
        is_valid = matrix >= _LOWEST_DISTANCE  # NaN fails this too
        if not is_valid.all():
            faulty_rows = np.flatnonzero(~is_valid.all(axis=1))
            row = rows[faulty_rows[0]]
            raise ValueError(f"metric {self.metric!r} gave a negative or NaN distance for {row}")
        return np.square(np.minimum(matrix, _LARGEST_DISTANCE))


EUCLIDEAN = Metric()
COSINE = Cosine()


def metric_for(metric: str | Callable[[Array, Array], float], rows: Array) -> SciPyMetric:
    """Fix any parameters that SciPy would otherwise estimate anew from each pair of batches."""
    options = {}
    if metric in ("seuclidean", "se", "s"):
        variances = rows.var(axis=0, ddof=1)
        options["V"] = np.where(variances > 0, variances, 1.0)
    elif metric in ("mahalanobis", "mahal", "mah"):
        covariance = np.atleast_2d(np.cov(rows.T))
        options["VI"] = np.linalg.pinv(covariance)
    elif not isinstance(metric, str) and not callable(metric):
        raise ValueError(f"metric must be a SciPy metric's name or a function, not {metric!r}")
    return SciPyMetric(metric, options)


def row_slices(n_rows: int, n_centers: int) -> list[slice]:
    """Slices of rows whose distance matrices stay small."""
    step = max(1, _MATRIX_CELLS // n_centers)
    return [slice(start, start + step) for start in range(0, n_rows, step)]

"""The objective: the cost of given centres, with the outliers left out."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._checks import checked_fraction, checked_rows, checked_weights
from ._distances import nearest
from ._threads import threads
from ._trimming import budget_of, trim


def trimmed_cost(X: Any, centers: Any, outlier_fraction: float, weights: Any = None) -> float:
    """The sum of squared distances to the nearest centre, less the largest of them.

    Of n rows, `floor(outlier_fraction * n)` are left out. With weights, that fraction of the
    total weight is, and a row can be left out in part.

    >>> trimmed_cost([[0.0], [3.0], [1000.0]], [[1.0]], outlier_fraction=0.4)
    5.0
    """
    fraction, rows = checked_fraction(outlier_fraction), checked_rows(X)
    try:
        centers = checked_rows(centers)
    except ValueError as error:
        raise ValueError(f"centers: {error}") from None
    mass = np.ones(len(rows)) if weights is None else checked_weights(weights, len(rows))
    if not mass.any():
        return 0.0
    if not len(centers) or centers.shape[1] != rows.shape[1]:
        raise ValueError(
            f"expected centers with {rows.shape[1]} columns, not shape {centers.shape}"
        )
    with threads(None):
        distances = nearest(rows, centers)[1]
    budget = budget_of(fraction, float(mass.sum()), weights is not None)
    return trim(distances[mass > 0], mass[mass > 0], budget).cost

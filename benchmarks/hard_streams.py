"""Generated streams with known centres, each built to break one shortcut.

A method passes a stream when the trimmed cost of its centres, on all rows, is
close to the trimmed cost of `centers`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Stream(NamedTuple):
    rows: np.ndarray
    centers: np.ndarray
    labels: np.ndarray  # the planted cluster of each row, -1 for a planted outlier
    outlier_fraction: float

    def reordered(self, order: np.ndarray) -> Stream:
        return self._replace(rows=self.rows[order], labels=self.labels[order])


def trimmed_cost(rows: np.ndarray, centers: np.ndarray, outlier_fraction: float) -> float:
    """Sum of squared distances to the nearest centre, less the floor(fraction * n) largest."""
    nearest = np.full(len(rows), np.inf)
    for center in centers:
        offsets = rows - center
        np.minimum(nearest, np.einsum("ij,ij->i", offsets, offsets), out=nearest)
    kept = len(rows) - int(outlier_fraction * len(rows))
    return float(np.partition(nearest, kept - 1)[:kept].sum())


def scatter(
    seed: int,
    n: int = 300_000,
    d: int = 16,
    k: int = 12,
    fraction: float = 0.02,
    shares: np.ndarray | None = None,
    separation: float = 5.0,
) -> Stream:
    """Unit Gaussian clusters; far, scattered outliers fill nine tenths of the budget."""
    rng = np.random.default_rng(seed)
    centers = rng.normal(0, separation, (k, d))
    labels = rng.choice(k, n, p=shares)
    rows = centers[labels] + rng.normal(size=(n, d))
    outliers = rng.choice(n, int(0.9 * fraction * n), replace=False)
    rows[outliers] = rng.normal(0, 20 * separation, (len(outliers), d))
    labels[outliers] = -1
    return Stream(rows, centers, labels, fraction)


def sorted_by_cluster(seed: int, **shape) -> Stream:
    """All outliers in one burst, then one cluster after another."""
    stream = scatter(seed, **shape)
    return stream.reordered(np.argsort(stream.labels, kind="stable"))


def outliers_last(seed: int, **shape) -> Stream:
    """Clean until a closing burst of outliers."""
    stream = scatter(seed, **shape)
    return stream.reordered(np.argsort(stream.labels < 0, kind="stable"))


def small_clusters(seed: int, k: int = 20, fraction: float = 0.005, **shape) -> Stream:
    """The paper's lower-bound shape: half the clusters together weigh twice the budget."""
    small = np.full(k // 2, 2 * fraction / (k // 2))
    large = np.full(k - k // 2, (1 - small.sum()) / (k - k // 2))
    shares = np.concatenate([large, small])
    return scatter(seed, k=k, fraction=fraction, shares=shares, separation=50.0, **shape)


def heavy_tail(seed: int, **shape) -> Stream:
    """Outliers spread over ten orders of magnitude."""
    stream = scatter(seed, **shape)
    far = stream.labels < 0
    stream.rows[far] *= 10 ** np.random.default_rng(seed).uniform(0, 10, (far.sum(), 1))
    return stream


def stuck_sensor(seed: int, **shape) -> Stream:
    """Half the outliers are one identical error row."""
    stream = scatter(seed, **shape)
    stream.rows[np.flatnonzero(stream.labels < 0)[::2]] = -9999.0
    return stream


def far_from_origin(seed: int, **shape) -> Stream:
    """Every value is shifted by 1e9, as timestamps are."""
    stream = scatter(seed, **shape)
    return stream._replace(rows=stream.rows + 1e9, centers=stream.centers + 1e9)


def tiny_units(seed: int, **shape) -> Stream:
    """Every value is scaled by 1e-9, so no fixed ladder of thresholds fits."""
    stream = scatter(seed, **shape)
    return stream._replace(rows=stream.rows * 1e-9, centers=stream.centers * 1e-9)


def wide(seed: int) -> Stream:
    """256 columns: every row is about as far from its centre as every other."""
    return scatter(seed, n=80_000, d=256, k=30)


STREAMS: dict[str, Callable[..., Stream]] = {
    "scatter": scatter,
    "sorted": sorted_by_cluster,
    "outliers-last": outliers_last,
    "small-clusters": small_clusters,
    "heavy-tail": heavy_tail,
    "stuck-sensor": stuck_sensor,
    "far-from-origin": far_from_origin,
    "tiny-units": tiny_units,
    "wide": wide,
}

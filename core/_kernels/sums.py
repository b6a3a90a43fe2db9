"""Weighted sums of rows, by label."""

import numpy as np

from . import lanes
from .bounds import difference
from .jit import Array, Index, frozen, inner, kernel
from .lanes import DOUBLES


def means(rows: Array, weights: Array, labels: Array, anchors: Array) -> Array:
    """The weighted mean of each label's rows. A label with no weight stays at its anchor.

    Offsets from a nearby anchor are summed, which keeps their digits far from the origin.
    """
    sums = np.zeros((len(anchors), padded(rows.shape[1])))
    _sum_offsets(frozen(rows), weights, labels, frozen(anchors), sums)
    totals = np.bincount(labels, weights, len(anchors))
    return anchors + sums[:, : rows.shape[1]] / np.where(totals > 0, totals, 1.0)[:, None]


def padded(width: int) -> int:
    """The width of a matrix of sums that `add_offset` can write whole lanes to."""
    return width + -width % DOUBLES


@inner
def add_offset(
    sums: Array, slot: Index, weight: float, rows: Array, row: Index, anchors: Array, anchor: Index
) -> None:
    """`sums[slot] += weight * (rows[row] - anchors[anchor])`."""
    width = rows.shape[1]
    for feature in range(0, width, DOUBLES):
        offset = difference(rows, row, anchors, anchor, feature, width - feature)
        total = lanes.add_product(lanes.load(sums, slot, feature), lanes.repeat(weight), offset)
        lanes.store(sums, slot, feature, total)


@kernel
def _sum_offsets(rows: Array, weights: Array, labels: Array, anchors: Array, sums: Array) -> None:
    for row in range(len(rows)):
        if weights[row] > 0:
            add_offset(sums, labels[row], weights[row], rows, row, anchors, labels[row])

"""Weighted sums of rows, and of their distances, by label."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import lanes
from .jit import Array, aligned, frozen, inner, kernel, plain_kernel
from .lanes import DOUBLES
from .rows import Rows, Source, in_lanes, padded, source_of, values_at
from .sparse import Sparse
from .threads import split

# What adding one value costs, in the multiply-adds of a search. A higher figure brings in threads
# for smaller jobs.
_WORK_TO_ADD = 16
# Every thread reads all the labels, so on narrower rows there is too little left to share.
_MIN_WIDTH_FOR_THREADS = 24

# The columns of the matrix in which kernels add up totals. They follow the fields of `Totals`.
_WEIGHT = 0
_COST = 1
_FARTHEST = 2


class Totals(NamedTuple):
    """Figures for each label, over the rows that have it."""

    weights: Array
    costs: Array  # the sum of weight times distance
    farthest: Array  # the largest distance


def dot(weights: Array, values: Array) -> float:
    """The dot product without BLAS, whose threads would spin beside ours and change rounding."""
    return float(np.einsum("i,i", weights, values))


def totals(labels: Array, weights: Array, distances: Array, n_labels: int) -> Totals:
    """The weight, the cost and the largest distance of each label's rows."""
    by_label = np.zeros((n_labels, len(Totals._fields)))
    _totals(labels, frozen(weights), distances, by_label)
    by_field = by_label.T.copy()
    return Totals(by_field[_WEIGHT], by_field[_COST], by_field[_FARTHEST])


def means(rows: Rows, weights: Array, labels: Array, anchors: Rows) -> Rows:
    """The weighted mean of each label's rows. A label with no weight keeps its anchor.

    Offsets from a nearby anchor are summed, which keeps their digits far from the origin.
    """
    if isinstance(rows, Sparse):
        return rows.means(weights, labels, anchors)
    n_labels, width = anchors.shape
    source = source_of(rows)
    weights = frozen(weights)
    anchors = in_lanes(anchors)
    sums = aligned(n_labels, padded(width), np.float64)
    label_weights = np.zeros((n_labels, 1))

    def add(part: slice) -> None:
        """Each thread takes some of the labels, so every sum is added in one order."""
        _add_offsets(source, weights, labels, part.start, part.stop, anchors, sums, label_weights)

    if width < _MIN_WIDTH_FOR_THREADS:
        add(slice(0, n_labels))
    else:
        split(add, n_labels, _WORK_TO_ADD * len(rows) * width)
    sums /= np.where(label_weights > 0, label_weights, 1.0)
    sums += anchors
    return np.ascontiguousarray(sums[:, :width])


@inner
def add_to_totals(
    by_label: Array,  # (n_labels, 3), added to: a column for each field of `Totals`
    label: int,
    weight: float,
    distance: float,
) -> None:
    line = np.uint64(label)
    by_label[line, _WEIGHT] += weight
    by_label[line, _COST] += weight * distance
    by_label[line, _FARTHEST] = max(by_label[line, _FARTHEST], distance)


@plain_kernel
def _totals(
    labels: Array,  # (n,), read
    weights: Array,  # (n,), read
    distances: Array,  # (n,), read
    by_label: Array,  # (n_labels, 3), added to
) -> None:
    for row in range(len(labels)):
        add_to_totals(by_label, labels[row], weights[row], distances[row])


@kernel
def _add_offsets(
    source: Source,  # n rows, read
    weights: Array,  # (n,), read
    labels: Array,  # (n,), read
    start_label: int,
    stop_label: int,
    anchors: Array,  # (n_labels, padded), read
    sums: Array,  # (n_labels, padded), added to
    label_weights: Array,  # (n_labels, 1), added to
) -> None:
    """Add up the weighted offsets of rows from their anchors, for a range of the labels."""
    for row in range(len(labels)):
        label = labels[row]
        weight = weights[row]
        if start_label <= label < stop_label and weight > 0:
            label_weights[np.uint64(label), 0] += weight
            for feature in range(0, sums.shape[1], DOUBLES):
                anchor = lanes.load(anchors, label, feature)
                offset = lanes.subtract(values_at(source, row, feature), anchor)
                total = lanes.add_product(lanes.load(sums, label, feature), offset, weight)
                lanes.store(sums, label, feature, total)

"""Weighted sums of rows, and of their distances, by label."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import lanes
from .jit import Array, aligned, frozen, inner, kernel
from .lanes import DOUBLES
from .rows import Rows, Source, fetch, in_lanes, padded, source_of
from .sparse import Sparse
from .threads import split


def dot(weights: Array, values: Array) -> float:
    """Without BLAS, whose threads would spin beside ours, and round by their count."""
    return float(np.einsum("i,i", weights, values))


class Totals(NamedTuple):
    weights: Array
    costs: Array
    farthest: Array


def totals(labels: Array, weights: Array, distances: Array, n_labels: int) -> Totals:
    out = np.zeros((n_labels, 3))
    _totals(labels, frozen(weights), distances, out)
    return Totals(*out.T.copy())


def means(rows: Rows, weights: Array, labels: Array, anchors: Rows) -> Rows:
    """The weighted mean of each label's rows. A label with no weight keeps its anchor.

    Offsets from a nearby anchor are summed, which keeps their digits far from the origin.
    """
    if isinstance(rows, Sparse):
        return rows.means(weights, labels, anchors)
    (count, width), source = anchors.shape, source_of(rows)
    sums, mass = aligned(count, padded(width), np.float64), np.zeros((count, 1))
    weights, anchors = frozen(weights), in_lanes(anchors)

    def add(own: slice) -> None:
        """Each thread takes some of the labels, so every sum is added in one order."""
        line = aligned(1, padded(width), np.float64)
        _add_offsets(source, weights, labels, own.start, own.stop, anchors, line, sums, mass)

    split(add, count, 16 * len(rows) * width * (width >= 24))
    sums /= np.where(mass > 0, mass, 1.0)
    sums += anchors
    return np.ascontiguousarray(sums[:, :width])


@inner
def add_to_totals(out: Array, label: int, weight: float, distance: float) -> None:
    line = np.uint64(label)
    out[line, 0] += weight
    out[line, 1] += weight * distance
    out[line, 2] = max(out[line, 2], distance)


@kernel
def _totals(labels: Array, weights: Array, distances: Array, out: Array) -> None:
    for row in range(len(labels)):
        add_to_totals(out, labels[row], weights[row], distances[row])


@kernel
def _add_offsets(
    source: Source,
    weights: Array,
    labels: Array,
    lowest: int,
    beyond: int,
    anchors: Array,
    line: Array,
    sums: Array,
    mass: Array,
) -> None:
    for row in range(len(labels)):
        label, weight = labels[row], weights[row]
        if lowest <= label < beyond and weight > 0:
            mass[np.uint64(label), 0] += weight
            fetch(source, row, line, 0)
            for feature in range(0, sums.shape[1], DOUBLES):
                anchor = lanes.load(anchors, label, feature)
                offset = lanes.subtract(lanes.load(line, 0, feature), anchor)
                total = lanes.add_product(lanes.load(sums, label, feature), offset, weight)
                lanes.store(sums, label, feature, total)

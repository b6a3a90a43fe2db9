"""Rows that are mostly zeros, and their kernels, whose time follows the non-zeros."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .jit import Array, frozen, kernel
from .threads import split

_ROUNDING = 1e-14  # ‖x‖² - 2x·c + ‖c‖² cannot tell a smaller share of the norms from 0


class Sparse:
    """A CSR matrix of doubles that is never changed, and that indexes as an array does."""

    def __init__(self, csr: Any) -> None:
        self.csr, self.shape = csr, csr.shape

    @classmethod
    def of(cls, rows: Any) -> Sparse:
        """From an array, or from any of SciPy's formats, which is left untouched."""
        if isinstance(rows, Sparse):
            return rows
        csr = scipy.sparse.csr_array(rows, dtype=np.float64)
        if not csr.has_canonical_format or not csr.data.all():
            csr = csr.copy()
            csr.sum_duplicates()
            csr.eliminate_zeros()
        return cls(csr)

    @classmethod
    def of_parts(cls, values: Any, columns: Any, starts: Any, width: int) -> Sparse:
        return cls(scipy.sparse.csr_array((values, columns, starts), (len(starts) - 1, width)))

    @classmethod
    def joined(cls, parts: Sequence[Any], width: int) -> Sparse:
        return cls(scipy.sparse.vstack([cls.of(p).widened(width).csr for p in parts], "csr"))

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, picks: Any) -> Sparse:
        return Sparse(self.csr[picks])

    def take(self, picks: Array, axis: int = 0) -> Sparse:
        return self[picks]

    @property
    def values(self) -> Array:
        return np.asarray(self.csr.data)

    @property
    def columns(self) -> Array:
        """The column of each value."""
        return np.asarray(self.csr.indices)

    @property
    def owners(self) -> Array:
        """The row of each value."""
        return np.repeat(np.arange(len(self)), np.diff(self.csr.indptr))

    @cached_property
    def norms(self) -> Array:
        """The squared length of each row."""
        return np.bincount(self.owners, np.square(self.values), len(self)).astype(np.float64)

    @cached_property
    def by_row(self) -> tuple[Array, Array, Array]:
        return _parts(self.csr)

    @cached_property
    def by_column(self) -> tuple[Array, Array, Array]:
        """An inverted index."""
        return _parts(self.csr.tocsc())

    def with_values(self, values: Array) -> Sparse:
        return Sparse.of_parts(values, self.columns, self.csr.indptr, self.shape[1])

    def widened(self, width: int) -> Sparse:
        if width == self.shape[1]:
            return self
        return Sparse.of_parts(self.values, self.columns, self.csr.indptr, width)

    def moved(self, places: Array, width: int) -> Sparse:
        """With column j at `places[j]`."""
        moved = Sparse.of_parts(self.values.copy(), places[self.columns], self.csr.indptr, width)
        moved.csr.sort_indices()
        return moved

    def compacted(self) -> tuple[list[int], Sparse]:
        """The columns that are in use, and the rows with only those."""
        used, columns = np.unique(self.columns, return_inverse=True)
        rows = Sparse.of_parts(self.values, columns.astype(np.int32), self.csr.indptr, len(used))
        return used.tolist(), rows

    def pruned(self, count: int, floors: Array) -> Sparse:
        """With at most the `count` largest values of each row, and none below its floor."""
        csr = self.csr.copy()
        csr.data[np.abs(csr.data) < floors[self.owners]] = 0.0
        csr.eliminate_zeros()
        for row in np.flatnonzero(np.diff(csr.indptr) > count):
            values = csr.data[csr.indptr[row] : csr.indptr[row + 1]]
            values[np.abs(values).argpartition(-count)[:-count]] = 0.0
        csr.eliminate_zeros()
        return Sparse(csr.copy())  # or it would keep the room

    def means(self, weights: Array, labels: Array, anchors: Sparse) -> Sparse:
        mass = np.bincount(labels, weights, len(anchors))
        held, empty = np.flatnonzero(weights), np.flatnonzero(mass == 0)
        shares = weights[held] / mass[labels[held]], (labels[held], held)
        found = scipy.sparse.csr_array(shares, (len(anchors), len(self))) @ self.csr
        if len(empty):
            found += scipy.sparse.diags_array(1.0 * (mass == 0)) @ anchors.csr
        return Sparse(found)

    def measure(self, centers: Sparse, out: Array | None = None) -> tuple[Array, Array]:
        """Each row's nearest centre, and its distance. `out` gets all the distances."""
        labels, distances = np.empty(len(self), np.int64), np.empty(len(self))
        (values, columns, starts), index = self.by_row, (*centers.by_column, centers.norms)

        def search(part: slice) -> None:
            lines = np.empty((1, len(centers))) if out is None else out[part]
            own = values, columns, starts[part.start : part.stop + 1]
            measure_entries(*own, *index, lines, labels[part], distances[part])

        split(search, len(self), self.work(len(centers)))
        return labels, distances

    def work(self, n_centers: int) -> int:
        """As many dense multiply-adds as would take as long as `measure`."""
        return (4 * len(self.values) + 16 * len(self)) * (n_centers + 24)


def _parts(matrix: Any) -> tuple[Array, Array, Array]:
    places, starts = np.asarray(matrix.indices, np.int32), np.asarray(matrix.indptr, np.int64)
    return frozen(matrix.data), frozen(places.view(np.uint32)), frozen(starts)


@kernel
def measure_entries(
    values: Array,
    columns: Array,
    starts: Array,
    postings: Array,
    holders: Array,
    first_postings: Array,
    norms: Array,
    lines: Array,
    labels: Array,
    distances: Array,
) -> None:
    """A column beyond the index is 0 in every centre."""
    for row in range(len(labels)):
        line, own = lines[min(row, len(lines) - 1)], 0.0
        for center in range(len(line)):
            line[center] = 0.0
        for place in range(starts[row], starts[row + 1]):
            value, column = values[place], columns[place]
            own += value * value
            if column < len(first_postings) - 1:
                for posting in range(first_postings[column], first_postings[column + 1]):
                    line[holders[np.uint64(posting)]] += value * postings[np.uint64(posting)]
        label, least = 0, np.inf
        for center in range(len(line)):
            distance = own + norms[center] - 2 * line[center]
            line[center] = distance * (distance > _ROUNDING * (own + norms[center]))
        for center in range(len(line)):
            if line[center] < least:
                label, least = center, line[center]
        labels[row], distances[row] = label, abs(least)

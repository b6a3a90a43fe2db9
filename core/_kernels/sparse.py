"""Rows that are mostly zeros, and their kernels, whose time follows the non-zeros."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .jit import Array, frozen, kernel
from .threads import split

_ROUNDING = 1e-14  # ‖x‖² - 2x·c + ‖c‖² cannot tell a smaller share of the norms from 0

# What a search costs for each centre, in the multiply-adds of a dense search. Higher figures bring
# in threads for smaller jobs, and make a solve count its steps as dearer.
_WORK_PER_VALUE = 4  # its products are scattered, so they cannot use lanes
_WORK_PER_ROW = 16  # the row's distances are cleared, completed and compared
_OVERHEAD_IN_CENTERS = 24  # the costs that do not grow with the count of centres


class Compressed(NamedTuple):
    """A matrix by row or by column, in the types for which `measure_entries` is compiled."""

    values: Array  # (n_values,)
    places: Array  # (n_values,): each value's column if by row, or its row if by column
    starts: Array  # (n_lines + 1,): where each row or column begins among the values

    @classmethod
    def of(cls, matrix: Any) -> Compressed:
        """From a CSR or CSC matrix of SciPy's."""
        places = np.asarray(matrix.indices, np.int32).view(np.uint32)
        starts = np.asarray(matrix.indptr, np.int64)
        return cls(frozen(matrix.data), frozen(places), frozen(starts))


class Sparse:
    """A CSR matrix of doubles that is never changed, and that indexes as an array does."""

    def __init__(self, csr: Any) -> None:
        self.csr = csr
        self.shape = csr.shape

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
        """From the three arrays of the CSR format."""
        shape = (len(starts) - 1, width)
        return cls(scipy.sparse.csr_array((values, columns, starts), shape))

    @classmethod
    def joined(cls, parts: Sequence[Any], width: int) -> Sparse:
        """Stack dense or sparse matrices, each widened to `width`."""
        matrices = [cls.of(part).widened(width).csr for part in parts]
        return cls(scipy.sparse.vstack(matrices, "csr"))

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, picks: Any) -> Sparse:
        return Sparse(self.csr[picks])

    def take(self, picks: Array, axis: int = 0) -> Sparse:
        return self[picks]

    @property
    def values(self) -> Array:
        """The stored values, row after row."""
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
    def by_row(self) -> Compressed:
        return Compressed.of(self.csr)

    @cached_property
    def by_column(self) -> Compressed:
        """An inverted index, which lists for each column the rows that have a value there."""
        return Compressed.of(self.csr.tocsc())

    def with_values(self, values: Array) -> Sparse:
        """The same pattern of non-zeros, with other values."""
        return Sparse.of_parts(values, self.columns, self.csr.indptr, self.shape[1])

    def widened(self, width: int) -> Sparse:
        """With empty columns added, up to `width`."""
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
        is_faint = np.abs(csr.data) < floors[self.owners]
        csr.data[is_faint] = 0.0
        csr.eliminate_zeros()
        long_rows = np.flatnonzero(np.diff(csr.indptr) > count)
        for row in long_rows:
            values = csr.data[csr.indptr[row] : csr.indptr[row + 1]]
            smallest = np.abs(values).argpartition(-count)[:-count]
            values[smallest] = 0.0
        csr.eliminate_zeros()
        return Sparse(csr.copy())  # a copy lets go of the memory of the dropped values

    def means(self, weights: Array, labels: Array, anchors: Sparse) -> Sparse:
        """The weighted mean of each label's rows. A label with no weight keeps its anchor."""
        n_labels = len(anchors)
        label_weights = np.bincount(labels, weights, n_labels)
        weighted_rows = np.flatnonzero(weights)
        their_labels = labels[weighted_rows]
        shares = weights[weighted_rows] / label_weights[their_labels]
        positions = (their_labels, weighted_rows)
        averaging = scipy.sparse.csr_array((shares, positions), (n_labels, len(self)))
        means = averaging @ self.csr
        is_empty = label_weights == 0
        if is_empty.any():
            pick_empty = scipy.sparse.diags_array(np.where(is_empty, 1.0, 0.0))
            means += pick_empty @ anchors.csr
        return Sparse(means)

    def measure(self, centers: Sparse, out: Array | None = None) -> tuple[Array, Array]:
        """Each row's nearest centre, and its distance. `out` gets all the distances."""
        labels = np.empty(len(self), np.int64)
        distances = np.empty(len(self))
        rows = self.by_row
        index = centers.by_column
        center_norms = centers.norms

        def search(part: slice) -> None:
            lines = np.empty((1, len(centers))) if out is None else out[part]
            measure_entries(
                rows.values,
                rows.places,
                rows.starts[part.start : part.stop + 1],
                index.values,
                index.places,
                index.starts,
                center_norms,
                lines,
                labels[part],
                distances[part],
            )

        split(search, len(self), self.work(len(centers)))
        return labels, distances

    def work(self, n_centers: int) -> int:
        """As many dense multiply-adds as would take as long as `measure`."""
        work_per_center = _WORK_PER_VALUE * len(self.values) + _WORK_PER_ROW * len(self)
        return work_per_center * (n_centers + _OVERHEAD_IN_CENTERS)


@kernel
def measure_entries(
    values: Array,  # (n_values,), read: this and the next two are the rows' `by_row`
    columns: Array,  # (n_values,), read
    starts: Array,  # (n + 1,), read
    index_values: Array,  # (n_indexed,), read: this and the next two are the centres' `by_column`
    index_centers: Array,  # (n_indexed,), read
    index_starts: Array,  # (d + 1,), read
    center_norms: Array,  # (k,), read
    lines: Array,  # (n, k), written with all the distances; or (1, k), overwritten by each row
    labels: Array,  # (n,), written
    distances: Array,  # (n,), written
) -> None:
    """Find each row's nearest centre by ‖x‖² - 2x·c + ‖c‖².

    A column beyond the index is 0 in every centre.
    """
    width = len(index_starts) - 1
    for row in range(len(labels)):
        line = lines[min(row, len(lines) - 1)]

        # Add up the row's product with each centre.
        for center in range(len(line)):
            line[center] = 0.0
        row_norm = 0.0
        for place in range(starts[row], starts[row + 1]):
            value = values[place]
            column = columns[place]
            row_norm += value * value
            if column < width:
                for entry in range(index_starts[column], index_starts[column + 1]):
                    holder = index_centers[np.uint64(entry)]
                    line[holder] += value * index_values[np.uint64(entry)]

        # Turn the products into distances. One that is only rounding becomes a zero of its sign.
        for center in range(len(line)):
            both_norms = row_norm + center_norms[center]
            distance = both_norms - 2 * line[center]
            if distance <= _ROUNDING * both_norms:
                distance *= 0.0
            line[center] = distance

        label = 0
        least = np.inf
        for center in range(len(line)):
            if line[center] < least:
                label = center
                least = line[center]
        labels[row] = label
        distances[row] = abs(least)  # never a negative zero

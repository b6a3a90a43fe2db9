"""Rows that wait for their chunk to fill."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import Matrix, join_rows
from .._kernels.jit import Array
from .._kernels.rows import copy_into
from .._kernels.sparse import Sparse

# A row's marks are its weight, and perhaps its time. These are their lines in the storage.
_WEIGHTS = 0
_TIMES = 1

# A small buffer grows by this factor, so that it is seldom copied, yet a small model stays small.
_GROWTH = 4
# With more values than this, it takes the room for a whole chunk at once, and is not copied again.
# The system only claims that memory as it is written.
_MANY_VALUES = 2**15
# Spare columns keep a stream of new features from copying the rows for each of them.
_WIDTH_GROWTH = 1.25


class Buffer(NamedTuple):
    """The first `size` rows of some storage. Appending writes beyond them, so they never change.

    It grows with its contents, and stays in single precision until it gets a double.
    """

    row_storage: Matrix = np.zeros((0, 0), np.float32)
    mark_storage: Array = np.zeros((1, 0))  # a line of weights, and perhaps one of times
    size: int = 0
    width: int = 0

    @classmethod
    def of(cls, rows: Matrix, weights: Array, times: Array | None = None) -> Buffer:
        """With no spare room, so that appending leaves this storage alone."""
        marks = [weights] if times is None else [weights, times]
        size, width = rows.shape
        return cls(rows, np.array(marks), size, width)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle leaves the spare room out."""
        return Buffer.of, (self.rows, self.weights, self.times)

    @property
    def rows(self) -> Matrix:
        if isinstance(self.row_storage, Sparse):
            return self.row_storage.widened(self.width)
        return self.row_storage[: self.size, : self.width]

    @property
    def weights(self) -> Array:
        return self.mark_storage[_WEIGHTS, : self.size]

    @property
    def times(self) -> Array | None:
        if len(self.mark_storage) <= _TIMES:
            return None
        return self.mark_storage[_TIMES, : self.size]

    def appended(self, rows: Matrix, weights: Array, times: Array | None, full_size: int) -> Buffer:
        """With these rows too. It takes no spare room beyond `full_size` rows."""
        if len(rows) == 0:
            return self
        new_size = self.size + len(rows)
        capacity = self._capacity(new_size, full_size)
        mark_storage = self._with_marks(weights, times, capacity)
        if isinstance(rows, Sparse):
            row_storage = join_rows([self.rows, rows], self.width)
        else:
            row_storage = self._with_dense_rows(rows, capacity)
        return Buffer(row_storage, mark_storage, new_size, self.width)

    def with_last_times(self, times: Array) -> Buffer:
        """With other times for the last rows. The marks are copied, as a state never changes."""
        marks = self.mark_storage.copy()
        marks[_TIMES, self.size - len(times) : self.size] = times
        return self._replace(mark_storage=marks)

    def widened(self, width: int) -> Buffer:
        """With more columns, which are 0 in the rows so far."""
        storage = self.row_storage
        if width > self.width and not isinstance(storage, Sparse):
            if width > storage.shape[1]:
                n_columns = max(width, int(_WIDTH_GROWTH * self.width))
                storage = self._in_new_storage(self.size, n_columns, storage.dtype)
            storage[: self.size, self.width : width] = 0.0
        return self._replace(row_storage=storage, width=width)

    def _capacity(self, new_size: int, full_size: int) -> int:
        """How many rows any new storage should have room for."""
        if new_size * self.width > _MANY_VALUES:
            wanted = full_size
        else:
            wanted = min(_GROWTH * new_size, full_size)
        return max(wanted, new_size)

    def _with_marks(self, weights: Array, times: Array | None, capacity: int) -> Array:
        """The storage of marks with these written after ours. It is a new one if they need that."""
        marks = [weights] if times is None else [weights, times]
        new_size = self.size + len(weights)
        storage = self.mark_storage
        if new_size > storage.shape[1]:
            storage = np.empty((len(marks), capacity))
            storage[:, : self.size] = self.mark_storage[:, : self.size]
        for line, values in enumerate(marks):
            storage[line, self.size : new_size] = values
        return storage

    def _with_dense_rows(self, rows: Array, capacity: int) -> Array:
        """The storage of rows with these written after ours. It is a new one if they need that."""
        new_size = self.size + len(rows)
        storage = self.row_storage
        if new_size > len(storage) or rows.itemsize > storage.itemsize:
            dtype = np.result_type(rows, self.rows)
            storage = self._in_new_storage(capacity, storage.shape[1], dtype)
        copy_into(storage[self.size : new_size, : self.width], rows)
        return storage

    def _in_new_storage(self, n_rows: int, n_columns: int, dtype: Any) -> Array:
        storage = np.empty((n_rows, n_columns), dtype)
        storage[: self.size, : self.width] = self.rows
        return storage

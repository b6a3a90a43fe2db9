"""Rows that wait for their chunk to fill."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import Matrix, join_rows
from .._kernels.jit import Array
from .._kernels.rows import copy_into
from .._kernels.sparse import Sparse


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
        return cls(rows, np.array([weights] if times is None else [weights, times]), *rows.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffer.of, (self.rows, self.weights, self.times)

    @property
    def rows(self) -> Matrix:
        if isinstance(self.row_storage, Sparse):
            return self.row_storage.widened(self.width)
        return self.row_storage[: self.size, : self.width]

    @property
    def weights(self) -> Array:
        return self.mark_storage[0, : self.size]

    @property
    def times(self) -> Array | None:
        return self.mark_storage[1, : self.size] if len(self.mark_storage) > 1 else None

    def appended(self, rows: Matrix, weights: Array, times: Array | None, most: int) -> Buffer:
        """With these rows too. It is never asked to hold more than about `most`."""
        if not len(rows):
            return self
        row_storage, mark_storage, size, width = self
        end = size + len(rows)
        # Memory is only claimed when it is written, so a large buffer takes its room at once.
        room = max(end, most if end * width > 2**15 else min(4 * end, most))
        if end > mark_storage.shape[1]:
            mark_storage = np.empty((1 if times is None else 2, room))
            mark_storage[:, :size] = self.mark_storage[:, :size]
        mark_storage[:, size:end] = weights if times is None else [weights, times]
        if isinstance(rows, Sparse):
            return Buffer(join_rows([self.rows, rows], width), mark_storage, end, width)
        if end > len(row_storage) or rows.itemsize > row_storage.itemsize:
            row_storage = self._moved(room, row_storage.shape[1], np.result_type(rows, self.rows))
        copy_into(row_storage[size:end, :width], rows)
        return Buffer(row_storage, mark_storage, end, width)

    def widened(self, width: int) -> Buffer:
        """With more columns of zeros. Spare ones keep a stream of new features cheap."""
        storage = self.row_storage
        if width > self.width and not isinstance(storage, Sparse):
            if width > storage.shape[1]:
                storage = self._moved(self.size, max(width, self.width * 5 // 4), storage.dtype)
            storage[: self.size, self.width : width] = 0.0
        return self._replace(row_storage=storage, width=width)

    def _moved(self, length: int, width: int, dtype: Any) -> Array:
        rows = np.empty((length, width), dtype)
        rows[: self.size, : self.width] = self.rows
        return rows

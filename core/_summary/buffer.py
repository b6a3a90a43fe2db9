"""Rows that wait for their chunk to fill."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.rows import copy_into


class Buffer(NamedTuple):
    """The first `size` rows of some storage. Appending writes beyond them, so they never change.

    It grows with its contents, and stays in single precision until it gets a double.
    """

    row_storage: Array = np.zeros((0, 0), np.float32)
    weight_storage: Array = np.zeros(0)
    size: int = 0
    width: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Buffer, (self.rows, self.weights, self.size, self.width)

    @property
    def rows(self) -> Array:
        return self.row_storage[: self.size, : self.width]

    @property
    def weights(self) -> Array:
        return self.weight_storage[: self.size]

    def appended(self, rows: Array, weights: Array, most: int) -> Buffer:
        """With these rows too. It is never asked to hold more than about `most`."""
        if not len(rows):
            return self
        buffer, end, room = self, self.size + len(rows), len(self.weight_storage)
        if end > room or rows.itemsize > self.row_storage.itemsize:
            # Memory is only claimed when it is written, so a large buffer takes its room at once.
            room = max(end, most if end * self.width > 2**15 else min(4 * end, most))
            buffer = self._moved(room, self.row_storage.shape[1], np.result_type(rows, self.rows))
        copy_into(buffer.row_storage[self.size : end, : self.width], rows)
        buffer.weight_storage[self.size : end] = weights
        return Buffer(buffer.row_storage, buffer.weight_storage, end, self.width)

    def widened(self, width: int) -> Buffer:
        """With more columns of zeros. Spare ones keep a stream of new features cheap."""
        if width == self.width:
            return self
        buffer = self
        if width > self.row_storage.shape[1]:
            buffer = self._moved(self.size, max(width, self.width * 5 // 4), self.rows.dtype)
        buffer.row_storage[: self.size, self.width : width] = 0.0
        return buffer._replace(width=width)

    def detached(self) -> Buffer:
        """The same rows, with no spare room, so that appending leaves the storage alone."""
        return Buffer(self.rows, self.weights, self.size, self.width)

    def _moved(self, length: int, width: int, dtype: Any) -> Buffer:
        rows, weights = np.empty((length, width), dtype), np.empty(length)
        rows[: self.size, : self.width], weights[: self.size] = self.rows, self.weights
        return Buffer(rows, weights, self.size, self.width)

"""Rows that wait for their chunk to fill."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import Array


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

    def appended(self, rows: Array, weights: Array) -> Buffer:
        buffer, end = self.widened(rows.shape[1]), self.size + len(rows)
        room, dtype = len(buffer.weight_storage), np.result_type(rows, buffer.row_storage)
        if not len(rows):
            return buffer
        if end > room or dtype != buffer.row_storage.dtype:
            # Large steps, as memory is only claimed when it is written.
            room = max(end, 4 * room) if end > room else room
            buffer = buffer.moved(room, buffer.row_storage.shape[1], dtype)
        buffer.row_storage[self.size : end, : buffer.width] = rows
        buffer.weight_storage[self.size : end] = weights
        return buffer._replace(size=end)

    def widened(self, width: int) -> Buffer:
        """With more columns of zeros. Spare ones keep a stream of new features cheap."""
        if width == self.width:
            return self
        buffer = self
        if width > self.row_storage.shape[1]:
            buffer = self.moved(self.size, max(width, self.width * 5 // 4), self.rows.dtype)
        buffer.row_storage[: self.size, self.width : width] = 0.0
        return buffer._replace(width=width)

    def detached(self) -> Buffer:
        """The same rows, with no spare room, so that appending leaves the storage alone."""
        return Buffer(self.rows, self.weights, self.size, self.width)

    def moved(self, length: int, width: int, dtype: Any) -> Buffer:
        rows, weights = np.empty((length, width), dtype), np.empty(length)
        rows[: self.size, : self.width], weights[: self.size] = self.rows, self.weights
        return Buffer(rows, weights, self.size, self.width)

"""Raw rows that wait for their chunk to fill."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._jit import Array


class Buffer:
    """Grows with its contents, so that a summary of ten rows is small.

    It stays in single precision until it gets a double, which changes no value.
    """

    def __init__(self) -> None:
        self._rows, self._weights = np.zeros((0, 0), np.float32), np.zeros(0)
        self.size = self.width = 0

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, self.contents()

    def contents(self) -> tuple[Array, Array]:
        """Views of the rows and their weights, valid until the buffer changes."""
        return self._rows[: self.size, : self.width], self._weights[: self.size]

    def followed_by(self, rows: Array, weights: Array | float) -> tuple[Array, Array]:
        """Views of the contents and these rows. The rows do not join the contents."""
        end = self.size + len(rows)
        if rows.itemsize > self._rows.itemsize:
            self._reallocate(len(self._weights), self._rows.shape[1], rows.dtype)
        if end > len(self._weights):  # large steps, as memory is only claimed when it is written
            self._reallocate(max(end, 4 * len(self._weights)), self._rows.shape[1])
        self._rows[self.size : end, : self.width] = rows
        self._weights[self.size : end] = weights
        return self._rows[:end, : self.width], self._weights[:end]

    def append(self, rows: Array, weights: Array | float) -> None:
        self.size = len(self.followed_by(rows, weights)[1])

    def clear(self) -> None:
        self.size = 0

    def widen(self, width: int) -> None:
        """Add columns of zeros. Spare ones keep a stream of new features cheap."""
        if width > self._rows.shape[1]:
            self._reallocate(self.size, max(width, self.width * 5 // 4))
        self._rows[: self.size, self.width : width] = 0.0
        self.width = width

    def _reallocate(self, length: int, width: int, dtype: Any = None) -> None:
        rows, weights = self.contents()
        self._rows = np.empty((length, width), dtype or self._rows.dtype)
        self._weights = np.empty(length)
        self._rows[: self.size, : self.width], self._weights[: self.size] = rows, weights


def _restored(rows: Array, weights: Array) -> Buffer:
    buffer = Buffer()
    buffer.widen(rows.shape[1])
    buffer.append(rows, weights)
    return buffer

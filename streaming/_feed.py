"""Feeds single rows and batches to a summary, lining their features up by name."""

from __future__ import annotations

from typing import Any

import numpy as np

from trimstream.core import Summary
from trimstream.core._checks import MAX_WEIGHT, as_float, weight_fault
from trimstream.core._jit import Array

from ._batches import Batch
from ._rows import BadRowError, Packer, Row, is_finite, naturally_sorted

_QUEUE_BYTES = 2**18


class Feed:
    """Single rows queue as packed bytes, and reach the summary many at a time.

    When they do makes no difference to it, since its chunks end at fixed counts of rows.
    """

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self.packer = Packer(summary.features)
        self._rows = bytearray()
        self._weights: list[float] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Feed, (self.summary,)

    @property
    def summary(self) -> Summary:
        """The live summary, with every row so far."""
        if self._weights:
            rows = np.frombuffer(self._rows).reshape(len(self._weights), -1)
            self._summary._append(rows, np.array(self._weights))
            self._rows, self._weights = bytearray(), []
        return self._summary

    def add_one(self, x: Row, weight: Any = 1.0) -> float:
        """Add one row and return its weight, or raise `BadRowError` and add nothing."""
        packed, unknown = self.packer.pack(x)
        if type(weight) is not float or not 0 < weight <= MAX_WEIGHT:
            if not 0 <= as_float(weight) <= MAX_WEIGHT:
                raise BadRowError(weight_fault(weight))
            if not (weight := as_float(weight)):
                return 0.0
        if unknown:
            self.summary._widen([*self.packer.features, *naturally_sorted(unknown)])
            packed, _ = self._repacked().pack(x)
        self._rows += packed
        self._weights.append(weight)
        if len(self._rows) >= _QUEUE_BYTES or not packed:
            _ = self.summary
        return weight

    def add_if_plain(self, values: Array) -> bool:
        """Add a 1-D array, if it has just one finite number for each feature."""
        if values.dtype.kind not in "fiu" or values.shape != (len(self.packer.features),):
            return False
        if not is_finite(packed := values.astype(float).tobytes()):
            return False
        self._rows += packed
        self._weights.append(1.0)
        if len(self._rows) >= _QUEUE_BYTES:
            _ = self.summary
        return True

    def add_many(self, batch: Batch, weights: Any = None, seeds: Array | None = None) -> None:
        """Add a batch, whose features may be any of the known ones, and more."""
        batch = batch.arranged(self.packer.features)
        self.summary._add(batch.matrix, weights, batch.features, seeds)
        self._repacked()

    def merge(self, other: Summary) -> None:
        """Add another summary's rows, with the union of the features."""
        self.summary._merge(other)
        self._repacked()

    def _repacked(self) -> Packer:
        if self.packer.features is not self._summary.features:
            self.packer = Packer(self._summary.features)
        return self.packer

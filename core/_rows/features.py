"""The owner of the features, and the one way in for rows."""

from __future__ import annotations

import math
import re
import struct
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from .._kernels.jit import Array, frozen
from .._kernels.rows import has_extremes
from .batch import Batch, Names
from .messages import value_fault
from .values import MAX_VALUE, BadRowError, as_float, as_floats, check_width

Row = Mapping[Any, Any]
Packed = tuple[bytes, dict[Hashable, float] | None]  # the known values, and any unknown features

_TOP_BYTES = slice(7 if sys.byteorder == "little" else 0, None, 8)


class Features:
    """The names of the columns, their order and their scales. It is immutable.

    An absent feature is 0. New ones go last, so rows that were stored earlier are only narrower.
    """

    def __init__(self, names: Names = (), scale_of: Mapping[Hashable, float] | None = None) -> None:
        check_width(len(names))
        self.names, self.width, self.scale_of = names, len(names), dict(scale_of or {})
        self.scales = np.array([scale_of.get(name, 1.0) for name in names]) if scale_of else None
        self._columns = dict(zip(names, range(len(names)), strict=True))
        self._pack = struct.Struct(f"{len(names)}d").pack
        self._get = itemgetter(*names) if len(names) > 1 else lambda x: [x[n] for n in names]

    def __reduce__(self) -> tuple[Any, ...]:
        return Features, (self.names, self.scale_of)

    def including(self, names: Sequence[Hashable]) -> Features:
        """These features, and then any of `names` that are new."""
        new = [] if names == self.names else [name for name in names if name not in self._columns]
        return Features((*self.names, *new), self.scale_of) if new else self

    def checked(self, batch: Batch) -> Array:
        """The rows as kernels take them: finite floats, in this order and in these scales."""
        rows = as_floats(batch.matrix)
        if has_extremes(rows, MAX_VALUE):
            for place, fault in batch.faults():
                raise BadRowError(f"row {place}: {fault}")
            rows = np.clip(rows.astype(np.float64), -MAX_VALUE, MAX_VALUE)
        return self.scaled(self.arranged(rows, batch.names))

    def arranged(self, rows: Array, names: Names) -> Array:
        """Rows whose columns have these names, or the first of them, in this order."""
        if names == self.names and rows.shape[1] == self.width:
            return rows
        moved = np.zeros((len(rows), self.width), rows.dtype)
        moved[:, [self._columns[name] for name in names[: rows.shape[1]]]] = rows
        return moved

    def scaled(self, rows: Array) -> Array:
        if self.scales is None:
            return frozen(rows)
        bounds = MAX_VALUE * np.minimum(self.scales, 1.0)  # so that no quotient overflows
        return frozen(np.clip(rows, -bounds, bounds) / self.scales)

    def unscaled(self, rows: Array) -> Array:
        return rows if self.scales is None else rows * self.scales

    def pack(self, x: Row) -> Packed:
        """One row as finite doubles in this order, not yet scaled."""
        # The usual row is checked and packed without a loop in Python.
        if type(x) is dict and len(x) == self.width:
            try:
                if _is_plain(packed := self._pack(*self._get(x))):
                    return packed, None
            except (KeyError, struct.error):
                pass
        return self._pack_carefully(x)

    def pack_array(self, values: Array) -> bytes | None:
        """The same for a 1-D array, if it has just one plain number for each feature."""
        if values.dtype.kind not in "fiu" or values.shape != (self.width,):
            return None
        return packed if _is_plain(packed := values.astype(float).tobytes()) else None

    def _pack_carefully(self, x: Row) -> Packed:
        if not hasattr(x, "items"):
            raise TypeError(f"a row must be a dict of features, not {type(x).__name__}")
        check_width(len(x))
        packed, unknown = bytearray(8 * len(self.names)), {}
        values = memoryview(packed).cast("d")
        for feature, given in x.items():
            value = as_float(given)
            if not math.isfinite(value):
                raise BadRowError(value_fault(feature, given))
            value = max(-MAX_VALUE, min(value, MAX_VALUE))
            if feature in self._columns:
                values[self._columns[feature]] = value
            else:
                unknown[feature] = value
        return bytes(packed), unknown or None


def checked_array(X: Any) -> Array:
    """All the rows of an array whose columns need no names."""
    batch = Batch.of_array(X)
    return Features(batch.names).checked(batch)


def _is_plain(packed: bytes) -> bool:
    """False for NaN, infinity and the very largest doubles, all known by their top byte."""
    top = packed[_TOP_BYTES]
    return 0x7F not in top and 0xFF not in top


def naturally_sorted(features: Iterable[Hashable]) -> list[Hashable]:
    """An order that does not depend on a dict's own: "x2" comes before "x10"."""

    def key(feature: Hashable) -> tuple[Any, ...]:
        parts = re.split(r"([0-9]{1,18})", str(feature))
        return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], repr(feature)

    return sorted(features, key=key)

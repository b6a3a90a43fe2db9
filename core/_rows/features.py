"""The owner of the features, and the one way in for rows."""

from __future__ import annotations

import math
import re
import struct
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
import scipy.sparse

from .._kernels.forms import Matrix, dense, normalised, widen
from .._kernels.jit import Array
from .._kernels.rows import has_extremes
from .._kernels.sparse import Sparse
from .batch import Batch, Names
from .messages import value_fault
from .values import MAX_VALUE, BadRowError, as_float, as_floats, check_width

Row = Mapping[Any, Any]
Entries = dict[Hashable, float]
Packed = tuple[bytes, Entries | None]  # the known values, and any unknown features

_TOP_BYTES = slice(7 if sys.byteorder == "little" else 0, None, 8)
# NaN, infinity and every double near `MAX_VALUE` are known by their top byte.
_ODD_TOPS = bytes(0xFF * (byte & 0x7F >= 0x5A) for byte in range(256))


@dataclass(frozen=True, eq=False)
class Features:
    """The names of the columns, their order and their scales, and the form that rows are held in.

    An absent feature is 0. New ones go last, so rows that were stored earlier are only narrower.
    """

    names: Names = ()
    scale_of: Mapping[Hashable, float] = field(default_factory=dict)
    cosine: bool = False  # whether rows are brought to length 1
    sparse: bool = False
    n_columns: int = 0  # as in `Batch`
    width: int = field(init=False)
    pack_usual: Callable[[Row], bytes | None] = field(init=False, repr=False)  # see `_packer`

    def __post_init__(self) -> None:
        check_width(0 if self.sparse else len(self.names))
        object.__setattr__(self, "width", len(self.names))
        object.__setattr__(
            self, "pack_usual", (lambda _: None) if self.sparse else _packer(self.names)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Features, (self.names, self.scale_of, self.cosine, self.sparse, self.n_columns)

    @cached_property
    def columns(self) -> dict[Hashable, int]:
        return dict(zip(self.names, range(self.width), strict=True))

    @cached_property
    def scales(self) -> Array | None:
        return np.array([self.scale_of.get(n, 1.0) for n in self.names]) if self.scale_of else None

    @property
    def shown(self) -> Sequence[Hashable]:
        """The names, as users see them."""
        return range(self.n_columns) if self.n_columns else self.names

    def including(self, names: Sequence[Hashable], **form: Any) -> Features:
        """These features, and then any of `names` that are new."""
        new = [] if names == self.names else [name for name in names if name not in self.columns]
        return replace(self, names=(*self.names, *new), **form) if new or form else self

    def checked(self, batch: Batch, limited: bool = True) -> Matrix:
        """The rows as kernels take them: finite floats, in this order, scale and form."""
        sparse = isinstance(batch.matrix, Sparse)
        values = batch.matrix.values if sparse else as_floats(batch.matrix)
        if has_extremes(values, MAX_VALUE):
            for place, fault in batch.faults():
                raise BadRowError(f"row {place}: {fault}")
            if not self.cosine:
                values = np.clip(values.astype(np.float64), -MAX_VALUE, MAX_VALUE)
        if sparse and limited:
            check_width(np.diff(batch.matrix.csr.indptr).max(initial=0))
        rows = self.arranged(batch.matrix.with_values(values) if sparse else values, batch.names)
        return self.scaled(normalised(rows) if self.cosine else rows)

    def arranged(self, rows: Matrix, names: Names) -> Matrix:
        """Rows whose columns have these names, or the first of them, in this order and form."""
        rows = Sparse.of(rows) if self.sparse else dense(rows)
        if names == self.names:
            return widen(rows, self.width)
        places = np.array([self.columns[name] for name in names[: rows.shape[1]]], np.int32)
        if self.sparse:
            return rows.moved(places, self.width)
        moved = np.zeros((len(rows), self.width), rows.dtype)
        moved[:, places] = rows
        return moved

    def adopted(self, rows: Matrix, names: Names) -> Matrix:
        """Like `arranged`, but without the columns that are not among these features."""
        known = [place for place, name in enumerate(names) if name in self.columns]
        if len(known) < len(names):
            rows, names = rows[:, known], tuple(names[place] for place in known)
        return self.arranged(rows, names)

    def scaled(self, rows: Matrix) -> Matrix:
        if self.scales is None:
            return rows
        if isinstance(rows, Sparse):
            return rows.with_values(divided(rows.values, self.scales[rows.columns]))
        return divided(rows, self.scales)

    def unscaled(self, rows: Matrix) -> Matrix:
        if self.scales is not None and isinstance(rows, Sparse):
            return rows.with_values(rows.values * self.scales[rows.columns])
        return rows if self.scales is None else rows * self.scales

    def pack(self, x: Row) -> Packed:
        """One dense row as finite doubles in this order, not yet scaled."""
        if packed := self.pack_usual(x):
            return packed, None
        values, unknown = memoryview(bytearray(8 * self.width)).cast("d"), {}
        for feature, value in self.entries(x).items():
            if feature in self.columns:
                values[self.columns[feature]] = value
            else:
                unknown[feature] = value
        return values.tobytes(), unknown or None

    def pack_array(self, values: Array) -> bytes | None:
        """The same for a 1-D array, if it has just one plain number for each feature."""
        if self.sparse or values.dtype.kind not in "fiu" or values.shape != (self.width,):
            return None
        packed = values.astype(float).tobytes()
        return packed if packed[_TOP_BYTES].translate(_ODD_TOPS).isascii() else None

    def entries(self, x: Row, limited: bool = True) -> Entries:
        """A copy of one row, with finite floats for values."""
        if not hasattr(x, "items"):
            raise TypeError(f"a row must be a dict of features, not {type(x).__name__}")
        check_width(len(x) * limited)
        entries, limit = {}, sys.float_info.max if self.cosine else MAX_VALUE
        for feature, given in x.items():
            value = given if type(given) is float else as_float(given)
            if not -limit <= value <= limit:
                if not math.isfinite(value):
                    raise BadRowError(value_fault(feature, given))
                value = math.copysign(limit, value)
            entries[feature] = value
        return entries


def _packer(names: Names) -> Callable[[Row], bytes | None]:
    """Checks and packs a dict of just these features without a loop in Python, or gives None."""
    width, pack = len(names), struct.Struct(f"{len(names)}d").pack
    get: Any = itemgetter(*names) if width > 1 else lambda x: [x[name] for name in names]

    def packed(x: Row) -> bytes | None:
        if type(x) is not dict or len(x) != width:
            return None
        try:
            row = pack(*get(x))
        except (KeyError, struct.error):
            return None
        return row if row[_TOP_BYTES].translate(_ODD_TOPS).isascii() else None

    return packed


def divided(values: Array, scales: Array) -> Array:
    bounds = MAX_VALUE * np.minimum(scales, 1.0)  # so that no quotient overflows
    return np.asarray(np.minimum(np.maximum(values, -bounds), bounds) / scales)


def checked_array(X: Any) -> Matrix:
    """All the rows of an array or a sparse matrix, whose columns need no names."""
    if scipy.sparse.issparse(X):
        batch = Batch.of(X)
        Features(batch.names, sparse=True).checked(batch, limited=False)
        return (rows := Sparse.of(X)).with_values(rows.values.clip(-MAX_VALUE, MAX_VALUE))
    batch = Batch.fitting(X)
    return Features(batch.names).checked(batch)


def naturally_sorted(features: Iterable[Hashable]) -> list[Hashable]:
    """An order that does not depend on a dict's own: "x2" comes before "x10"."""

    def key(feature: Hashable) -> tuple[Any, ...]:
        parts = re.split(r"([0-9]{1,18})", str(feature))
        return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], repr(feature)

    return sorted(features, key=key)

"""The owner of the features, and the one way in for rows."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._kernels.forms import Matrix, dense, normalised, widen
from .._kernels.jit import Array
from .._kernels.rows import has_extremes
from .._kernels.sparse import Sparse
from .batch import Batch, Names
from .messages import value_fault
from .packing import (
    ASCII_IF_ORDINARY,
    DOUBLE_BYTES,
    TOP_BYTES,
    Packer,
    Row,
    dict_packer,
    pack_nothing,
)
from .values import MAX_VALUE, BadRowError, as_float, as_floats, check_width

Entries = dict[Hashable, float]  # a row whose values have been checked
Packed = tuple[bytes, Entries | None]  # the known values, and any unknown features

# A number in a feature's name. A longer run of digits counts as several numbers, because `int`
# refuses a very long one.
_NUMBER_IN_NAME = re.compile(r"([0-9]{1,18})")


@dataclass(frozen=True, eq=False)
class Features:
    """The names of the columns, their order and their scales, and the form that rows are held in.

    An absent feature is 0. New ones go last, so rows that were stored earlier are only narrower.
    """

    names: Names = ()
    scale_of: Mapping[Hashable, float] = field(default_factory=dict)  # a feature's divisor
    cosine: bool = False  # whether rows are brought to length 1
    sparse: bool = False  # whether rows are held as `Sparse`
    n_columns: int = 0  # as in `Batch`
    # These two follow from the fields above. They are plain attributes since each row reads them.
    width: int = field(init=False)
    pack_usual: Packer = field(init=False, repr=False)  # see `dict_packer`

    def __post_init__(self) -> None:
        if self.sparse:
            packer: Packer = pack_nothing
        else:
            check_width(len(self.names))
            packer = dict_packer(self.names)
        object.__setattr__(self, "width", len(self.names))
        object.__setattr__(self, "pack_usual", packer)

    def __reduce__(self) -> tuple[Any, ...]:
        """The packer cannot be pickled, so a copy makes its own."""
        return Features, (self.names, self.scale_of, self.cosine, self.sparse, self.n_columns)

    @cached_property
    def columns(self) -> dict[Hashable, int]:
        """The column of each name."""
        return dict(zip(self.names, range(self.width), strict=True))

    @cached_property
    def scales(self) -> Array | None:
        """The scale of each column, or None if no scales were given."""
        if not self.scale_of:
            return None
        return np.array([self.scale_of.get(name, 1.0) for name in self.names])

    @property
    def shown(self) -> Sequence[Hashable]:
        """The names as users see them, which for a very wide matrix include its unused columns."""
        return range(self.n_columns) if self.n_columns else self.names

    def including(self, names: Sequence[Hashable], **changes: Any) -> Features:
        """These features, then any of `names` that are new, with `changes` to the other fields.

        If nothing changes, the result is this very object.
        """
        new_names = []
        if names != self.names:
            new_names = [name for name in names if name not in self.columns]
        if not new_names and not changes:
            return self
        return replace(self, names=(*self.names, *new_names), **changes)

    def checked(self, batch: Batch, limited: bool = True) -> Matrix:
        """The rows as kernels take them: finite floats, in this order, scale and form.

        With `limited`, a sparse row may have no more than `MAX_FEATURES` non-zeros.
        """
        if isinstance(batch.matrix, Sparse):
            values = self._bounded(batch.matrix.values, batch)
            if limited:
                row_lengths = np.diff(batch.matrix.csr.indptr)
                check_width(row_lengths.max(initial=0))
            rows: Matrix = batch.matrix.with_values(values)
        else:
            rows = self._bounded(as_floats(batch.matrix), batch)
        rows = self.arranged(rows, batch.names)
        if self.cosine:
            rows = normalised(rows)
        return self.scaled(rows)

    def _bounded(self, values: Array, batch: Batch) -> Array:
        """The values of `batch`, with huge ones cut to `MAX_VALUE`. NaN and infinity raise."""
        if not has_extremes(values, MAX_VALUE):
            return values
        batch.check_finite()
        if self.cosine:  # cutting would turn the row, and it is brought to length 1 anyway
            return values
        return np.clip(values.astype(np.float64), -MAX_VALUE, MAX_VALUE)

    def arranged(self, rows: Matrix, names: Names) -> Matrix:
        """Rows whose columns have these names, or the first of them, in this order and form."""
        rows = Sparse.of(rows) if self.sparse else dense(rows)
        if names == self.names:
            return widen(rows, self.width)
        present_names = names[: rows.shape[1]]
        new_columns = np.array([self.columns[name] for name in present_names], np.int32)
        if self.sparse:
            return rows.moved(new_columns, self.width)
        moved = np.zeros((len(rows), self.width), rows.dtype)
        moved[:, new_columns] = rows
        return moved

    def adopted(self, rows: Matrix, names: Names) -> Matrix:
        """Like `arranged`, but without the columns that are not among these features."""
        known_columns = [column for column, name in enumerate(names) if name in self.columns]
        if len(known_columns) < len(names):
            rows = rows[:, known_columns]
            names = tuple(names[column] for column in known_columns)
        return self.arranged(rows, names)

    def scaled(self, rows: Matrix) -> Matrix:
        """Arranged rows, with each column divided by its scale."""
        if self.scales is None:
            return rows
        if isinstance(rows, Sparse):
            return rows.with_values(_divided(rows.values, self.scales[rows.columns]))
        return _divided(rows, self.scales)

    def unscaled(self, rows: Matrix) -> Matrix:
        """Scaled rows, back in the user's units."""
        if self.scales is None:
            return rows
        if isinstance(rows, Sparse):
            return rows.with_values(rows.values * self.scales[rows.columns])
        return rows * self.scales

    def pack(self, x: Row) -> Packed:
        """One dense row as the bytes of finite doubles in this order, not yet scaled."""
        packed = self.pack_usual(x)
        if packed:
            return packed, None
        values = memoryview(bytearray(DOUBLE_BYTES * self.width)).cast("d")
        unknown = {}
        for feature, value in self.entries(x).items():
            if feature in self.columns:
                values[self.columns[feature]] = value
            else:
                unknown[feature] = value
        return values.tobytes(), unknown or None

    def pack_array(self, values: Array) -> bytes | None:
        """The bytes of a 1-D array with just one ordinary number for each feature, or else None."""
        if self.sparse or values.dtype.kind not in "fiu" or values.shape != (self.width,):
            return None
        packed = values.astype(float).tobytes()
        if packed[TOP_BYTES].translate(ASCII_IF_ORDINARY).isascii():
            return packed
        return None

    def entries(self, x: Row, limited: bool = True) -> Entries:
        """A copy of one row, with finite floats for values, bounded as in `checked`.

        With `limited`, it may have no more than `MAX_FEATURES` values.
        """
        if not hasattr(x, "items"):
            raise TypeError(f"a row must be a dict of features, not {type(x).__name__}")
        if limited:
            check_width(len(x))
        bound = sys.float_info.max if self.cosine else MAX_VALUE
        entries = {}
        for feature, given in x.items():
            value = given if type(given) is float else as_float(given)
            if not -bound <= value <= bound:  # NaN fails this comparison too
                if not math.isfinite(value):
                    raise BadRowError(value_fault(feature, given))
                value = math.copysign(bound, value)
            entries[feature] = value
        return entries


def _divided(values: Array, scales: Array) -> Array:
    """Values are bounded before the division, so that no quotient passes `MAX_VALUE`."""
    bounds = MAX_VALUE * np.minimum(scales, 1.0)
    # This is one expression so that numpy can divide in the memory of the bounded values.
    return np.asarray(np.minimum(np.maximum(values, -bounds), bounds) / scales)


def checked_array(X: Any) -> Matrix:
    """All the rows of an array or a sparse matrix, whose columns need no names."""
    if not scipy.sparse.issparse(X):
        batch = Batch.fitting(X)
        return Features(batch.names).checked(batch)
    # The batch serves only for the checks, since it drops the unused columns of a wide matrix.
    batch = Batch.of(X)
    Features(batch.names, sparse=True).checked(batch, limited=False)
    rows = Sparse.of(X)
    return rows.with_values(rows.values.clip(-MAX_VALUE, MAX_VALUE))


def naturally_sorted(features: Iterable[Hashable]) -> list[Hashable]:
    """An order that does not depend on a dict's own: "x2" comes before "x10"."""
    return sorted(features, key=_natural_key)


def _natural_key(feature: Hashable) -> tuple[list[Any], str]:
    """The name's text and numbers by turns. Its `repr` breaks ties, as between 1 and "1"."""
    parts: list[Any] = _NUMBER_IN_NAME.split(str(feature))
    parts[1::2] = map(int, parts[1::2])
    return parts, repr(feature)

"""The owner of the features, and the one way in for rows."""

from __future__ import annotations

import math
import re
import sys
from array import array
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._kernels.forms import Matrix, dense, normalised, widen
from .._kernels.jit import Array
from .._kernels.rows import has_extremes
from .._kernels.sparse import Sparse
from .batch import Batch, Names
from .packing import ASCII_IF_ORDINARY, TOP_BYTES, Packer, Row, dict_packer, pack_nothing
from .values import MAX_VALUE, NO_VALUE, BadRowError, as_float, as_floats, check_width, value_fault

Entries = dict[Hashable, float]  # a row whose values have been checked
Packed = tuple[bytes, Entries | None]  # the known values, and any unknown features

# A number in a feature's name. A longer run of digits counts as several numbers, because `int`
# refuses a very long one.
_NUMBER_IN_NAME = re.compile(r"([0-9]{1,18})")


@dataclass(frozen=True, eq=False)
class Features:
    """The names of the columns, their order and their scales, and the form that rows are held in.

    An absent feature is 0, unless `missing` makes it a gap. New ones go last, so rows that were
    stored earlier are only narrower. A gap is held as NaN.
    """

    names: Names = ()
    scale_of: Mapping[Hashable, float] = field(default_factory=dict)  # a feature's divisor
    cosine: bool = False  # whether rows are brought to length 1
    sparse: bool = False  # whether rows are held as `Sparse`
    n_columns: int = 0  # as in `Batch`
    missing: str | None = None  # "nan" takes NaN and None as gaps, and "absent" absent keys too
    # For a judge: the features that it has seen too few values of. They count as gaps in each row.
    unjudged: Names = ()
    # These two follow from the fields above. They are plain attributes since each row reads them.
    width: int = field(init=False)
    pack_usual: Packer = field(init=False, repr=False)  # see `dict_packer`

    def __post_init__(self) -> None:
        if not self.sparse:
            check_width(len(self.names))
        has_no_short_cut = self.sparse or self.unjudged or (self.missing and not self.names)
        packer: Packer = pack_nothing if has_no_short_cut else dict_packer(self.names)
        object.__setattr__(self, "width", len(self.names))
        object.__setattr__(self, "pack_usual", packer)

    def __reduce__(self) -> tuple[Any, ...]:
        """The packer cannot be pickled, so a copy makes its own."""
        return Features, tuple(getattr(self, each.name) for each in fields(self) if each.init)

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
    def absent_value(self) -> float:
        """What a feature counts as in a row that lacks it."""
        return math.nan if self.missing == "absent" else 0.0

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
        """The rows as kernels take them: finite floats or gaps, in this order, scale and form.

        With `limited`, a sparse row may have no more than `MAX_FEATURES` non-zeros.
        """
        if self.missing:
            batch = Batch.of(batch, self.missing)
            if not batch.width:
                batch.check_valid()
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
        return self.scaled(self.without_unjudged(rows))

    def without_unjudged(self, rows: Matrix) -> Matrix:
        """Arranged rows, with gaps in the features that have no say."""
        if not self.unjudged:
            return rows
        rows = rows.copy()
        rows[:, [self.columns[name] for name in self.unjudged]] = np.nan
        return rows

    def _bounded(self, values: Array, batch: Batch) -> Array:
        """The values of `batch`, with huge ones cut to `MAX_VALUE`. A bad row raises."""
        if not has_extremes(values, MAX_VALUE):
            return values
        batch.check_valid()
        if self.cosine:  # cutting would turn the row, and it is brought to length 1 anyway
            return values
        return np.clip(values.astype(np.float64), -MAX_VALUE, MAX_VALUE)

    def arranged(self, rows: Matrix, names: Names) -> Matrix:
        """Rows whose columns have these names, or the first of them, in this order and form."""
        rows = Sparse.of(rows) if self.sparse else dense(rows)
        lacks_columns = rows.shape[1] < self.width
        if names == self.names and not (lacks_columns and self.missing == "absent"):
            return widen(rows, self.width)
        present_names = names[: rows.shape[1]]
        new_columns = np.array([self.columns[name] for name in present_names], np.int32)
        if self.sparse:
            return rows.moved(new_columns, self.width)
        moved = np.full((len(rows), self.width), self.absent_value, rows.dtype)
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
        """One dense row as the bytes of checked doubles in this order, not yet scaled."""
        packed = self.pack_usual(x)
        if packed:
            return packed, None
        values = array("d", [self.absent_value]) * self.width
        unknown = {}
        for feature, value in self.entries(x).items():
            if feature in self.columns:
                values[self.columns[feature]] = value
            else:
                unknown[feature] = value
        for feature in self.unjudged:
            values[self.columns[feature]] = math.nan
        return values.tobytes(), unknown or None

    def to_judge(self, unknown: Entries) -> Entries:
        """Those of a row's unknown features that count. Learned rows had a 0 there, or a gap."""
        if self.missing == "absent":
            return {}
        return {name: value for name, value in unknown.items() if not math.isnan(value)}

    def pack_array(self, values: Array) -> bytes | None:
        """The bytes of a 1-D array with just one ordinary number for each feature, or else None."""
        if self.sparse or values.dtype.kind not in "fiu" or values.shape != (self.width,):
            return None
        packed = values.astype(float).tobytes()
        if packed[TOP_BYTES].translate(ASCII_IF_ORDINARY).isascii():
            return packed
        return None

    def entries(self, x: Row, limited: bool = True) -> Entries:
        """A copy of one row, with finite floats or gaps for values, bounded as in `checked`.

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
                if math.isfinite(value):
                    value = math.copysign(bound, value)
                elif not (self.missing and math.isnan(value)):
                    raise BadRowError(value_fault(feature, given))
            entries[feature] = value
        if self.missing and all(map(math.isnan, entries.values())):
            raise BadRowError(NO_VALUE)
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

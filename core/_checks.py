"""The checks on parameters and values that every entry point shares."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._jit import Array, frozen, kernel

MAX_FEATURES = 10_000
MAX_WEIGHT = 1e30
# Larger values count as this one, so that squares, and weighted sums of them, stay finite.
MAX_VALUE = 1e130


class NotFiniteError(ValueError):
    """Raised from inside a pass, for the entry point to replace by an error that says where."""


def whole_number(name: str, value: Any, least: int, most: float = 2**62) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limits = f"from {least} to {most:,}" if most < 2**62 else f"of at least {least}"
        raise ValueError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def checked_fraction(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise ValueError(f"outlier_fraction must be at least 0 and below 1, not {value!r}")
    return float(value)


def checked_clusters(value: Any) -> int:
    return whole_number("n_clusters", value, 1, 10_000)


def checked_seed(value: Any) -> int | None:
    return None if value is None else whole_number("seed", value, 0, math.inf)


def checked_threads(value: Any) -> int | None:
    return None if value is None else whole_number("n_threads", value, 1, 4096)


def check_width(width: int) -> None:
    if width > MAX_FEATURES:
        raise ValueError(
            f"{width:,} features are past the limit of {MAX_FEATURES:,}: hash them "
            "(river's FeatureHasher) or project them (GaussianRandomProjector) to fewer"
        )


def check_columns(matrix: Array) -> None:
    if len(matrix) and not matrix.shape[1]:
        raise ValueError("the rows have no columns")


def as_matrix(X: Any) -> Array:
    """`X` as a 2-D array, copied only if it was not one. Its values are still unchecked."""
    if hasattr(X, "toarray"):
        check_width(X.shape[-1])
        X = X.toarray()
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    try:
        matrix = np.asarray(X)
    except ValueError:
        raise ValueError("the rows differ in length") from None
    if matrix.ndim != 2:
        raise ValueError(f"expected a 2-D array of rows, not one of shape {matrix.shape}")
    check_width(matrix.shape[1])
    if matrix.dtype.kind not in "fiub" and not isinstance(X, np.ndarray):
        return np.asarray(X, dtype=object)  # or one text cell would turn every number into text
    return matrix


def as_floats(values: Array) -> Array:
    """Single or double precision, for the kernels. Whatever is not a number becomes NaN."""
    if values.dtype in (np.float32, np.float64):
        return frozen(values)
    if values.dtype.kind in "fiub":
        return frozen(values.astype(np.float64))
    if values.dtype.kind != "O":
        return frozen(np.full(values.shape, np.nan))
    return frozen(np.array([as_float(value) for value in values.flat]).reshape(values.shape))


def as_float(value: Any) -> float:
    """One number as a float, and anything else, even the text "1.5", as NaN."""
    if isinstance(value, str | bytes | bytearray | complex | np.complexfloating):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return MAX_VALUE if value > 0 else -MAX_VALUE
    except (TypeError, ValueError):
        return math.nan


def tamed(rows: Array) -> Array:
    """Floats with their huge values clipped. Raises `NotFiniteError` on NaN or infinity."""
    if not _count_wild(frozen(rows.reshape(-1))):
        return rows
    if not np.isfinite(rows).all():
        raise NotFiniteError
    return frozen(np.clip(rows.astype(np.float64), -MAX_VALUE, MAX_VALUE))


def finite_rows(rows: Array) -> Array:
    finite = np.isfinite(rows)
    return np.ones(len(rows), bool) if finite.all() else np.asarray(finite.all(axis=1))


def checked_rows(X: Any, features: Sequence[Hashable] = ()) -> Array:
    """All of `X`, ready for the kernels."""
    matrix = as_matrix(X)
    try:
        return tamed(as_floats(matrix))
    except NotFiniteError:
        raise first_error(matrix, features) from None


def as_weights(weights: Any, n_rows: int) -> Array:
    """One weight for each row, as given. A single number serves every row."""
    values = np.asarray(weights)
    if values.dtype.kind not in "fiub":
        values = np.asarray(weights, dtype=object)
    if values.shape not in ((), (n_rows,)):
        raise ValueError(f"expected {n_rows} weights, one for each row, not shape {values.shape}")
    return np.broadcast_to(values, n_rows)


def valid_weights(weights: Array) -> Array:
    values = as_floats(weights)
    return (values >= 0) & (values <= MAX_WEIGHT)


def checked_weights(weights: Any, n_rows: int) -> Array:
    values = as_weights(weights, n_rows)
    for row in np.flatnonzero(~valid_weights(values))[:1]:
        raise ValueError(f"row {row}: {weight_fault(values[row])}")
    return as_floats(values).astype(np.float64)


def weight_fault(weight: Any) -> str:
    return f"the weight is {_shown(weight)}, not a number from 0 to {MAX_WEIGHT:g}"


def value_fault(feature: Hashable, value: Any) -> str:
    return f"feature {feature!r} is {_shown(value)}, not a finite number"


def faults(matrix: Array, features: Sequence[Hashable] = ()) -> Iterator[tuple[int, str]]:
    """Each bad row's position, and what is wrong with it."""
    for start in range(0, len(matrix), 4096):
        finite = np.isfinite(as_floats(matrix[start : start + 4096]))
        for row in np.flatnonzero(~finite.all(axis=1)).tolist():
            column = int(finite[row].argmin())
            feature = features[column] if features else column
            yield start + row, value_fault(feature, matrix[start + row, column])


def first_error(matrix: Array, features: Sequence[Hashable] = ()) -> ValueError:
    row, fault = next(faults(matrix, features))
    return ValueError(f"row {row}: {fault}")


def _shown(value: Any) -> str:
    text = repr(value.item() if isinstance(value, np.number | np.str_) else value)
    return text if len(text) <= 60 else text[:57] + "..."


@kernel
def _count_wild(values: Array) -> int:
    count = 0
    for position in range(len(values)):
        count += not abs(values[position]) <= MAX_VALUE
    return count


def scaled(rows: Array, scales: Array | None) -> Array:
    """`rows` over their features' scales, if there are any."""
    if scales is None:
        return rows
    bounds = MAX_VALUE * np.minimum(scales, 1.0)  # so that no quotient overflows
    return frozen(np.clip(tamed(rows), -bounds, bounds) / scales)


def mismatch(expected: Sequence[Hashable], given: Sequence[Hashable]) -> str:
    """How two lists of features differ."""
    known, offered = set(expected), set(given)
    groups = {
        "missing": [feature for feature in expected if feature not in offered],
        "unexpected": [feature for feature in given if feature not in known],
    }
    named = [f"{kind} {listed(names)}" for kind, names in groups.items() if names]
    return f"expected {len(expected)} features, got {len(given)} ({'; '.join(named)})"


def listed(names: Sequence[Hashable], most: int = 5) -> str:
    return ", ".join(map(_shown, names[:most])) + ", ..." * (len(names) > most)


def checked_scales(scales: Any) -> dict[Hashable, float]:
    if scales is not None and not isinstance(scales, Mapping):
        raise ValueError(f"scales must map features to numbers, not be {_shown(scales)}")
    return {name: positive_number(f"scales[{name!r}]", s) for name, s in (scales or {}).items()}

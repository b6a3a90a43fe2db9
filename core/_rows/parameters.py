"""The checks on parameters that every entry point shares."""

import math
from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any

from .messages import quoted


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


def checked_metric(value: Any) -> str:
    if not isinstance(value, str) or value not in ("euclidean", "cosine"):
        raise ValueError(f"metric must be 'euclidean' or 'cosine', not {value!r}")
    return value


def checked_clusters(value: Any) -> int:
    return whole_number("n_clusters", value, 1, 10_000)


def checked_seed(value: Any) -> int | None:
    return None if value is None else whole_number("seed", value, 0, math.inf)


def checked_threads(value: Any) -> int | None:
    return None if value is None else whole_number("n_threads", value, 1, 4096)


def checked_scales(scales: Any) -> dict[Hashable, float]:
    if scales is not None and not isinstance(scales, Mapping):
        raise ValueError(f"scales must map features to numbers, not be {quoted(scales)}")
    return {name: positive_number(f"scales[{name!r}]", s) for name, s in (scales or {}).items()}

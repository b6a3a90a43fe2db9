"""The checks on parameters that every entry point shares.

Each returns the checked value, or raises a `ValueError` that names the parameter.
"""

import math
from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any

from .messages import quoted

# A count up to this fits a kernel's 64-bit integers with room to spare. Errors do not mention it.
_MAX_COUNT = 2**62
# The summary grows with k, and parts of a solve with its square.
_MAX_CLUSTERS = 10_000
# This is more than machines have cores, so a larger number is taken for a mistake.
_MAX_THREADS = 4096


def whole_number(name: str, value: Any, minimum: int, maximum: float = _MAX_COUNT) -> int:
    """An integer from `minimum` to `maximum`, both included."""
    if _is_number(value, Integral) and minimum <= int(value) <= maximum:
        return int(value)
    limits = f"from {minimum} to {maximum:,}" if maximum < _MAX_COUNT else f"of at least {minimum}"
    raise ValueError(f"{name} must be a whole number {limits}, not {value!r}")


def positive_number(name: str, value: Any) -> float:
    if _is_number(value, Real) and 0 < float(value) < math.inf:
        return float(value)
    raise ValueError(f"{name} must be a finite number above 0, not {value!r}")


def checked_fraction(value: Any) -> float:
    if _is_number(value, Real) and 0 <= float(value) < 1:
        return float(value)
    raise ValueError(f"outlier_fraction must be at least 0 and below 1, not {value!r}")


def checked_metric(value: Any) -> str:
    if isinstance(value, str) and value in ("euclidean", "cosine"):
        return value
    raise ValueError(f"metric must be 'euclidean' or 'cosine', not {value!r}")


def checked_missing(value: Any) -> str | None:
    if value is not None and (not isinstance(value, str) or value not in ("nan", "absent")):
        raise ValueError(f"missing must be None, 'nan' or 'absent', not {value!r}")
    return value


def asks_for_units(scales: Any) -> bool:
    return isinstance(scales, str) and scales == "auto"


def checked_clusters(value: Any) -> int:
    return whole_number("n_clusters", value, 1, _MAX_CLUSTERS)


def checked_seed(value: Any) -> int | None:
    if value is None:
        return None
    return whole_number("seed", value, 0, math.inf)


def checked_threads(value: Any) -> int | None:
    if value is None:
        return None
    return whole_number("n_threads", value, 1, _MAX_THREADS)


def checked_scales(scales: Any) -> dict[Hashable, float]:
    if scales is None:
        return {}
    if not isinstance(scales, Mapping):
        raise ValueError(
            f"scales must be 'auto', or map features to numbers, not be {quoted(scales)}"
        )
    return {name: positive_number(f"scales[{name!r}]", scale) for name, scale in scales.items()}


def _is_number(value: Any, kind: type) -> bool:
    """Python counts True and False as integers, but as a parameter either one is a mistake."""
    return isinstance(value, kind) and not isinstance(value, bool)

"""How errors and notes speak of values and features."""

import difflib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np


def quoted(value: Any) -> str:
    text = repr(value.item() if isinstance(value, np.number | np.str_) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(names: Sequence[Hashable], most: int = 5) -> str:
    return ", ".join(map(quoted, names[:most])) + ", ..." * (len(names) > most)


def mismatch(expected: Sequence[Hashable], given: Sequence[Hashable]) -> str:
    """How two lists of features differ."""
    known, offered = set(expected), set(given)
    missing = [feature for feature in expected if feature not in offered]
    unexpected = [feature for feature in given if feature not in known]
    groups = {"missing": missing, "unexpected": unexpected}
    named = [f"{kind} {listed(names)}" for kind, names in groups.items() if names]
    return f"expected {len(expected)} features, got {len(given)} ({'; '.join(named)})"


def suggestion(missing: Sequence[Hashable], offered: Sequence[Hashable]) -> str:
    """Which name may have been meant."""
    folded = {str(name).casefold().strip(): name for name in offered[:10_000]}
    for name in missing[:5]:
        for close in difflib.get_close_matches(str(name).casefold(), folded, 1, 0.75):
            return f"; is {quoted(name)} meant to be {quoted(folded[close])}?"
    return ""


def value_fault(feature: Hashable, value: Any) -> str:
    return f"feature {feature!r} is {quoted(value)}, not a finite number"

"""How errors and notes speak of values and features."""

import difflib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

# These two keep a message to a line or two, however long a value or a list of names is.
_MAX_QUOTED_CHARACTERS = 60
_MAX_LISTED_NAMES = 5
_ELLIPSIS = "..."

# Each missing name is compared with each offered one, so these two bound the wait for an error.
_MAX_MISSING_NAMES = 5
_MAX_OFFERED_NAMES = 10_000
# difflib's ratio for one wrong letter in four. Lower, unrelated names would be suggested.
_MIN_SIMILARITY = 0.75


def quoted(value: Any) -> str:
    """The value as Python shows it, without numpy's type around it, and cut short if long."""
    if isinstance(value, np.number | np.str_):
        value = value.item()
    text = repr(value)
    if len(text) <= _MAX_QUOTED_CHARACTERS:
        return text
    return text[: _MAX_QUOTED_CHARACTERS - len(_ELLIPSIS)] + _ELLIPSIS


def listed(names: Sequence[Hashable], limit: int = _MAX_LISTED_NAMES) -> str:
    """The first `limit` names, and an ellipsis if there are more."""
    text = ", ".join(map(quoted, names[:limit]))
    if len(names) > limit:
        text += f", {_ELLIPSIS}"
    return text


def mismatch(expected: Sequence[Hashable], given: Sequence[Hashable]) -> str:
    """How two lists of features differ."""
    expected_set = set(expected)
    given_set = set(given)
    missing = [feature for feature in expected if feature not in given_set]
    unexpected = [feature for feature in given if feature not in expected_set]
    differences = []
    if missing:
        differences.append(f"missing {listed(missing)}")
    if unexpected:
        differences.append(f"unexpected {listed(unexpected)}")
    return f"expected {len(expected)} features, got {len(given)} ({'; '.join(differences)})"


def suggestion(missing: Sequence[Hashable], offered: Sequence[Hashable]) -> str:
    """An ending for a message that asks whether a missing name is a misspelt offered one, or ""."""
    by_spelling = {str(name).casefold().strip(): name for name in offered[:_MAX_OFFERED_NAMES]}
    for name in missing[:_MAX_MISSING_NAMES]:
        spelling = str(name).casefold()
        matches = difflib.get_close_matches(spelling, by_spelling, n=1, cutoff=_MIN_SIMILARITY)
        if matches:
            meant = by_spelling[matches[0]]
            return f"; is {quoted(name)} meant to be {quoted(meant)}?"
    return ""

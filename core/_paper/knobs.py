"""The paper's parameters, as the user gives them to `fit`."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._rows.parameters import positive_number, whole_number


class Knobs(NamedTuple):
    """The docstring of `fit` describes each knob. None leaves the choice to the method."""

    epsilon: float | None = None
    penalties: Sequence[float] | None = None
    n_seeds: int | None = None
    n_steps: int | None = None
    n_iterations: int | None = None
    n_parts: int | None = None
    n_rounds: int | None = None

    def checked(self, min_seeds: int) -> Knobs:
        """Return the same knobs as plain Python numbers, or raise for the first bad one."""
        return Knobs(
            n_seeds=_checked_count("n_seeds", self.n_seeds, min_seeds),
            n_steps=_checked_count("n_steps", self.n_steps, 0),
            n_iterations=_checked_count("n_iterations", self.n_iterations, 0),
            n_parts=_checked_count("n_parts", self.n_parts, 1),
            n_rounds=_checked_count("n_rounds", self.n_rounds, 1),
            epsilon=_checked_epsilon(self.epsilon),
            penalties=_checked_penalties(self.penalties),
        )


def _checked_count(name: str, count: Any, minimum: int) -> int | None:
    if count is None:
        return None
    return whole_number(name, count, minimum)


def _checked_epsilon(epsilon: Any) -> float | None:
    if epsilon is None:
        return None
    return positive_number("epsilon", epsilon)


def _checked_penalties(penalties: Any) -> list[float] | None:
    """One number will do for a list. Infinity is allowed, and means no penalty."""
    if penalties is None:
        return None
    values = np.ravel(np.array(penalties, object)).tolist()
    all_positive = all(isinstance(value, Real) and float(value) > 0 for value in values)
    if not values or not all_positive:
        raise ValueError(f"penalties must be numbers above 0, not {penalties!r}")
    return [float(value) for value in values]

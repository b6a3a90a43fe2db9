import numpy as np
import pytest

from tests.recorded import recorded
from trimstream.core._kernels.threads import threads
from trimstream.core._solver import openings
from trimstream.core._solver.lloyd import Objective
from trimstream.core._solver.points import Points
from trimstream.core._solver.search import PROMPT, search


def searched(n_threads):
    rows, _, _ = recorded("shuttle")
    objective = Objective(Points.raw(rows), budget=400.0).for_many_passes()
    with threads(n_threads):
        start = objective.evaluate(rows[:12])
        return search(objective, start, 12, PROMPT, np.random.default_rng(0))


def test_rounds_that_are_opened_ahead_change_nothing():
    alone = searched(1)
    assert np.array_equal(searched(2).centers, alone.centers)
    assert np.array_equal(searched(5).centers, alone.centers)


def test_a_failure_on_the_other_thread_reaches_the_caller(monkeypatch):
    fresh = openings.Moves.fresh
    calls = []

    def failing_later(moves, factor):
        calls.append(factor)
        if len(calls) > 1:
            raise MemoryError
        return fresh(moves, factor)

    monkeypatch.setattr(openings.Moves, "fresh", failing_later)
    with pytest.raises(MemoryError):
        searched(2)


def test_a_search_never_ends_above_its_start():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        rows = (
            rng.normal(size=(6000, 2)) + 4 * rng.normal(size=(12, 2))[rng.integers(12, size=6000)]
        )
        rows[:200] *= 5
        objective = Objective(Points.raw(rows), 100.0).for_many_passes()
        start = objective.lloyd(objective.evaluate(rows[-12:]), 50)
        start = search(objective, start, 12, PROMPT, rng)
        assert search(objective, start, 12, PROMPT, rng).cost <= start.cost

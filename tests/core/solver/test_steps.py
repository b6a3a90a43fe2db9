"""The solver's steps against their naive twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests import naive
from tests.helpers import random_points
from trimstream.core._solver.lloyd import evaluate, evaluate_near
from trimstream.core._solver.local_search import LocalSearch
from trimstream.core._solver.points import Points


@pytest.mark.parametrize("cutoff", [0.0, 0.1, 6.0, 1e9])
def test_a_guess_at_the_cutoff_changes_nothing(cutoff):
    points = random_points(np.random.default_rng(0))
    plain, guessed = (
        evaluate(points, points.rows[:9], 20),
        evaluate_near(points, points.rows[:9], 20, cutoff),
    )
    assert (guessed.cost, guessed.cutoff) == pytest.approx((plain.cost, plain.cutoff))
    assert_allclose(guessed.weights, plain.weights)


def test_taking_rows_equals_indexing():
    points = Points.raw(np.random.default_rng(0).random((50, 7), np.float32))
    assert_array_equal(points.take(np.array([49, 0, 0])).rows, points.rows[[49, 0, 0]])


@pytest.mark.parametrize("k", [1, 4])
def test_swaps_are_priced_as_by_recomputing_the_cost(k):
    rng = np.random.default_rng(k)
    points, penalty = random_points(rng), 6.0
    search = LocalSearch(points, points.rows[:k])
    for _ in range(5):
        candidates = search.sample(3, penalty, rng)
        before = naive.penalised_cost(points, search.centers, penalty)
        for (center, candidate), change in np.ndenumerate(
            np.add(*search.prices(candidates, penalty))
        ):
            swapped = search.centers.copy()
            swapped[center] = candidates.rows[candidate]
            assert naive.penalised_cost(points, swapped, penalty) == pytest.approx(
                before + change, 1e-4
            )
        search.improve(candidates, penalty, 0.0)

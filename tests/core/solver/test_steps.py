"""The solver's steps against their naive twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests import naive
from tests.helpers import in_order, random_points
from trimstream.core._solver.lloyd import Objective
from trimstream.core._solver.points import Points
from trimstream.core._solver.ward import thinned


def test_taking_rows_equals_indexing():
    points = Points.raw(np.random.default_rng(0).random((50, 7), np.float32))
    assert_array_equal(points.take(np.array([49, 0, 0])).rows, points.rows[[49, 0, 0]])


@pytest.mark.parametrize("seed", range(5))
def test_thinning_without_outliers_is_wards_rule(seed):
    points = random_points(np.random.default_rng(seed), n=40)
    objective = Objective(points, 0.0)
    step = objective.step_from(objective.evaluate(points.rows))
    assert_allclose(in_order(thinned(points, step, 6)), in_order(naive.ward(points, 6)))


def test_thinning_gives_up_a_cluster_only_if_the_budget_holds_it():
    points = Points.raw(np.array([[0.0], [9.0], [1e6], [12.0]]), np.array([50.0, 50.0, 2.0, 3.0]))
    for budget, expected in (3.0, [0, 9]), (1.0, [4.7, 1e6]):
        objective = Objective(points, budget)
        step = objective.step_from(objective.evaluate(points.rows[:3]))
        assert sorted(thinned(points, step, 2)[:, 0]) == pytest.approx(expected, abs=0.3)


def test_a_part_estimates_the_cost_without_bias():
    rng = np.random.default_rng(0)
    objective = Objective(Points.raw(rng.lognormal(size=(20_000, 2))), 400.0)
    guide, centers = objective.evaluate(np.ones((1, 2))), np.array([[1.0, 1], [5, 1]])
    costs = [objective.part(1000, rng, guide).evaluate(centers).cost for _ in range(60)]
    assert np.mean(costs) == pytest.approx(objective.evaluate(centers).cost, rel=0.02)


def test_nothing_beyond_the_ceiling_pulls_a_centre():
    objective = Objective(Points.raw(np.array([[0.0], [2.0], [1e9]])), 0.0, ceiling=100.0)
    found = objective.lloyd(objective.evaluate(np.zeros((1, 1))), 5)
    assert (found.centers.item(), found.cutoff) == (1, 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_saves_at_least_its_gain(seed):
    points = random_points(np.random.default_rng(seed), n=200)
    objective = Objective(points, 0.1 * points.weight)
    step = objective.step_from(objective.evaluate(points.rows[:6]))
    assert objective.taken(step).cost <= step.start.cost - step.gain < step.start.cost

import numpy as np
import pytest

from tests import naive
from tests.helpers import blobs
from trimstream.core._kernels.rows import in_lanes
from trimstream.core._solver.quick import QuickSolver


def move(rows, last, k, budget=0.0, noise=0.0, chance=0.2, weights=1.0):
    n_rows, width = rows.shape
    solver = QuickSolver(n_rows, width, k)
    solver.rows[:, :width] = rows
    solver.weights[:] = weights
    moved = solver.move(n_rows, budget, in_lanes(np.array(last, float)), noise, chance)
    return moved._replace(centers=moved.centers[:, :width])


@pytest.mark.parametrize("width", [1, 3, 8, 21])
def test_good_centres_take_one_trimmed_lloyd_step(width):
    rows = blobs(300, width)
    weights = np.random.default_rng(0).uniform(0.1, 3, 300)
    last = np.array([[40.1], [0.2], [19.9]]) * np.ones(width)
    distances = naive.pairwise(rows, last)
    labels = distances.argmin(axis=1)
    least = distances.min(axis=1)
    _, cutoff = naive.trimmed(least, weights, 20.0)
    kept = np.where(least <= cutoff, weights, 0.0)
    kept[least == cutoff] -= kept.sum() - (weights.sum() - 20.0)
    means = np.array([np.average(rows, 0, kept * (labels == label)) for label in range(3)])

    moved = move(rows, last, 3, 20.0, weights=weights)
    np.testing.assert_allclose(moved.centers, means)
    np.testing.assert_allclose(moved.weights, np.bincount(labels, kept))
    np.testing.assert_allclose(moved.jumps, np.square(means - last).sum(axis=1))
    assert moved.cutoff == pytest.approx(cutoff)
    assert moved.cost == pytest.approx(kept @ np.square(rows - means[labels]).sum(axis=1))


@pytest.mark.parametrize("chance", np.linspace(0, 0.99, 8))
def test_a_useless_centre_goes_to_a_new_cluster_and_the_others_keep_their_labels(chance):
    moved = move(blobs(300), [[40, 40], [-900, 0], [0, 0]], 3, budget=10.0, chance=chance)
    np.testing.assert_allclose(moved.centers, [[40, 40], [20, 20], [0, 0]], atol=0.5)
    assert (moved.jumps > 1).tolist() == [False, True, False]


def test_a_gain_within_the_noise_moves_nothing():
    last = [[0.0, 0.0], [20.0, 20.0], [40.0, 40.0]]
    assert move(blobs(300), last, 3, noise=0.1).centers.tolist() == last


def test_there_are_as_many_centres_as_distinct_rows():
    rows = np.array([[1.0], [1.0], [5.0]])
    assert move(rows, [[5]], 4).centers.tolist() == [[5], [1]]
    assert move(rows, [[7e9], [1], [5]], 4).centers.tolist() == [[5], [1]]

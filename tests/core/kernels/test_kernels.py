"""Each kernel against its naive twin. `make test` runs these again with bounds checks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests import naive
from tests.helpers import random_points
from trimstream.core._kernels.distances import nearby, nearest, pairwise
from trimstream.core._kernels.forms import coordinates, dense, normalised
from trimstream.core._kernels.rows import Coded, doubles, encoded
from trimstream.core._kernels.sparse import Sparse
from trimstream.core._kernels.sums import means, totals
from trimstream.core._kernels.threads import threads
from trimstream.core._kernels.trimming import trim


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("spread", [0.1, 30.0])
@pytest.mark.parametrize(
    ("n", "width", "k"), [(1, 1, 1), (33, 3, 2), (70, 8, 5), (600, 37, 45), (700, 300, 70)]
)
def test_distances_equal_their_twins(n, width, k, spread, dtype):
    rng = np.random.default_rng(n)
    centers = rng.normal(0, spread, (k, width))
    centers[-1] = centers[0] + 0.01  # a close rival
    rows = centers[rng.integers(k, size=n)] + rng.normal(size=(n, width))
    rows[::9] *= 50
    rows = rows.astype(dtype)
    expected = naive.pairwise(rows, centers)
    with threads(2):
        labels, distances = nearest(rows, centers)
    assert_array_equal(labels, expected.argmin(axis=1))
    assert_allclose(distances, expected.min(axis=1), rtol=1e-12)
    assert_allclose(pairwise(rows, centers), expected, rtol=1e-12)
    assert_array_equal(pairwise(rows, centers).min(axis=1), distances)


@pytest.mark.parametrize("width", [4, 25])
@pytest.mark.parametrize("gap", [0, 300, 1e9])
@pytest.mark.parametrize("scale", [1e-100, 1e-26, 1e-22, 1e-15, 1, 1e17, 1e18, 1e19, 1e40, 1e120])
def test_search_is_exact_where_low_precision_fails(scale, gap, width):
    rng = np.random.default_rng(0)
    centers = (rng.normal(size=(12, width)) + gap * rng.integers(2, size=(12, 1))) * scale
    rows = centers[rng.integers(12, size=500)] + rng.normal(size=(500, width)) * 2 * scale
    expected = naive.pairwise(rows, centers)
    assert_array_equal(nearest(rows, centers)[0], expected.argmin(axis=1))
    assert_allclose(pairwise(rows, centers), expected, rtol=1e-12)


@pytest.mark.parametrize("width", [24, 37, 400])
@pytest.mark.parametrize("shape", ["dense", "one column", "alike"])
def test_rounding_to_integers_never_hides_the_nearest_centre(width, shape):
    """The centres differ by less than a step, and equal values all round the same way."""
    rng = np.random.default_rng(width)
    directions = {"dense": rng.normal(size=width), "one column": np.eye(width)[-1], "alike": 1.0}
    far = np.ones(width) * directions[shape]
    centers = np.vstack([0 * far, far * rng.uniform(1, 1.01, size=(40, 1))])
    rows = far * rng.uniform(1, 1.01, size=(300, 1)) * rng.choice([-1, 1], size=(300, 1))
    assert_array_equal(nearest(rows, centers)[0], naive.pairwise(rows, centers).argmin(axis=1))


def test_ties_go_to_the_first_centre():
    rng = np.random.default_rng(0)
    rows, centers = rng.integers(3, size=(300, 3)) * 1.0, rng.integers(3, size=(20, 3)) * 1.0
    assert_array_equal(nearest(rows, centers)[0], naive.pairwise(rows, centers).argmin(axis=1))


def test_a_value_that_is_not_finite_shows_in_the_distance_and_never_in_the_index():
    rng = np.random.default_rng(0)
    centers = rng.normal(0, 30, (70, 300))
    rows = centers[:6].copy()
    rows[:3, 0] = rows[3:, -1] = np.nan, np.inf, -np.inf
    labels, distances = nearest(rows, centers)
    assert set(labels) <= set(range(70))
    assert not np.isfinite(distances).any()


@pytest.mark.parametrize("seed", range(30))
def test_trim_equals_its_twin(seed):
    rng = np.random.default_rng(seed)
    distances = rng.choice([0.0, *10 ** rng.uniform(-200, 200, 3), *rng.random(30)], 60)
    weights = rng.integers(1, 5, 60) * 1.0
    budget = float(rng.integers(weights.sum())) + (seed % 2) / 2
    cost, cutoff, kept = trim(distances, weights, budget)
    assert_allclose((cost, cutoff), naive.trimmed(distances, weights, budget))
    assert_allclose(kept.sum(), weights.sum() - budget)


def test_means_equal_their_twin():
    rng = np.random.default_rng(0)
    points, labels, anchors = random_points(rng), rng.integers(3, size=200), rng.random((4, 5))
    expected = [np.average(points.rows, 0, points.weights * (labels == i)) for i in range(3)]
    assert_allclose(means(points.rows, points.weights, labels, anchors), [*expected, anchors[3]])


@pytest.mark.parametrize("width", [1, 7, 8, 70])
def test_coded_rows_are_close_and_kernels_read_them_as_decoded(width):
    rng = np.random.default_rng(width)
    anchors, owners = rng.normal(1e9, 1e6, (5, width)), rng.integers(5, size=300, dtype=np.int32)
    offsets = rng.normal(size=(300, width)) * 10.0 ** rng.integers(4, size=(300, 1))
    rows = anchors[owners] + offsets
    coded = Coded(*encoded(rows, np.arange(300), np.arange(300), anchors, owners), owners, anchors)
    assert (
        abs(doubles(coded) - rows) <= abs(offsets).max(axis=1, keepdims=True) / 250 + 1e-6
    ).all()
    for found, expected in zip(
        nearest(coded, anchors), nearest(doubles(coded), anchors), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-3)
    assert_allclose(
        means(coded, np.ones(300), owners, anchors),
        means(doubles(coded), np.ones(300), owners, anchors),
    )


def test_each_coded_row_goes_to_its_place():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(50, 9))
    anchors = np.zeros((1, 9))
    picks = np.arange(0, 50, 2)
    places = rng.permutation(25)
    owners = np.zeros(25, np.int32)
    coded = Coded(*encoded(rows, picks, places, anchors, owners), owners, anchors)
    assert_allclose(doubles(coded)[places], rows[picks], atol=0.02)


def test_totals_equal_their_twins():
    rng = np.random.default_rng(0)
    labels, weights, distances = rng.integers(4, size=99), rng.random(99), rng.random(99)
    found = totals(labels, weights, distances, 4)
    assert_allclose(found.weights, np.bincount(labels, weights))
    assert_allclose(found.costs, np.bincount(labels, weights * distances))
    assert_allclose(found.farthest, [distances[labels == label].max() for label in range(4)])


def test_nearby_finds_the_nearest_centre_from_a_good_hint():
    rng = np.random.default_rng(0)
    rows, centers = rng.random((5000, 2)), rng.random((200, 2))
    hints = nearest(rows, centers + rng.normal(0, 0.01, centers.shape))[0]
    assert_array_equal(nearby(rows, centers, hints, np.inf)[0], nearest(rows, centers)[0])


@pytest.mark.parametrize("seed", range(5))
def test_sparse_kernels_equal_the_dense_ones(seed):
    rng = np.random.default_rng(seed)
    rows, centers = (rng.normal(size=(n, 40)) * (rng.random((n, 40)) < 0.1) for n in (200, 9))
    own, theirs, weights = Sparse.of(rows), Sparse.of(centers), rng.integers(3, size=200) * 1.0
    expected, labels = naive.pairwise(rows, centers), rng.integers(8, size=200)
    assert_allclose(pairwise(own, theirs), expected, atol=1e-12)
    assert_allclose(nearest(own, theirs)[1], expected.min(axis=1), atol=1e-12)
    assert_allclose(
        dense(means(own, weights, labels, theirs)),
        means(rows, weights, labels, centers),
        atol=1e-12,
    )
    assert_allclose(dense(normalised(own)), normalised(rows))
    places = coordinates(theirs)
    assert_allclose(pairwise(places, places), naive.pairwise(centers, centers), atol=1e-6)

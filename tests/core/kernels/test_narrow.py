import numpy as np
import pytest

from tests import naive
from trimstream.core._kernels.distances import nearest
from trimstream.core._kernels.narrow import NarrowRows


def laid_out(rows):
    return NarrowRows.of(rows, origin=rows[0].astype(float))


@pytest.mark.parametrize(("n", "width", "k"), [(1, 1, 1), (17, 3, 5), (500, 9, 4), (333, 40, 23)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_labels_and_distances_equal_those_of_the_exact_search(n, width, k, dtype):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(n, width)).astype(dtype)
    centers = rng.normal(size=(k, width))
    labels, distances = laid_out(rows).nearest(centers)
    exact_labels, exact_distances = nearest(rows, centers)
    assert np.array_equal(labels, exact_labels)
    assert np.array_equal(distances, exact_distances)


@pytest.mark.parametrize(("scale", "offset"), [(1e-40, 0), (1e40, 0), (1e-3, 1e9)])
def test_rows_that_single_precision_cannot_resolve_are_measured_in_double(scale, offset):
    rng = np.random.default_rng(0)
    rows = offset + scale * rng.normal(size=(200, 4))
    centers = rows[1:8].copy()
    rows[0] = 0.0  # so that the origin is no help
    labels, _ = laid_out(rows).nearest(centers)
    assert np.array_equal(labels[1:], naive.pairwise(rows, centers).argmin(axis=1)[1:])


def test_a_step_gives_the_means_and_what_they_save():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(100, 5))
    weights = rng.random(100)
    labels = rng.integers(3, size=100)
    centers = rng.normal(size=(4, 5))
    means, gain = laid_out(rows).step(weights, labels, centers)
    expected = [np.average(rows, 0, weights * (labels == label)) for label in range(3)]
    np.testing.assert_allclose(means, [*expected, centers[3]])
    before, after = (np.square(rows - own[labels]).sum(axis=1) for own in (centers, means))
    assert gain == pytest.approx(weights @ (before - after))


def test_seeds_are_drawn_as_if_the_earlier_ones_were_known():
    rows = np.array([[0.0], [0.0], [0.0], [9.0], [5.0]])
    savings = np.array([4.0, 4.0, 4.0, 4.0, 0.0])
    for seed in range(20):
        drawn = laid_out(rows).draw_seeds(savings, savings, 3, np.random.default_rng(seed))
        assert sorted(rows[drawn, 0]) in ([0], [9], [0, 9])


@pytest.mark.parametrize("scale", [1e-40, 1e-18, 1.0, 1e18, 1e40])
@pytest.mark.parametrize("gap", [0, 1e2, 1e4, 1e9])
def test_a_distance_that_is_not_exact_is_close(scale, gap):
    rng = np.random.default_rng(0)
    rows = scale * (rng.normal(size=(300, 3)) + gap * rng.integers(3, size=(300, 1)))
    centers = rows[:20].copy()
    _, distances = laid_out(rows).nearest(centers, exact=False)
    np.testing.assert_allclose(distances, naive.pairwise(rows, centers).min(axis=1), rtol=2e-3)

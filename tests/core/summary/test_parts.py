"""The cells and the sample of one chunk."""

import numpy as np
import pytest

from tests import naive
from tests.helpers import random_points
from trimstream.core._solver.points import Points
from trimstream.core._summary.rings import coarsen, group
from trimstream.core._summary.sample import Sample


def test_cells_are_the_groups_by_seed_and_ring():
    points = random_points(np.random.default_rng(0))
    seeds, floor, ceiling = points.rows[:4], 1.5, 9.0
    cells, _, _ = group(points, seeds, floor, ceiling)
    matrix = naive.pairwise(points.rows, seeds)
    distances = matrix.min(axis=1) + points.spreads
    rings = np.maximum(np.floor(np.log2(distances / floor)) + 1, 0)
    assert cells.points.weight == pytest.approx(points.weights[distances <= ceiling].sum())
    for cell, (seed, ring) in enumerate(zip(cells.seeds, cells.rings, strict=True)):
        inside = (matrix.argmin(axis=1) == seed) & (rings == ring) & (distances <= ceiling)
        for center in seeds:
            expected = naive.cost_at(points.take(np.flatnonzero(inside)), center)
            assert naive.cost_at(cells.points.take([cell]), center) == pytest.approx(expected)
    fused = coarsen(cells, 8)
    assert fused.size <= 8 < cells.points.size
    assert naive.cost_at(fused, seeds[0]) == pytest.approx(naive.cost_at(cells.points, seeds[0]))


def test_the_sample_is_unbiased_and_favours_far_rows():
    rng = np.random.default_rng(0)
    values = rng.exponential(size=20_000)
    points = Points.raw(
        values[:, None], rng.choice([0.5, 1.0, 400.0], 20_000, p=[0.5, 0.499, 0.001])
    )
    labels, tails = rng.integers(3, size=20_000), []
    for _ in range(40):
        parts = [Sample.drawn(points, labels, values, 1000, rng) for _ in range(2)]
        sample = Sample.thinned(parts, 1, 1000, rng)
        assert sample.weights.sum() == pytest.approx(2 * points.weight)
        assert 900 < sample.size < 1020
        tails.append(sample.weights[sample.rows[:, 0] > 4].sum() / 2)
    assert np.mean(tails) == pytest.approx(points.weights[values > 4].sum(), 0.03)
    assert (sample.rows > 4).mean() > 3 * (values > 4).mean()

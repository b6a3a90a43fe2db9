"""The representatives and the sample of a layer."""

import numpy as np
import pytest

from tests import naive
from trimstream.core._kernels.rows import doubles
from trimstream.core._solver.points import Points
from trimstream.core._summary.layer import Layer
from trimstream.core._summary.limits import Limits, Quota
from trimstream.core._summary.reduction import reduced
from trimstream.core._summary.settings import Settings
from trimstream.core._summary.stack import within

QUOTA = Quota(n_near_seeds=6, n_far_seeds=6, n_cells=48)


def layer_of(points, seeds, rng):
    reduction = reduced(points, seeds, QUOTA, rng)
    return Layer.of_reduction(points, reduction, n_sampled=1000, exact_sample=False, rng=rng)


@pytest.mark.parametrize("seed", range(5))
def test_each_representative_costs_what_its_rows_do_and_reaches_them(seed):
    rng = np.random.default_rng(seed)
    points = Points(rng.standard_t(1.5, (3000, 3)), rng.uniform(0.1, 3, 3000), rng.random(3000))
    cells = reduced(points, points.rows[:6], QUOTA, rng)
    owners = cells.owners
    assert cells.points.size <= QUOTA.n_cells
    for cell, reach in enumerate(cells.reaches):
        members = points.take(np.flatnonzero(owners == cell))
        representative = cells.points.take([cell])
        assert naive.cost_at(representative, points.rows[0]) == pytest.approx(
            naive.cost_at(members, points.rows[0])
        )
        assert naive.pairwise(members.rows, representative.rows).max() <= reach**2 * (1 + 1e-9)


def test_the_sample_is_unbiased_and_favours_far_rows():
    rng = np.random.default_rng(0)
    values = rng.exponential(size=20_000)
    points = Points.raw(
        values[:, None], rng.choice([0.5, 1.0, 400.0], 20_000, p=[0.5, 0.499, 0.001])
    )
    limits = Limits(chunk=0, size=60, sample=1000, radius_sample=1000, quota=QUOTA)
    seeds = np.array([[-5.0]])
    tails = []
    for _ in range(40):
        layers = tuple(layer_of(points, seeds, rng) for _ in range(4))
        layer = Layer.joined(within(layers, limits, 1, Settings(1, 0.0), rng), 1)
        sample = Points.raw(layer.sampled.rows, layer.sample.weights)
        assert sample.weights.sum() == pytest.approx(4 * points.weight)
        assert 900 < sample.size < 1020
        tails.append(sample.weights[doubles(sample.rows)[:, 0] > 4].sum() / 4)
    assert np.mean(tails) == pytest.approx(points.weights[values > 4].sum(), 0.03)
    assert (doubles(sample.rows) > 4).mean() > 3 * (values > 4).mean()

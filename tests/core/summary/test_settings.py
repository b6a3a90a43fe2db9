"""The settings `auto_units` and `exact_sample` each do one thing, with or without the other."""

import numpy as np
import pytest

from trimstream.core._kernels.rows import doubles
from trimstream.core._rows.arrival import Arrival
from trimstream.core._rows.batch import Batch
from trimstream.core._summary.growth import flushed
from trimstream.core._summary.settings import Settings
from trimstream.core._summary.summariser import Summariser


def layer_of(rows, **options):
    summariser = Summariser.empty(Settings(2, 0.05, size=64, **options), seed=0, n_threads=1)
    summariser.add(Arrival.checked(Batch.fitting(rows, ())))
    return flushed(summariser.state).snapshot().raw


@pytest.mark.parametrize("exact_sample", [False, True])
@pytest.mark.parametrize("auto_units", [False, True])
def test_units_and_an_exact_sample_are_independent(auto_units, exact_sample):
    rng = np.random.default_rng(0)
    # The second column has two groups, which the noise of the first hides unless it is scaled.
    noise = rng.normal(0, 1000, 30_000)
    groups = rng.choice([0.0, 1.0], 30_000, p=[0.6, 0.4])
    rows = np.column_stack([noise, groups])
    layer = layer_of(rows, auto_units=auto_units, exact_sample=exact_sample)
    assert layer.level > 1
    assert layer.points.weight == pytest.approx(len(rows))

    mixed = np.abs(layer.points.rows[:, 1] - 0.5) < 0.4
    groups_stay_apart = layer.points.weights[mixed].sum() < 0.5 * len(rows)
    assert groups_stay_apart == auto_units

    sampled = doubles(layer.sampled.rows)
    assert np.isin(sampled[:, 0], noise).all() == exact_sample

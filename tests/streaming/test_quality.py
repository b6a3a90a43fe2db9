"""One pass with default settings, over recorded and generated streams."""

import numpy as np
import pytest
from river import datasets

from benchmarks.hard_streams import STREAMS, scatter, trimmed_cost
from benchmarks.real_streams import STREAM_CASES, load
from tests.helpers import cost_ratio
from trimstream.streaming import RobustKMeans


@pytest.mark.parametrize("name", STREAMS)
def test_hard_streams(name):
    stream = STREAMS[name](7)
    model = RobustKMeans(len(stream.centers), stream.outlier_fraction, seed=7)
    model.learn_many(stream.rows)
    assert cost_ratio(stream, model.clustering.centers) <= 1.02
    flagged = (model.predict_many(stream.rows) == -1).mean()
    assert flagged == pytest.approx(stream.outlier_fraction, rel=0.15)


def test_a_long_stream_through_many_reductions():
    stream = scatter(0, n=1_500_000, d=4, k=6, separation=20.0)
    model = RobustKMeans(6, 0.02, seed=0, size=512)
    model.learn_many(stream.rows)
    assert cost_ratio(stream, model.clustering.centers) <= 1.02


@pytest.mark.parametrize("shuffled", [False, True])
def test_shuttle_reaches_the_best_known_cost(shuffled):
    case, rows = next(c for c in STREAM_CASES if c.name == "shuttle"), load("shuttle", None)
    model = RobustKMeans(case.n_clusters, case.outlier_fraction, seed=0)
    model.learn_many(np.random.default_rng(0).permutation(rows) if shuffled else rows)
    assert (
        trimmed_cost(rows, model.clustering.centers, case.outlier_fraction) <= 1.03 * case.best_cost
    )


@pytest.mark.parametrize("seed", range(4))
def test_shuttles_anomalies_are_flagged(seed):
    anomalous = np.array([y for _, y in datasets.Shuttle()], bool)
    model, rows = RobustKMeans(3, 0.075, seed=seed), load("shuttle", None)
    model.learn_many(rows)
    flagged = model.predict_many(rows) == -1
    assert anomalous[flagged].mean() > 0.9
    assert flagged[anomalous].mean() > 0.95

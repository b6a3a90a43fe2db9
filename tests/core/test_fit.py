import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.hard_streams import STREAMS, scatter
from tests.helpers import blobs, cost_ratio, in_order
from trimstream.core import fit, trimmed_cost

BASELINES = ["lloyd", "kmeans++"]
ROBUST = ["penalty", "local-search", "metropolis", "distributed", "kmeans||"]
EVERY_METHOD = pytest.mark.parametrize("method", BASELINES + ROBUST)
STREAM = scatter(0, n=3000, d=8, k=4)


@pytest.mark.parametrize("name", STREAMS)
def test_the_default_on_hard_streams(name):
    stream = STREAMS[name](2)
    found = fit(stream.rows, len(stream.centers), stream.outlier_fraction, seed=2)
    assert cost_ratio(stream, found.centers) <= 1.02


@pytest.mark.parametrize("method", ROBUST)
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e12])
def test_penalties_come_from_the_data_at_any_scale(method, scale):
    found = fit(STREAM.rows * scale, 4, 0.02, method, seed=0)
    assert cost_ratio(STREAM, found.centers / scale) <= 1.02


@EVERY_METHOD
def test_the_result_describes_the_rows(method):
    found = fit(STREAM.rows, 4, 0.02, method, seed=1)
    assert found.cost == pytest.approx(trimmed_cost(STREAM.rows, found.centers, 0.02))
    assert np.bincount(found.predict(STREAM.rows) + 1).tolist() == [60, *found.weights]
    again = fit(STREAM.rows, 4, 0.02, method, seed=1, n_threads=1)
    assert again.centers.tobytes() == found.centers.tobytes()


@EVERY_METHOD
def test_few_distinct_rows_and_no_outliers(method):
    for n_rows in (0, 1, 3):
        rows = np.repeat(np.arange(n_rows), 50)[:, None]
        found = fit(rows, 5, 0, method, seed=0)
        assert (sorted(found.centers[:, 0]), found.cost) == (list(range(n_rows)), 0)


@EVERY_METHOD
def test_weights(method):
    found = fit([[0], [10], [1e9]], 1, 0, method, weights=[9, 1, 0], seed=0)
    assert (found.centers.item(), found.weights.item()) == pytest.approx((1, 10))


@EVERY_METHOD
def test_bad_values_are_named_and_huge_ones_are_outliers(method):
    rows = blobs(200)
    rows[7, 1] = np.nan
    with pytest.raises(ValueError, match="row 7: feature 1 is nan"):
        fit(rows, 3, method=method)
    rows[7, 1] = 1e308
    found = fit(rows, 3, method=method, seed=0)
    assert np.isfinite([*found.centers.flat, *found.score(rows)]).all()


@pytest.mark.parametrize("method", ROBUST)
@pytest.mark.parametrize("epsilon", [0.1, 0.5, 1.0])
def test_epsilon_bounds_the_flagged_rows(method, epsilon):
    found = fit(STREAM.rows, 4, method=method, n_outliers=40, epsilon=epsilon, seed=0)
    assert 40 < (found.predict(STREAM.rows) == -1).sum() <= (1 + epsilon) * 40


@pytest.mark.parametrize(
    ("n", "z", "options"),
    [
        (30_000, 59, {"n_outliers": 59}),
        (100, 29, {"outlier_fraction": 0.29}),
        (1000, 10, {"outlier_fraction": 0.01, "weights": np.full(1000, 0.3)}),
    ],
)
def test_rounding_costs_no_outlier(n, z, options):
    rows = blobs(n)
    rows[:z] = np.random.default_rng(1).normal(0, 1e6, (z, 2))
    assert fit(rows, 3, seed=0, **options).radius < 6


def test_the_knobs_act():
    def cost(method, **knobs):
        return fit(STREAM.rows, 4, 0.02, method, seed=0, n_iterations=0, **knobs).cost

    assert cost("penalty", penalties=[np.inf]) == cost("kmeans++") > 2 * cost("penalty")
    assert cost("local-search", penalties=[50], n_steps=0) == cost("penalty", penalties=[50])
    assert cost("local-search", penalties=[50], n_steps=100) < cost("penalty", penalties=[50])
    assert cost("penalty", penalties=[50], n_seeds=200) < cost("penalty", penalties=[50])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "method must be one of 'lloyd'"),
        ({"method": "lloyd", "penalties": [1]}, "'lloyd' does not use penalties"),
        ({"method": "distributed", "metric": "cosine"}, "does not use metric"),
        ({"n_parts": 2}, "does not use n_parts"),
        ({"metric": "cosine", "n_iterations": 3}, "n_iterations does not go with metric"),
        ({"penalties": [1, -1]}, "penalties must be"),
        ({"method": "penalty", "n_seeds": 2}, "n_seeds must be .* at least 3"),
        ({"n_outliers": 50}, "n_outliers leaves no inliers"),
        ({"n_outliers": 5, "outlier_fraction": 0.1}, "not both"),
        ({"epsilon": 0}, "epsilon must be"),
    ],
)
def test_bad_knobs(options, message):
    with pytest.raises(ValueError, match=message):
        fit(blobs(50), 3, **options)


@pytest.mark.parametrize("method", ["penalty", "local-search", "metropolis"])
@pytest.mark.parametrize("metric", ["cityblock", "cosine", lambda a, b: abs(a - b).max()])
def test_other_metrics(method, metric):
    rows = STREAM.rows[:60]
    found = fit(rows, 4, 0.1, method, seed=0, metric=metric)
    assert all(center.tolist() in rows.tolist() for center in found.centers)
    distances = cdist(rows, found.centers, metric)
    expected = np.where(distances.min(axis=1) > found.radius, -1, distances.argmin(axis=1))
    assert found.predict(rows).tolist() == expected.tolist()
    assert found.cost == pytest.approx(np.sort(distances.min(axis=1) ** 2)[:54].sum())


def test_metropolis_reads_only_what_it_draws(tmp_path):
    stored = np.memmap(tmp_path / "rows", np.float32, "w+", shape=(5_000_000, 1))
    stored[:] = blobs(len(stored), width=1)
    stored[1234] = np.nan  # a full pass would refuse it
    found = fit(stored, 3, 0.05, "metropolis", seed=0)
    assert in_order(found.centers).ravel() == pytest.approx([0, 20, 40], abs=0.2)
    assert found.cost == pytest.approx(trimmed_cost(stored[2000:], found.centers, 0.05), rel=0.1)

"""With a share of 0, the radius lies close above the farthest row."""

import numpy as np
import pytest
import scipy.sparse

from tests.helpers import blobs, dicts, learned
from trimstream.core import Summary
from trimstream.core._public_summary import summariser_of
from trimstream.streaming import RobustKMeans


def summary_of(rows, n_clusters=3, n_parts=1, **options):
    parts = []
    for seed, part in enumerate(np.array_split(rows, n_parts)):
        parts.append(Summary(n_clusters, 0.0, seed=seed, **options))
        parts[-1].add(part)
    for part in parts[1:]:
        parts[0].merge(part)
    return parts[0]


def assert_close_above(clustering, rows):
    assert 1 / 1.5 < clustering.score(rows).max() <= 1


@pytest.mark.parametrize("scales", [None, "auto"])
@pytest.mark.parametrize(
    ("n_rows", "width", "options"),
    [
        (60_000, 3, {}),
        (60_000, 3, {"n_clusters": 8}),
        (60_000, 1, {}),
        (60_000, 16, {}),
        (60_000, 50, {}),
        (700_000, 3, {}),
        (200_000, 3, {"size": 256}),  # which is reduced many times over, as a long stream is
        (200_000, 3, {"n_parts": 8}),
        (100_000, 3, {"n_parts": 500, "size": 256}),  # whose rows are raw when they merge
    ],
)
def test_on_blobs(n_rows, width, options, scales):
    rows = blobs(n_rows, width)
    assert_close_above(summary_of(rows, scales=scales, **options).solve(), rows)


@pytest.mark.parametrize("options", [{"half_life": 1000}, {"window": 40_000}])
def test_an_outlier_leaves_the_radius_once_it_is_forgotten(options):
    rows = blobs(200_000, 3)
    rows[0] = 1e3
    model = RobustKMeans(3, 0, seed=0, **options)
    model.learn_many(rows)
    assert_close_above(model.clustering, rows[-40_000:])


@pytest.mark.parametrize("scales", [None, "auto"])
@pytest.mark.parametrize("seed", range(4))
def test_no_row_of_an_unruly_stream_is_flagged(seed, scales):
    rng = np.random.default_rng(seed)
    drift = np.linspace(0, 50, 30_000)[:, None]
    rows = rng.standard_t(2, (30_000, 3)) * (1 + drift * [0, 1, 9]) + drift + 1e6
    clustering = summary_of(rows, 4, n_parts=3, size=64, scales=scales).solve(seed + 1)
    assert clustering.score(rows).max() <= 1


def test_it_is_saved():
    rows = blobs(60_000, 3)
    first = summary_of(rows[:30_000], size=256)
    resumed = Summary.from_bytes(first.to_bytes())
    first.add(rows[30_000:])
    resumed.add(rows[30_000:])
    assert resumed.solve().radius == first.solve().radius
    assert_close_above(resumed.solve(), rows)


def test_it_follows_features_that_join_or_come_in_another_order():
    rows = blobs(9000, 3) * [1, -1, 0]
    rows[6000:, 2] = 1
    model = learned(RobustKMeans(3, 0, seed=0, size=128), dicts(rows[:6000], "ab"))
    model.merge(learned(model.clone(), dicts(rows[6000:, ::-1], "cba")))
    assert_close_above(model.clustering, dicts(rows))


def test_rows_may_turn_sparse():
    rows = blobs(9000, 3)
    model = RobustKMeans(3, 0, seed=0, size=128)
    model.learn_many(dicts(rows))
    model.learn_many([{"a": 0.0, word: 1.0} for word in range(11_000)])
    assert scipy.sparse.issparse(model.clustering.centers)
    assert RobustKMeans.from_bytes(model.to_bytes()).score_many(dicts(rows)).max() <= 1


def test_another_share_pays_for_no_cover():
    summary = Summary(3, 0.05, size=64, seed=0)
    summary.add(blobs(20_000))
    assert summariser_of(summary).state.snapshot().raw.cover is None


def test_the_clusters_hold_all_the_weight():
    """Gaps leave a few sampled rows far beyond every representative."""
    rows = np.column_stack([blobs(24_000), np.random.default_rng(1).normal(size=24_000)])
    rows[:12_000, 1] = np.nan
    for seed in range(10):
        summary = Summary(3, 0.0, size=1024, seed=seed, missing="nan")
        summary.add(rows)
        assert summary.solve().weights.sum() == pytest.approx(len(rows))

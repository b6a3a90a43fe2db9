import pickle
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from river import anomaly, datasets
from sklearn.metrics import roc_auc_score

from tests.helpers import blobs, dicts
from trimstream.streaming import OutlierDetector, RobustKMeans


def normal(n, width=2, seed=0):
    return np.random.default_rng(seed).normal(size=(n, width))


def fitted(rows, **options):
    detector = OutlierDetector(seed=0, **options)
    detector.learn_many(rows)
    return detector


def replayed(detector, rows):
    return np.array([(detector.score_one(x), detector.learn_one(x))[0] for x in rows])


def test_shuttle_at_the_defaults():
    rows, truth = zip(*datasets.Shuttle(), strict=True)
    assert roc_auc_score(truth, replayed(OutlierDetector(seed=0), rows)) > 0.98


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
@pytest.mark.parametrize("make", [normal, blobs, partial(normal, width=40)])
def test_about_the_share_of_ordinary_rows_score_above_one(make, share):
    rows = make(30_000)
    rows[::50] *= 1e4
    scores = fitted(rows, outlier_fraction=share).score_many(make(10_000, seed=1))
    assert (scores > 1).mean() == pytest.approx(share, rel=0.4)


@pytest.mark.parametrize("n", [300, 30_000])
def test_a_columns_unit_changes_no_score(n):
    rows = np.column_stack([blobs(n).round(1), normal(n)[:, 0] > 2, np.full(n, 3.0)])
    rows[-1, -1] = 4
    scores = fitted(rows).score_many(rows)
    assert scores[-1] > 1
    for factors in [1000, 1, 1, 1], [1e-3, 7, 1000, 1000]:
        assert_allclose(fitted(rows * factors).score_many(rows * factors), scores, rtol=1e-5)


def test_each_cluster_is_allowed_its_own_spread():
    tight, loose = 0.1 * normal(2000), 20 + 3 * normal(2000, seed=1)
    detector = fitted(np.vstack([tight, loose]))
    assert detector.score_one({0: 1.5, 1: 0}) > 2
    assert (detector.score_many(loose) > 1).mean() < 0.13


@pytest.mark.parametrize("start", [2000, 2040, 2080, 2120])
def test_a_whole_burst_is_flagged(start):
    rows = dicts(np.vstack([normal(start), 8 + 0.1 * normal(100)]))
    assert (replayed(OutlierDetector(half_life=500, seed=0), rows)[start:] > 1).all()


def test_units_follow_the_stream_and_survive_a_merge():
    detector = fitted(np.vstack([normal(20_000), normal(20_000) * [1e-6, 1]]), half_life=1000)
    assert detector.score_one({0: 1e-5, 1: 0}) > 1 > detector.score_one({0: 1e-6, 1: 0})
    left, right = fitted(normal(20_000) * [1e-6, 1]), fitted(normal(20_000) * [1e-6, 1] + [0, 50])
    left.merge(right)
    assert max(left.score_many([[0, 0], [0, 50]])) < 1 < min(left.score_many([[1e-5, 0], [0, 25]]))


@pytest.mark.parametrize(
    "guard",
    [partial(anomaly.ThresholdFilter, threshold=1.5), partial(anomaly.QuantileFilter, q=0.99)],
)
def test_it_warms_up_inside_a_filter(guard):
    rows = dicts(np.vstack([np.zeros((30, 5)), normal(4000, 5)]))
    assert 0.02 < (replayed(guard(OutlierDetector(seed=0)), rows)[2000:] > 1).mean() < 0.12


def test_explanations_are_shares_in_the_columns_own_units():
    detector = fitted(pd.DataFrame(normal(3000, 3) * [1e6, 1e-3, 1], columns=list("abc")))
    shares = detector.explain_one({"a": 1e6, "b": 0.02, "c": 5})
    assert list(shares) == ["b", "c", "a"] and sum(shares.values()) == pytest.approx(1)
    assert next(iter(detector.explain_one({"a": 0, "new": 1e-9}))) == "new"
    assert OutlierDetector().explain_one({"a": 1}) == {}


@pytest.mark.parametrize("memory", [{}, {"half_life": 900}, {"window": 3000}])
def test_one_and_many_agree_and_a_saved_one_goes_on_exactly(memory):
    rows = normal(12_000, 3)
    detector, queries = fitted(rows[:9000], **memory), dicts(rows[9000:], range(3))
    assert_allclose([detector.score_one(x) for x in queries], detector.score_many(rows[9000:]))
    twins = OutlierDetector.from_bytes(detector.to_bytes()), pickle.loads(pickle.dumps(detector))
    expected = replayed(detector, queries)
    for twin in twins:
        assert_array_equal(replayed(twin, queries), expected)


def test_bad_rows_follow_the_models_rules():
    strict, lenient = fitted(normal(99)), fitted(normal(99), on_invalid="skip")
    for call in strict.learn_one, strict.score_one, strict.explain_one:
        with pytest.raises(ValueError, match="feature 0 is nan"):
            call({0: np.nan})
    lenient.learn_many([[np.nan, 0], [0, 0]])
    assert (lenient.n_skipped, lenient.score_one({0: None})) == (1, 0)
    strict.learn_many([[1e308, -1e308]] * 30)
    assert 1 < strict.score_one({0: -1e308}) < np.inf
    with pytest.raises(TypeError, match="can only merge"):
        strict.merge(RobustKMeans())


@pytest.mark.parametrize("memory", ["half_life", "window"])
def test_it_keeps_its_bearings_over_a_quiet_day(memory):
    detector = OutlierDetector(seed=0, **{memory: timedelta(hours=1)})
    detector.learn_many(normal(3000), t=np.arange(3000))
    scores = []
    for second, x in enumerate(dicts(normal(100, seed=1), range(2)), 86_400):
        scores.append(detector.score_one(x))
        assert detector.score_one({0: 30, 1: 0}) > 3
        detector.learn_one(x, t=second)
    assert max(scores) < 4


def test_a_window_that_holds_few_rows_still_scores():
    detector = OutlierDetector(window=timedelta(hours=1), seed=0)
    detector.learn_many(normal(200), t=300 * np.arange(200))
    assert detector.score_one({0: 1e6, 1: 0}) > 1000


@pytest.mark.parametrize("n_rounded", [0, 3])
def test_rounding_is_no_deviation(n_rounded):
    rows = np.column_stack([normal(3000), np.full(3000, 0.3)])
    rows[:n_rounded, 2] = 0.1 + 0.2
    detector = fitted(rows)
    assert detector.score_one({2: 0.1 + 0.2}) < 1 < detector.score_one({2: 0.31})

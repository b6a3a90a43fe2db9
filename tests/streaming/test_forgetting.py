import numpy as np
import pytest

from benchmarks.hard_streams import scatter
from tests.helpers import blobs, cost_ratio, dicts, learned
from trimstream.streaming import RobustKMeans

MEMORIES = pytest.mark.parametrize("memory", ["half_life", "window"])


def with_one_percent_of_outliers(seed, n):
    return scatter(seed, n=n, d=8, k=5, fraction=0.01 / 0.9)._replace(outlier_fraction=0.02)


@pytest.mark.parametrize("n", [1000, 30_000])
@pytest.mark.parametrize(("memory", "lengths"), [("half_life", 8), ("window", 1.25)])
def test_it_follows_a_jump(memory, lengths, n):
    model = RobustKMeans(5, 0.02, seed=0, **{memory: n})
    after = with_one_percent_of_outliers(1, int(lengths * n))
    for stream in (with_one_percent_of_outliers(0, 10 * n), after):
        for batch in np.array_split(stream.rows, 10):
            model.learn_many(batch)
            model.predict_many(batch[:1])
    assert cost_ratio(after, model.clustering.centers) <= 1.05


@MEMORIES
def test_labels_hold_under_slow_drift(memory):
    model = RobustKMeans(3, 0.02, seed=0, **{memory: 1000})
    labels = set()
    for shift in np.arange(0, 30, 0.5):
        model.learn_many(blobs(200, seed=int(4 * shift)) + shift)
        labels.add(tuple(model.predict_many(np.array([[0, 0], [20, 20], [40, 40]]) + shift)))
    assert [sorted(order) for order in labels] == [[0, 1, 2]]


@MEMORIES
def test_a_new_group_is_flagged_and_then_becomes_a_cluster(memory):
    model = learned(RobustKMeans(4, 0.05, seed=0, **{memory: 2000}), dicts(blobs(6000)))
    newcomer, rows = {"a": 100.0, "b": -100.0}, blobs(3000, seed=1)
    rows[::5] = blobs(600, k=1) + list(newcomer.values())
    labels = [model.learn_one(x) or model.predict_one(newcomer) for x in dicts(rows)]
    assert set(labels[:20]) == {-1}
    assert len(set(labels[-1000:]) - {-1}) == 1 == len(set(labels[-1000:]))


@MEMORIES
def test_the_radius_forgets(memory):
    model, rng = RobustKMeans(1, 0.05, seed=0, **{memory: 5000}), np.random.default_rng(0)
    model.learn_many(rng.normal(0, 100, (50_000, 1)))
    model.learn_many(rng.normal(0, 1, (70_000, 1)))
    assert model.clustering.radius == pytest.approx(1.96, rel=0.07)


@MEMORIES
def test_rows_and_batches_forget_alike(memory):
    rows, (one, many) = blobs(12_345), (RobustKMeans(3, seed=0, **{memory: 700}) for _ in "12")
    learned(one, [dict(enumerate(row)) for row in rows.tolist()])
    many.learn_many(rows)
    assert one.summary.to_bytes() == many.summary.to_bytes()


def test_a_window_holds_its_length_and_at_most_an_eighth_more():
    model = RobustKMeans(3, window=8000)
    model.learn_many(blobs(8000))
    for _ in range(50):
        model.learn_many(blobs(777))
        assert 8000 <= model.summary.total_weight <= 9000


def test_a_heavy_row_is_unpublished_as_it_leaves_the_window():
    model = RobustKMeans(1, 0, window=1000)
    model.learn_one({"a": 100.0}, w=1e6)
    for _ in range(1200):
        model.learn_one({"a": 0.0})
        assert (model.centers[0]["a"] > 99) == (model.summary.total_weight >= 1e6)


def test_labels_stay_when_a_cluster_vanishes():
    model = RobustKMeans(3, 0, window=8, seed=0)
    model.learn_many([[0]] * 4 + [[10]] * 3 + [[20]])
    assert model.centers == {0: {0: 0}, 1: {0: 10}, 2: {0: 20}}
    model.learn_many([[10], [20]] * 4)
    assert model.centers == {0: {0: 20}, 1: {0: 10}}


def test_merged_streams_both_end_now():
    left, right = (RobustKMeans(3, half_life=100) for _ in "12")
    left.learn_many(blobs(5000))
    right.learn_many(blobs(100))
    expected = left.summary.total_weight + right.summary.total_weight
    left.merge(right)
    assert left.summary.total_weight == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"half_life is 100\.0 and None"):
        left.merge(RobustKMeans(3))


def test_a_bad_row_raises_even_if_the_window_would_forget_it_at_once():
    rows = blobs(5000)
    rows[300, 0] = np.nan
    model = RobustKMeans(3, window=200)
    with pytest.raises(ValueError, match="row 300"):
        model.learn_many(rows)
    assert model.summary.total_weight == 0

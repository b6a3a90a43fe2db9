import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.hard_streams import scatter
from tests import naive
from tests.helpers import blobs, cost_ratio, in_order
from trimstream.core import Summary, trimmed_cost
from trimstream.core._public_summary import summariser_of
from trimstream.core._summary.growth import flushed


def summary_of(rows, k=3, fraction=0.05, weights=None, **options):
    summary = Summary(k, fraction, **{"seed": 0, **options})
    summary.add(rows, weights)
    return summary


@pytest.mark.parametrize("seed", range(12))
def test_weight_and_untrimmed_cost_are_conserved_under_the_cap(seed):
    rng = np.random.default_rng(seed)
    size, n, width = (
        int(rng.integers(24, 300)),
        int(rng.integers(1, 40_000)),
        int(rng.integers(1, 12)),
    )
    rows, weights = rng.standard_t(3, (n, width)).round(seed % 3), rng.lognormal(0, seed % 4, n)
    summary = Summary(3, size=size, seed=seed)
    for part in np.array_split(np.arange(n), rng.integers(1, 9)):
        summary.merge(summary_of(rows[part], weights=weights[part], size=size))
    points = flushed(summariser_of(summary).state).snapshot().raw.points
    assert points.size <= size
    assert summary.total_weight == pytest.approx(weights.sum())
    assert naive.cost_at(points, rows[0]) == pytest.approx(trimmed_cost(rows, rows[:1], 0, weights))


def test_batch_sizes_threads_and_reads_change_nothing():
    rows = blobs(150_000, width=24).astype(np.float32)
    whole = summary_of(rows, size=1024, n_threads=1)
    pieces = Summary(3, size=1024, seed=0, n_threads=3)
    for part in np.split(rows.astype(float), [1, 1000, 40_000, 40_001, 140_000]):
        pieces.add(np.asfortranarray(part))
        pieces.solve()
    assert pieces.to_bytes() == whole.to_bytes()
    assert_array_equal(pieces.solve().centers, whole.solve().centers)


def test_a_loaded_summary_goes_on_exactly_and_finds_new_clusters():
    old, new = (scatter(seed, n=60_000, d=64, k=6) for seed in (0, 1))
    live = Summary(12, 0.02, size=512, seed=0)
    live.add(old.rows.astype(np.float32))
    twin = Summary.from_bytes(live.to_bytes())
    live.add(new.rows)
    for batch in np.array_split(new.rows, 50):
        twin.add(batch)
    assert twin.to_bytes() == live.to_bytes()
    assert cost_ratio(new, live.solve().centers) <= 1.02


@pytest.mark.parametrize("seed", range(3))
def test_a_budget_of_just_the_true_share_flags_every_outlier(seed):
    rows = blobs(600_000, seed=seed)
    rows[::100] = np.random.default_rng(seed).normal(0, 1e6, (6000, 2))
    assert 3 < summary_of(rows, 3, 0.01, seed=seed).solve().radius < 20


def test_the_saved_size_levels_off():
    summary, sizes = Summary(3, size=256, seed=0), []
    for step in range(120):
        summary.add(blobs(8192, seed=step) + step)
        sizes.append(len(summary.to_bytes()))
    assert max(sizes[60:]) < 1.25 * max(sizes[:60]) < 64_000


def test_merging_leaves_the_other_untouched_and_adds_the_weights():
    a, b, c = (summary_of(blobs(n), size=128) for n in (5000, 9000, 7))
    before = b.to_bytes()
    for target in (a, c, empty := Summary(3, size=128)):
        target.merge(b)
        target.merge(Summary(3, size=128))
        target.add(blobs(5000))
    assert b.to_bytes() == before
    assert (a.total_weight, c.total_weight, empty.total_weight) == (19_000, 14_007, 14_000)
    b.merge(b)
    assert b.total_weight == 18_000


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (Summary(4), "n_clusters is 3 and 4"),
        (Summary(3, window=9), "window is None and 9"),
        (summary_of(np.ones((1, 3))), "expected 2 features, got 3"),
    ],
)
def test_a_merge_that_does_not_fit_says_why(other, cause):
    summary = summary_of(blobs(9))
    with pytest.raises(ValueError, match=cause):
        summary.merge(other)
    assert summary.total_weight == 9


def test_one_summary_answers_other_questions():
    rows = blobs(60_000)
    summary = summary_of(rows, k=6, size=1024)
    assert_allclose(in_order(summary.solve(3).centers), [[0, 0], [20, 20], [40, 40]], atol=0.1)
    assert len(summary.solve(40).centers) == 40
    assert (summary.solve(3, 0.3).predict(rows) < 0).mean() == pytest.approx(0.3, rel=0.15)
    assert (summary.solve(3, 0.0).predict(rows) >= 0).all()


@pytest.mark.parametrize("n", [0, 1, 4, 5])
def test_there_are_as_many_centres_as_rows_up_to_k(n):
    rows = blobs(n)
    assert_allclose(in_order(summary_of(rows, k=5).solve().centers.reshape(n, 2)), in_order(rows))


@pytest.mark.parametrize("copies", [1000, 100_000])
def test_three_distinct_rows_give_three_centres(copies):
    distinct = np.array([[0.1, 0.2], [1.3, 5.7], [9.1, -4.0]])
    clustering = summary_of(np.repeat(distinct, copies, axis=0), k=5).solve()
    assert_array_equal(in_order(clustering.centers), distinct)
    assert clustering.radius == clustering.cost == 0
    assert clustering.score(distinct).tolist() == [0, 0, 0]
    assert 1 < clustering.score(distinct + 1e-9)[0] < np.inf


def test_weights_count_across_batches_and_zero_changes_nothing():
    summary = summary_of([[0.0]], k=1, fraction=0, weights=[9])
    summary.add([[10.0]], [1])
    before = summary.to_bytes()
    summary.add([[1e9]], [0])
    assert summary.to_bytes() == before
    assert (summary.solve().centers.tolist(), summary.total_weight) == ([[1.0]], 10)


@pytest.mark.parametrize(("dtype", "shift"), [(np.float32, 1e4), (np.float64, 1e9)])
def test_a_shift_leaves_the_partition_alone(dtype, shift):
    rows = blobs(30_000)
    moved = (rows + shift).astype(dtype)
    labels = [summary_of(x, fraction=0, size=256).solve().predict(x) for x in (rows, moved)]
    assert len(set(zip(*labels, strict=True))) == 3


@pytest.mark.parametrize("n", [100, 30_000])
@pytest.mark.parametrize("huge", [1e30, 1e200, -1.7e308])
def test_a_huge_value_is_an_outlier_like_any_other(huge, n):
    rows = blobs(n)
    rows[::50, 0] = huge
    clustering = summary_of(rows, size=256).solve()
    assert_allclose(in_order(clustering.centers), [[0, 0], [20, 20], [40, 40]], atol=0.6)
    assert (clustering.predict(rows[::50]) == -1).all()
    assert np.isfinite(clustering.score(rows)).all()
    assert np.isfinite(summary_of(rows, k=1, fraction=0, size=256).solve().score(rows)).all()


@pytest.mark.parametrize("row", [0, 3000, 9000, 19_999])
@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "1.5"])
def test_a_bad_value_is_named_and_adds_nothing(bad, row):
    summary = summary_of(blobs(100), size=128)
    before, rows = (
        summary.to_bytes(),
        blobs(20_000).astype(type(bad) if type(bad) is float else object),
    )
    rows[row, 1] = bad
    for call in (summary.add, summary.solve().predict, Summary(3).add):
        with pytest.raises(ValueError, match=f"row {row}: feature 1 is {bad!r}"):
            call(rows)
    assert summary.to_bytes() == before


@pytest.mark.parametrize(
    ("rows", "weights", "cause"),
    [
        (np.ones((2, 9)), None, "expected 10 columns, got 9"),
        (np.ones(10), None, "2-D"),
        ([[1, 2], [3]], None, "differ in length"),
        (np.ones((2, 10)), [1, -1], "row 1: the weight is -1"),
        (np.ones((2, 10)), [1, "1"], "row 1: the weight is '1'"),
        (np.ones((2, 10)), [1], "expected 2 weights"),
        (np.ones((1, 10_001)), None, "hash them"),
    ],
)
def test_a_bad_batch_is_refused(rows, weights, cause):
    summary = summary_of(np.ones((1, 10)))
    with pytest.raises(ValueError, match=cause):
        summary.add(rows, weights)
    assert summary.total_weight == 1


def test_the_callers_array_is_neither_changed_nor_kept():
    rows, weights = blobs(20_000), np.full(20_000, 2.0)
    summary = summary_of(rows, weights=weights, window=30_000, size=16_000)
    assert_array_equal(rows, blobs(20_000))
    before = summary.to_bytes()
    rows[:], weights[:] = 7, 7
    assert summary.to_bytes() == before


def test_a_clustering_is_immutable_also_after_pickling():
    clustering = pickle.loads(pickle.dumps(summary_of(blobs(50)).solve()))
    with pytest.raises(ValueError, match="read-only"):
        clustering.centers[0, 0] = 1
    with pytest.raises(AttributeError):
        clustering.radius = 1


def test_trimmed_cost_with_weights_equals_repeats():
    rows, repeats = blobs(40), np.tile([1, 4], 20)
    expected = trimmed_cost(np.repeat(rows, repeats, axis=0), rows[:2], 0.25)
    assert trimmed_cost(rows, rows[:2], 0.25, repeats) == pytest.approx(expected)

from collections import defaultdict
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests import naive
from tests.helpers import blobs, dicts, learned
from trimstream.streaming import RobustKMeans

FRAMES = [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch]


def new_model(**options):
    return RobustKMeans(**{"n_clusters": 3, "seed": 0, **options})


def test_before_any_row():
    model = new_model()
    assert (model.predict_one({"a": 1}), model.score_one({"a": 1}), model.centers) == (-1, 0.0, {})
    assert model.predict_many(np.ones((2, 3))).tolist() == [-1, -1]
    assert model.score_many(pd.DataFrame({"a": [1.0]})).tolist() == [0.0]


def test_features_go_by_name_and_absent_ones_are_zero():
    model = learned(RobustKMeans(1, 0), [{}, {"a": 4, "b": 8}, {"a": 4}, {"b": 4, "a": 4, "c": 8}])
    assert model.centers == {0: {"a": 3, "b": 3, "c": 2}}
    assert model.score_one({"a": 3, "b": 3, "c": 2, "new": 5}) == 5 / model.clustering.radius


def test_key_order_and_reads_leave_no_trace_in_the_summary():
    rows = dicts(blobs(9000, width=3))
    rows[5000:] = [{**x, "late": 1.0} for x in rows[5000:]]
    quiet, busy = learned(new_model(size=128), rows), new_model(size=128)
    for x in rows:
        busy.predict_one({**x, "unseen": 1})
        busy.learn_one(x=dict(reversed(x.items())))
    assert busy.summary.to_bytes() == quiet.summary.to_bytes()


@pytest.mark.parametrize("memory", [{}, {"half_life": 700}, {"window": 3000}])
def test_one_and_many_agree(memory):
    rows, weights = blobs(10_000), np.random.default_rng(0).integers(3, size=10_000)
    one, many = new_model(size=128, **memory), new_model(size=128, **memory)
    for x, weight in zip(dicts(rows, range(2)), weights, strict=True):
        one.learn_one(x, weight)
    many.learn_many(rows, weights)
    assert one.summary.to_bytes() == many.summary.to_bytes()
    queries = dicts(rows[:500], range(2))
    assert [one.predict_one(x) for x in queries] == many.predict_many(rows[:500]).tolist()
    assert [one.score_one(x) for x in queries] == many.score_many(rows[:500]).tolist()
    assert type(one.predict_one(queries[0])) is int


def test_labels_follow_the_published_centres_and_lag_by_a_tenth_at_most():
    model, rows = new_model(outlier_fraction=0.0), blobs(1500)
    for seen, (x, row) in enumerate(zip(dicts(rows), rows, strict=True), 1):
        model.learn_one(x)
        centers = np.array([list(center.values()) for center in model.centers.values()])
        assert model.predict_one(x) in (-1, naive.pairwise(row[None], centers).argmin())
        assert model.clustering.weights.sum() >= 0.9 * seen
    model.refresh()
    assert model.clustering.weights.sum() == 1500
    model.learn_many(pd.DataFrame(dicts(rows[:1])))
    assert model.clustering.weights.sum() == 1501


def test_a_cluster_keeps_its_label_and_a_late_one_is_found():
    model, probes = new_model(), dicts(np.array([[0.0, 0], [20, 20]]))
    assert len(learned(model, dicts(blobs(2000, k=2))).centers) == 3
    seen = set()
    for x in dicts(blobs(3000, k=3, seed=1)):
        model.learn_one(x)
        if model.predict_one({"a": 40, "b": 40}) >= 0:
            seen.add(tuple(model.predict_one(probe) for probe in [*probes, {"a": 40, "b": 40}]))
    assert [sorted(labels) for labels in seen] == [[0, 1, 2]]


def test_a_reused_dict_is_the_same_as_copies():
    reused, rows, x = new_model(), dicts(blobs(50)), defaultdict(float)
    for row in rows:
        x.update(row)
        reused.learn_one(x)
    assert reused.centers == learned(new_model(), rows).centers
    reused.predict_one(other := defaultdict(float, a=1, z=2))
    assert other == {"a": 1, "z": 2}


def test_any_kind_of_number_will_do():
    x = {"a": True, "b": np.float32(2), "c": Decimal(3), "d": np.int64(4)}
    model = learned(RobustKMeans(1), [x, x])
    assert model.centers == {0: {"a": 1, "b": 2, "c": 3, "d": 4}}
    assert model.predict_one({**x, "a": 10**400}) == -1


@pytest.mark.parametrize("frame", FRAMES)
def test_frames_line_up_by_name(frame):
    rows = blobs(300) * [1, -1]
    model, plain = new_model(), new_model()
    model.learn_many(frame({"u": rows[:100, 0], "v": rows[:100, 1]}))
    model.learn_many(swapped := frame({"v": rows[100:, 1], "u": rows[100:, 0]}))
    plain.learn_many(rows)
    assert_array_equal(np.asarray(model.predict_many(swapped)), plain.predict_many(rows[100:]))
    assert list(model.centers[0]) == ["u", "v"]
    with pytest.raises(ValueError, match="missing 'v'; unexpected 'w'"):
        model.learn_many(frame({"u": [1.0], "w": [1.0]}))


def test_a_pandas_index_is_kept():
    frame = pd.DataFrame({"a": [1, 2], "b": pd.array([1, 5], "Int64")}, index=["x", "y"])
    model = new_model()
    model.learn_many(frame, pd.Series([1, 2], index=frame.index))
    assert list(model.score_many(frame).index) == ["x", "y"]


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("column", [[1.0, None], [None, "2"], ["1", "2"], [pd.Timestamp(0)] * 2])
def test_a_bad_column_is_named(frame, column):
    model = new_model()
    with pytest.raises(ValueError, match=r"row \d: feature 'b' is"):
        model.learn_many(frame({"a": [1, 2], "b": column}))
    assert model.summary.features == ()


@pytest.mark.parametrize("bad", [np.nan, -np.inf, None, "3", [1], 1j])
def test_a_bad_row_is_named_or_skipped(bad):
    strict, lenient = (learned(new_model(on_invalid=m), dicts(blobs(9))) for m in ("raise", "skip"))
    before = strict.summary.to_bytes()
    for call in (strict.learn_one, strict.predict_one):
        with pytest.raises(ValueError, match="feature 'b' is"):
            call({"a": 1.0, "b": bad})
    with pytest.raises(ValueError, match="weight"):
        strict.learn_one({"new": 1}, bad)
    lenient.learn_one({"new": 1.0, "b": bad})
    lenient.learn_one({"a": 1.0}, -1)
    assert strict.summary.to_bytes() == lenient.summary.to_bytes() == before
    assert (lenient.n_skipped, lenient.predict_one({"a": bad})) == (2, -1)


def test_bad_rows_of_a_batch_are_skipped():
    model, rows = RobustKMeans(1, 0, on_invalid="skip"), [[1.0], [None], [3.0], [9.0]]
    model.learn_many(rows, [1, 1, 1, -1])
    assert (model.centers, model.n_skipped) == ({0: {0: 2.0}}, 2)
    assert model.predict_many(rows).tolist() == [0, -1, 0, -1]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_clusters", 0),
        ("n_clusters", 2.5),
        ("outlier_fraction", 1),
        ("outlier_fraction", np.nan),
        ("half_life", 0),
        ("window", -3),
        ("seed", "x"),
        ("size", 3),
        ("scales", {"a": 0}),
        ("on_invalid", "ignore"),
        ("n_threads", 0),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        RobustKMeans(**{name: value})


def test_too_many_values_in_a_row_are_refused():
    model = learned(new_model(), [dict.fromkeys(range(10_000), 1.0)])
    with pytest.raises(ValueError, match="hash them"):
        model.learn_one(dict.fromkeys(range(10_001), 1.0))
    assert model.summary.total_weight == 1


def test_merged_models_line_up_by_name():
    left = learned(RobustKMeans(1, 0, size=16), [{"b": 2.0}, {"b": 2.0, "a": 4.0}] * 400)
    right = learned(RobustKMeans(1, 0, size=16), [{"a": 2.0, "c": 8.0}] * 800)
    before = right.to_bytes()
    left.merge(right)
    assert left.centers[0] == pytest.approx({"a": 2, "b": 1, "c": 4})
    assert right.to_bytes() == before
    with pytest.raises(ValueError, match="unexpected 'x'"):
        left.merge(learned(left.clone(), [{"x": 1}]))


def test_scales_change_the_distances_but_not_the_units():
    rows = blobs(3000)
    plain, scaled = new_model(size=64), new_model(size=64, scales={1: 1024.0})
    plain.learn_many(rows)
    scaled.learn_many(wide := rows * [1, 1024])
    assert_allclose(scaled.clustering.centers, plain.clustering.centers * [1, 1024])
    assert_allclose(scaled.score_many(wide), plain.score_many(rows))
    assert scaled.score_one(dict(enumerate(wide[0]))) == plain.score_many(rows)[0]


def test_editing_the_centres_changes_only_the_copy():
    model = learned(RobustKMeans(1), [{"a": 1}])
    model.centers[0]["a"] = 7
    model.centers.clear()
    assert model.centers == {0: {"a": 1}}


def test_a_list_of_dicts_is_a_batch():
    rows = [{"a": 0.0}, {"b": 9.0, "a": 0.0}, {"b": 9.0}]
    model = RobustKMeans(2, 0, seed=0)
    model.learn_many(rows)
    assert model.centers == {0: {"a": 0, "b": 9}, 1: {"a": 0, "b": 0}}
    assert model.clustering.predict(rows).tolist() == [1, 0, 0]

"""`missing`: a row with gaps is learned and judged by the values that it has."""

import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from river import compose

from benchmarks.live_streams import with_outages, with_random_gaps
from tests.helpers import blobs, dicts, in_order, learned
from tests.recorded import STREAMS, cost_in, recorded
from trimstream.core import Clustering, Summary, choose
from trimstream.streaming import OutlierDetector, RobustKMeans

NAN = math.nan
KINDS = [partial(RobustKMeans, 3, seed=0), partial(OutlierDetector, seed=0)]


def without_gaps(rows):
    """As a source writes them that leaves out what it does not know."""
    return [{name: value for name, value in x.items() if not math.isnan(value)} for x in rows]


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize(("spoil", "allowed"), [(with_random_gaps, 1.03), (with_outages, 1.1)])
def test_a_pipeline_with_gaps_costs_about_what_a_complete_one_does(name, spoil, allowed):
    rows, names, k = recorded(name)
    whole = learned(RobustKMeans(k, scales="auto", seed=0), dicts(rows, names))
    whole.refresh()
    units = {name: whole.units[name] for name in names}
    model = RobustKMeans(k, scales="auto", missing="absent", seed=0)
    pipeline = compose.Discard("id") | model
    spoilt = without_gaps(dicts(spoil(rows), names))
    for x in spoilt:
        pipeline.predict_one(x)
        pipeline.learn_one(x)
    model.refresh()
    assert model.summary.total_weight == len(rows)
    assert cost_in(units, rows, model) < allowed * cost_in(units, rows, whole)
    assert 0.03 < np.mean([pipeline.predict_one(x) == -1 for x in spoilt]) < 0.07


@pytest.mark.parametrize("make", KINDS)
@pytest.mark.parametrize("width", [3, 12, 60])
def test_about_the_share_is_flagged_with_gaps_and_without(make, width):
    model = make(missing="nan")
    model.learn_many(with_random_gaps(blobs(12_000, width)))
    fresh = blobs(4000, width, seed=1)
    for rows in fresh, with_random_gaps(fresh):
        assert 0.03 < np.mean(model.score_many(rows) > 1) < 0.085


@pytest.mark.parametrize("make", KINDS)
def test_a_wild_value_beside_a_gap_is_flagged_and_blamed(make):
    model = make(missing="nan", on_invalid="skip")
    learned(model, dicts(np.random.default_rng(0).normal(60, 2, (500, 2))))
    for gap in NAN, None, pd.NA:
        assert model.score_one({"a": 400, "b": gap}) > 1
        assert model.explain_one({"a": 400, "b": gap}) == {"a": 1.0}
        assert model.score_one({"a": 60, "b": gap}) < 1


@pytest.mark.parametrize("make", [*KINDS, partial(KINDS[0], scales="auto")])
@pytest.mark.parametrize("missing", ["nan", "absent"])
def test_every_way_in_gives_one_result(make, missing):
    rows = with_random_gaps(blobs(700, 3))
    as_dicts = dicts(rows) if missing == "nan" else without_gaps(dicts(rows))
    polars = pl.DataFrame(rows, list("abc"), orient="row").fill_nan(None)
    tables = [as_dicts, pd.DataFrame(rows, columns=list("abc")).astype("Float64"), polars]
    single = learned(make(missing=missing), as_dicts)
    single.refresh()
    expected = [single.score_one(x) for x in as_dicts]
    for table in tables:
        model = make(missing=missing)
        model.learn_many(table)
        model.refresh()
        assert list(model.score_many(table)) == pytest.approx(expected)


def test_an_absent_key_is_a_gap_only_if_asked():
    rows = [{"a": 1.0, "b": 10.0}, {"a": 1.0}] * 20
    for missing, center in ("nan", 5.0), ("absent", 10.0):
        in_a_batch = RobustKMeans(1, 0, missing=missing)
        in_a_batch.learn_many(rows)
        for model in learned(RobustKMeans(1, 0, missing=missing), rows), in_a_batch:
            assert model.centers == {0: {"a": 1.0, "b": center}}


@pytest.mark.parametrize("scales", [None, "auto"])
@pytest.mark.parametrize("missing", ["nan", "absent"])
@pytest.mark.parametrize("dead", [slice(0, 8000), slice(2000, 8000), slice(1000, None)])
def test_a_sensor_that_is_dead_for_whole_chunks_pulls_no_centre_to_zero(scales, missing, dead):
    rows = blobs(9000, 3) + 1000
    rows[dead, 2] = NAN
    given = dicts(rows) if missing == "nan" else without_gaps(dicts(rows))
    make = partial(RobustKMeans, 3, seed=0, size=32, scales=scales, missing=missing)
    merged, *parts = (
        learned(make(), given[start : start + 1000]) for start in range(0, 9000, 1000)
    )
    for part in parts:
        merged.merge(part)
    for model in learned(make(), given), merged:
        assert model.summary.total_weight == pytest.approx(9000)
        expected = np.repeat([[1000], [1020], [1040]], 3, axis=1)
        # A few dozen donors fill each cluster's gaps, which gives an error of about 0.36.
        assert in_order(model.clustering.centers) == pytest.approx(expected, abs=1.5)


@pytest.mark.parametrize("make", [*KINDS, partial(KINDS[0], scales="auto")])
@pytest.mark.parametrize("missing", ["nan", "absent"])
def test_a_sensor_that_starts_late_raises_no_alarms(make, missing):
    rows = blobs(4000, 3) + 1000
    rows[:3000, 2] = NAN
    model = make(missing=missing)
    flags = []
    for x in dicts(rows) if missing == "nan" else without_gaps(dicts(rows)):
        flags.append(model.score_one(x) > 1)
        model.learn_one(x)
    assert np.mean(flags[3000:]) < 0.12
    model.refresh()
    assert model.score_one({"a": 1000, "b": 1000, "c": 0}) > 1


def test_a_sensor_whose_rows_are_all_forgotten_keeps_its_last_place():
    rows = blobs(3000, 3) + 1000
    rows[1000:, 2] = NAN
    model = RobustKMeans(3, seed=0, window=400, missing="nan")
    for part in np.split(rows, 60):
        model.learn_many(part)
        centers = model.clustering.centers
    assert in_order(centers)[:, 2] == pytest.approx([1000, 1020, 1040], abs=25)


@pytest.mark.parametrize("make", KINDS)
@pytest.mark.parametrize("missing", ["nan", "absent"])
def test_text_infinity_and_a_row_with_no_value_are_still_bad(make, missing):
    strict = learned(make(missing=missing), dicts(blobs(50)))
    lenient = learned(make(missing=missing, on_invalid="skip"), dicts(blobs(50)))
    faults = {
        "no value at all": [{}, {"a": NAN, "b": None}, {"a": NAN}],
        "not a finite number": [{"a": "1", "b": NAN}, {"a": math.inf, "b": 1}],
    }
    for fault, rows in faults.items():
        for x in rows:
            for call in strict.learn_one, strict.score_one, lambda x: strict.learn_many([x]):
                with pytest.raises(ValueError, match=fault):
                    call(x)
            lenient.learn_one(x)
            lenient.learn_many([x, {"a": 1, "b": NAN}])
    assert lenient.n_skipped == 10
    with pytest.raises(ValueError, match="no value at all"):
        make(missing=missing).learn_one({})


def test_without_the_option_the_error_names_it():
    model = RobustKMeans()
    for call in partial(model.learn_one, {"a": None}), partial(model.learn_many, [[1, NAN]]):
        with pytest.raises(ValueError, match="missing='nan' would take it as a gap"):
            call()
    with pytest.raises(ValueError, match=r"not a finite number$"):
        model.learn_one({"a": "text"})
    with pytest.raises(ValueError, match="missing must be None, 'nan' or 'absent'"):
        RobustKMeans(missing=True)
    with pytest.raises(ValueError, match="missing does not go with the metric 'cosine'"):
        RobustKMeans(missing="nan", metric="cosine")


@pytest.mark.parametrize("make", [partial(KINDS[0], size=32, scales="auto"), KINDS[1]])
def test_it_saves_and_goes_on_exactly(make):
    rows = with_random_gaps(blobs(20_000, 3))
    rows[:15_000, 2] = NAN
    rows = rows[~np.isnan(rows).all(axis=1)]
    model = make(missing="nan")
    model.learn_many(rows[:10_000])
    scores = model.score_many(rows)
    twins = type(model).from_bytes(model.to_bytes()), pickle.loads(pickle.dumps(model))
    model.learn_many(rows[10_000:])
    for twin in twins:
        assert twin.missing == "nan"
        assert np.array_equal(twin.score_many(rows), scores)
        for part in np.array_split(rows[10_000:], 7):
            twin.learn_many(part)
        assert np.array_equal(twin.score_many(rows), model.score_many(rows))


def test_a_summary_and_its_export_take_gaps(tmp_path):
    rows = with_random_gaps(blobs(3000, 4))
    summary = Summary(8, seed=0, missing="nan")
    summary.add(rows[:1500])
    summary.add(scipy.sparse.csr_array(rows[1500:]))
    assert choose(summary).n_clusters == 3
    summary.solve(3).save(tmp_path / "export")
    labels = Clustering.load(tmp_path / "export").predict(rows, nearest=True)
    truth = np.round(np.nanmean(rows, axis=1) / 20)
    assert len(set(zip(labels, truth, strict=True))) == 3


def test_with_absent_a_frame_may_lack_a_column():
    frame = pd.DataFrame(blobs(600) + 100, columns=["a", "b"])
    model = RobustKMeans(3, seed=0, missing="absent")
    model.learn_many(frame[:300][["a"]])
    model.learn_many(frame[300:])
    assert in_order(model.clustering.centers)[:, 1] == pytest.approx([100, 120, 140], abs=0.5)
    assert (model.predict_many(frame[["b"]]) >= 0).mean() > 0.9

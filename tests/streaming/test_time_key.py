"""`time=`: rows that carry their own time. And what one wrong time does to a model."""

import pickle
import warnings
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from river import compose, datasets, evaluate, metrics, preprocessing

from tests.helpers import blobs, dicts, learned
from trimstream.core._seam import open_saved
from trimstream.streaming import OutlierDetector, RobustKMeans, RobustKMeansDetector

START = datetime(2026, 3, 1)
MINUTE = timedelta(minutes=1)
MEMORIES = [{"window": 360 * MINUTE}, {"half_life": 120 * MINUTE}]
KINDS = [partial(RobustKMeans, 3, seed=0), partial(OutlierDetector, seed=0)]


def stamped(n):
    return [{**x, "at": START + minute * MINUTE} for minute, x in enumerate(dicts(blobs(n)))]


def weight(model):
    return open_saved(model.to_bytes()).weight


def test_a_pipeline_forgets_a_real_stream_by_its_clock():
    week = timedelta(days=7)
    rows = [{**x, "flow": y} for x, y in datasets.WaterFlow()]
    model = RobustKMeans(2, window=week, time="Time", scales="auto", missing="nan", seed=0)
    pipeline = compose.Select("Time", "flow") | model
    for x in rows:
        pipeline.predict_one(x)
        pipeline.learn_one(x)
    ages = [rows[-1]["Time"] - x["Time"] for x in rows]
    assert model.clustering.features == ("flow",)
    assert (
        sum(age < week for age in ages) <= weight(model) <= sum(age < week * 9 / 8 for age in ages)
    )


def test_the_time_can_pass_a_scaler_by():
    model = RobustKMeans(3, time="at", on_invalid="skip", **MEMORIES[0])
    scaled = compose.Discard("at") | preprocessing.StandardScaler()
    learned((compose.Select("at") + scaled) | model, stamped(1000))
    assert model.n_skipped == 0
    assert 360 <= weight(model) <= 405


@pytest.mark.parametrize("make", KINDS)
def test_dicts_frames_arrays_and_text_agree_with_t(make):
    rows = stamped(600)
    frame = pd.DataFrame(rows)
    expected = make(**MEMORIES[1])
    expected.learn_many(frame[["a", "b"]], t=frame["at"])
    scores = list(expected.score_many(frame[["a", "b"]]))
    zoned = frame.assign(at=frame["at"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    text = [{**x, "at": x["at"].isoformat()} for x in rows]
    array = np.column_stack([np.arange(600) * 60.0, frame[["a", "b"]]])
    for table in rows, frame, zoned, pl.DataFrame(rows), text, pl.DataFrame(text), array:
        model = make(time=0 if table is array else "at", **MEMORIES[1])
        model.learn_many(table)
        assert weight(model) == pytest.approx(weight(expected))
        assert list(model.score_many(table)) == pytest.approx(scores)
    model = learned(make(time="at", **MEMORIES[1]), text)
    assert weight(model) == pytest.approx(weight(expected))
    assert model.explain_one(rows[0]).keys() == {"a", "b"}
    assert "at" in rows[0]
    for twin in type(model).from_bytes(model.to_bytes()), pickle.loads(pickle.dumps(model)):
        assert (twin.time, twin.score_one(rows[0])) == ("at", model.score_one(rows[0]))


def test_without_a_clock_the_time_is_only_left_out():
    model = learned(RobustKMeans(3, time="at"), stamped(50))
    assert model.clustering.features == ("a", "b")
    with pytest.raises(ValueError, match="time cannot be 'a', which was learned as a feature"):
        model.time = "a"


def test_a_row_without_its_time_is_bad():
    model = RobustKMeans(time="at", **MEMORIES[0])
    for call in partial(model.learn_one, {"a": 1}), partial(model.learn_many, [[1.0]]):
        with pytest.raises(ValueError, match="there is no time under 'at'"):
            call()


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_of_times_alone_is_refused(library):
    with pytest.raises(ValueError, match="no columns but their time, 'at'"):
        RobustKMeans(time="at", **MEMORIES[0]).learn_many(library.DataFrame({"at": [START]}))


@pytest.mark.parametrize("memory", [{}, MEMORIES[0]])
def test_the_time_in_a_sparse_matrix_is_refused_and_not_learned(memory):
    with pytest.raises(ValueError, match="cannot name a column of a sparse matrix"):
        RobustKMeans(time=0, **memory).learn_many(scipy.sparse.csr_array(blobs(9)))


def test_skipping_nearly_every_row_warns_once_with_the_cause():
    pipeline = preprocessing.StandardScaler() | RobustKMeans(on_invalid="skip", **MEMORIES[0])
    with pytest.warns(UserWarning, match="skipped 20 of 20 rows .* time=") as caught:
        learned(pipeline, dicts(blobs(100)))
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="skipped 99 of 99 rows .* missing='nan'"):
        OutlierDetector(on_invalid="skip").learn_many(np.full((99, 2), np.nan))


@pytest.mark.parametrize("time", [None, "at"])
@pytest.mark.parametrize("kind", ["labels", "adapter", "detector"])
def test_rivers_evaluation_runs(kind, time):
    rows = stamped(400)
    if time is None:
        stream = [(x, minute % 2, {"t": x.pop("at")}) for minute, x in enumerate(rows)]
    else:
        stream = [(x, minute % 2) for minute, x in enumerate(rows)]
    model = KINDS[kind == "detector"](time=time, **MEMORIES[0])
    judged = RobustKMeansDetector(model) if kind == "adapter" else model
    metric = metrics.AdjustedRand() if kind == "labels" else metrics.RollingROCAUC()
    evaluate.progressive_val_score(stream, judged, metric)
    assert 360 <= weight(model) <= 400


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("make", KINDS)
@pytest.mark.parametrize("wrong", [[0], [500], [500, 501], [500, 503]])
def test_a_row_dated_a_year_ahead_gets_a_warning_and_loses_nothing(make, memory, wrong):
    rows = stamped(900)
    right = learned(make(time="at", **memory), rows[:520])
    for place in wrong:
        rows[place]["at"] += timedelta(days=365)
    model = make(time="at", **memory)
    with pytest.warns(UserWarning, match="a row was dated 2027-03-01"):
        for x in rows[:520]:
            model.score_one(x)
            model.learn_one(x)
    assert weight(model) == pytest.approx(weight(right), rel=0.01)
    assert np.mean([model.score_one(x) > 1 for x in rows[520:]]) < 0.15


@pytest.mark.parametrize("place", range(58, 71))
def test_a_wrong_time_at_the_end_of_a_chunk_is_mended_in_batches_of_any_size(place):
    times = np.arange(200) * 60.0
    times[place] += 1e8
    rows = blobs(200)
    saved = set()
    for n_batches in 1, 3, 67, 200:
        model = RobustKMeans(1, seed=0, size=16, **MEMORIES[0])  # whose chunks have 32 rows
        with pytest.warns(UserWarning, match="far ahead"):
            for part in np.array_split(np.arange(200), n_batches):
                model.learn_many(rows[part], t=times[part])
        assert weight(model) == pytest.approx(200)
        saved.add(model.summary.to_bytes())
    assert len(saved) == 1


@pytest.mark.parametrize("memory", MEMORIES)
def test_a_quiet_week_and_a_backfill_are_no_wrong_times(memory):
    model = RobustKMeans(1, **memory)
    week = 7 * 86_400.0
    with warnings.catch_warnings(action="error"):
        model.learn_many(np.zeros((50, 1)), t=np.arange(50.0))
        model.learn_many(np.ones((8, 1)), t=[week, 50, *[week] * 6])  # with one straggler
        model.learn_many(np.zeros((50, 1)), t=np.arange(50.0))
        assert model.centers == {0: {0: pytest.approx(1.0)}}

from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.ml.inference.base import RunInference
from apache_beam.testing.test_stream import TestStream as Replay
from apache_beam.transforms import trigger, window

from benchmarks.hard_streams import STREAMS
from tests.beam_pipelines.running import COUNTING, STREAMING, blocks_of, run
from tests.helpers import blobs, cost_ratio, dicts, in_order
from trimstream.beam_pipelines import (
    AssignClusters,
    ClusteringHandler,
    FitClusters,
    FitClustersPerKey,
    Reject,
)
from trimstream.streaming import OutlierDetector, RobustKMeans

METHODS = pytest.mark.parametrize("method", ["merge", "kmeans||"])
ROWS = blobs(300) * [1, 2]
CENTERS = [[0, 0], [20, 40], [40, 80]]


class Reading(NamedTuple):
    b: float
    a: float


ELEMENTS = {
    "dicts": [dict(reversed(x.items())) if i % 2 else x for i, x in enumerate(dicts(ROWS))],
    "beam rows": [beam.Row(**x) for x in dicts(ROWS)],
    "named tuples": [Reading(**x) for x in dicts(ROWS)],
    "arrays": list(ROWS),
    "blocks": np.array_split(ROWS.astype(np.float32), 7),
    "arrow": [
        pa.Table.from_pylist(dicts(ROWS[:200])),
        pa.RecordBatch.from_pylist(dicts(ROWS[200:])).select(["b", "a"]),
    ],
}


def weight(clustering):
    return clustering.weights.sum()


def timed(pairs):
    return [window.TimestampedValue(row, time) for time, row in pairs]


@METHODS
@pytest.mark.parametrize("kind", ELEMENTS)
def test_every_kind_of_element(kind, method):
    [[found]] = run(lambda p: p | beam.Create(ELEMENTS[kind]) | FitClusters(3, 0, method)).outputs
    centers = found.centers[:, np.argsort(found.features)]
    assert in_order(centers) == pytest.approx(np.array(CENTERS), abs=0.7)
    assert weight(found) == 300


@METHODS
def test_rows_in_are_the_weight_plus_the_rejects(method):
    block = ROWS.copy()
    block[[3, 5], 1] = np.nan
    elements = [block, np.ones(3), np.ones((4, 5)), None, "1,2", np.array([1, np.inf]), [1, 2], []]
    fit = FitClusters(3, 0, method).with_rejects()
    outcome = run(lambda p: p | beam.Create(elements) | fit, COUNTING)
    [found], rejects = outcome.outputs
    assert (weight(found), sum(reject.n_rows for reject in rejects)) == (299, 11)
    assert (outcome.counter("rows_read"), outcome.counter("rows_rejected")) == (310, 11)
    reasons = [reject.reason for reject in rejects]
    assert sum(reason.startswith("feature 1 is nan, not a finite") for reason in reasons) == 2
    assert reasons.count("expected 2 features, got 5 (unexpected 2, 3, 4)") == 4


def test_features_pick_and_name_the_columns():
    table = pa.table({"id": ["x", "y"], "a": [1, None], "b": [2, 2]})
    elements = [{"id": "z", "b": 2, "a": 1}, table, np.array([2, 1]), table.select(["a"])]
    fit = FitClusters(1, 0, features=["b", "a"]).with_rejects()
    [found], rejects = run(lambda p: p | beam.Create(elements) | fit).outputs
    assert (found.features, found.centers.tolist(), weight(found)) == (("b", "a"), [[2, 1]], 3)
    assert sorted(reject.n_rows for reject in rejects) == [1, 2]


@METHODS
def test_no_rows_give_one_empty_clustering(method):
    [[found]] = run(lambda p: p | beam.Create([]) | FitClusters(3, method=method)).outputs
    assert len(found.centers) == 0


@METHODS
def test_per_key(method):
    pairs = [(key, {"x": key + 0.5 * sign}) for key in range(30) for sign in (-1, 1)]
    fit = FitClustersPerKey(1, 0, method).with_rejects()
    found, [reject] = run(lambda p: p | beam.Create([*pairs, (7, {"x": "?"})]) | fit).outputs
    assert {key: c.centers.item() for key, c in found} == {key: key for key in range(30)}
    assert (reject.key, reject.row) == (7, {"x": "?"})


@METHODS
@pytest.mark.parametrize("name", ["sorted", "small-clusters", "heavy-tail"])
def test_hard_streams(name, method, tmp_path):
    stream = STREAMS[name](5)
    fit = FitClusters(len(stream.centers), stream.outlier_fraction, method, seed=5)
    [[found]] = run(lambda p: blocks_of(p, stream.rows, 10, tmp_path) | fit).outputs
    assert cost_ratio(stream, found.centers) <= 1.02
    flagged = (found.predict(stream.rows) == -1).mean()
    assert flagged == pytest.approx(stream.outlier_fraction, rel=0.15)


def by_window(clusterings):
    return clusterings | beam.Map(lambda c, w=beam.DoFn.WindowParam: (int(w.start), weight(c)))


@METHODS
def test_sliding_windows(method):
    def build(pipeline):
        rows = pipeline | beam.Create([0]) | beam.FlatMap(lambda _: timed(enumerate(ROWS[:100])))
        sliding = rows | beam.WindowInto(window.SlidingWindows(50, 25))
        return by_window(sliding | FitClusters(2, 0, method))

    assert dict(run(build).outputs[0]) == {-25: 25, 0: 50, 25: 50, 50: 50, 75: 25}


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("ACCUMULATING", [(0, 3), (0, 4), (0, 5)]), ("DISCARDING", [(0, 1), (0, 1), (0, 3)])],
)
@pytest.mark.parametrize("windows", [window.FixedWindows(10), window.SlidingWindows(10, 5)])
def test_early_panes_and_late_data(mode, expected, windows):
    def build(pipeline):
        replay = Replay().add_elements(timed((time, {"x": time}) for time in (1, 2, 3)))
        replay.add_elements(timed([(4, {"x": 4})])).advance_watermark_to(20)
        replay.add_elements(timed([(4, {"x": 5})])).advance_watermark_to_infinity()
        windowed = beam.WindowInto(
            windows,
            trigger.AfterWatermark(trigger.AfterCount(3), trigger.AfterCount(1)),
            getattr(trigger.AccumulationMode, mode),
            allowed_lateness=100,
        )
        return by_window(pipeline | replay | windowed | FitClusters(2, 0))

    panes = run(build, STREAMING).outputs[0]
    assert sorted(pane for pane in panes if pane[0] == 0 and pane[1])[:3] == expected


def test_sampling_rounds_refuse_a_stream():
    with pytest.raises(ValueError, match="needs bounded input"):
        run(lambda p: p | Replay().add_elements([1]) | FitClusters(2, 0, "kmeans||"), STREAMING)


@pytest.fixture
def model(tmp_path):
    model = RobustKMeans(3, seed=0)
    model.learn_many(pa.Table.from_pylist(dicts(ROWS)))
    model.refresh()
    model.save(tmp_path / "model")
    return model


@pytest.mark.parametrize("source", ["clustering", "file"])
def test_assignments_are_those_of_the_model(model, source, tmp_path):
    table = pa.table({"b": [40, 0, None], "a": [20, 900, 0]})
    elements = [{"b": 80, "a": 40}, table, {"a": "?"}, np.ones(3)]
    assign = AssignClusters(model.clustering if source == "clustering" else tmp_path / "model")
    assigned, rejects = run(lambda p: p | beam.Create(elements) | assign.with_rejects()).outputs
    single, block = sorted(assigned, key=lambda assignment: len(np.shape(assignment.label)))
    assert single[1:] == (model.predict_one(elements[0]), model.score_one(elements[0]))
    assert block.row == table[:2]
    assert block.label.tolist() == [model.predict_one({"a": 20, "b": 40}), -1]
    assert len(rejects) == 3


def test_assigning_against_the_pipelines_own_fit():
    def build(pipeline):
        rows = pipeline | beam.Create(dicts(ROWS))
        return rows | AssignClusters(rows | FitClusters(3, 0.1, seed=0))

    labels = [assignment.label for assignment in run(build).outputs[0]]
    assert (len(labels), labels.count(-1), set(labels)) == (300, 30, {-1, 0, 1, 2})


def test_an_ordered_detector_judges_each_element_alone(tmp_path, caplog):
    detectors = [OutlierDetector(seed=0, ordered=ordered) for ordered in (True, False)]
    for detector in detectors:
        detector.learn_many(blobs(300))
    detectors[0].save(tmp_path / "ordered")
    handler = ClusteringHandler(tmp_path / "ordered")
    row = {0: 20.0, 1: 40.0}
    (result,) = handler.run_inference([row], handler.load_model())
    assert result.inference.score == detectors[1].score_one(row)
    assert "judges each row alone" in caplog.text


def test_run_inference(model, tmp_path):
    rows = [{"a": 20, "b": 40}, {"a": None}]
    infer = RunInference(ClusteringHandler(tmp_path / "model"))
    results = run(lambda p: p | beam.Create(rows) | infer).outputs[0]
    good, bad = sorted(results, key=lambda result: result.example["a"] is None)
    assert good.inference == (model.predict_one(rows[0]), model.score_one(rows[0]))
    assert isinstance(bad.inference, Reject)

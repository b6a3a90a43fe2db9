"""Beam's rules hold, and no fault is silent."""

import math
import pickle
import zlib
from collections import Counter

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
from apache_beam.ml.anomaly.detectors.offline import OfflineDetector
from apache_beam.ml.anomaly.thresholds import FixedThreshold
from apache_beam.ml.anomaly.transforms import AnomalyDetection
from apache_beam.ml.inference.base import KeyedModelHandler
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window
from numpy.testing import assert_allclose

from tests.beam_pipelines.running import STREAMING, ran_on_prism, run
from tests.helpers import bags, blobs, dicts, learned
from trimstream.beam_pipelines import (
    AssignClusters,
    Assignment,
    ClusteringHandler,
    FitClusters,
    FitClustersPerKey,
    SummaryCombineFn,
)
from trimstream.core import Clustering, fit
from trimstream.streaming import OutlierDetector

ROWS = [{"id": 1000 * i, **x} for i, x in enumerate(dicts(blobs(60)))]


def test_a_misspelt_feature_is_an_error():
    with pytest.raises(
        Exception, match="features= names 'B', which no row has; is 'B' meant to be 'b'"
    ):
        run(lambda p: p | beam.Create(ROWS) | FitClusters(3, features=["a", "B"]))


def test_a_feature_that_sparse_rows_never_have_is_only_a_warning(caplog):
    summary = SummaryCombineFn(1, features=["a", "b", "c"]).apply([{"a": 1}, {"b": 1}] * 20)
    assert summary.total_weight == 40 and "'c', which no row has" in caplog.text


def test_rows_that_are_all_rejected_get_a_warning_with_the_cause(caplog):
    run(lambda p: p | beam.Create([{"id": "r1", "a": 1}] * 3) | FitClusters(1))
    assert "rejected 3 of 3 rows: feature 'id' is 'r1'" in caplog.text


def test_the_fitted_features_decide(caplog, tmp_path):
    found = fit(pd.DataFrame(ROWS)[["a", "b"]], 3, seed=0)
    found.save(tmp_path / "small")
    [assigned] = run(
        lambda p: (
            p
            | beam.Create([ROWS[9], pa.Table.from_pylist(ROWS[9:10])])
            | AssignClusters(tmp_path / "small")
        )
    ).outputs
    expected = found.score([[ROWS[9]["a"], ROWS[9]["b"]]])[0]
    assert [np.ravel(own.score)[0] for own in assigned] == [expected] * 2
    assert "left out 'id'" in caplog.text


def test_the_latest_pane_that_has_rows_wins():
    def build(pipeline):
        stream = Stream().advance_watermark_to(0)
        for values in [0.0] * 5, [100.0] * 2:
            stream.add_elements([window.TimestampedValue({"x": x}, 1) for x in values])
            stream.advance_processing_time(10)
        early = trigger.AfterWatermark(early=trigger.AfterProcessingTime(1))
        rule = {"trigger": early, "accumulation_mode": trigger.AccumulationMode.DISCARDING}
        rows = pipeline | stream.advance_watermark_to_infinity()
        rows |= beam.WindowInto(window.FixedWindows(60), allowed_lateness=99, **rule)
        panes = rows | FitClusters(1, 0)
        return panes, rows | AssignClusters(panes)

    outcome = run(build, STREAMING)
    panes, assigned = outcome.outputs
    # The window ends with an empty pane, which Prism leaves out.
    expected = [2, 5] if ran_on_prism(outcome.result) else [0, 2, 5]
    assert sorted(pane.weights.sum() for pane in panes) == expected
    assert {(own.row["x"], own.label) for own in assigned} == {(0, -1), (100, 0)}


@pytest.mark.parametrize(
    "rows", [[{"a": 1}] * 5 + [{"b": 1, "c": 1}] * 4, [np.ones(2)] * 5 + [np.ones(3)] * 4]
)
def test_any_tree_of_combiners_accepts_the_same_rows(rows):
    combiner = SummaryCombineFn(1)
    parts = [pickle.loads(pickle.dumps(combiner.apply(part))) for part in (rows[:5], rows[5:])]
    expected = 9 if isinstance(rows[0], dict) else 5
    assert combiner.apply(parts).total_weight == combiner.apply(rows).total_weight == expected


@pytest.mark.parametrize("method", ["merge", "kmeans||"])
def test_keyed_series_and_a_stray_none_meet_their_own_keys_model(method):
    pairs = [
        (key, pd.Series({"x": at + step})) for key, at in [("l", 0), ("r", 50)] for step in (0, 2)
    ]

    def build(pipeline):
        rows = pipeline | beam.Create([*pairs, None])
        models, rejects = rows | FitClustersPerKey(1, 0, method).with_rejects()
        return rejects, rows | AssignClusters(models)

    [reject], assigned = run(build).outputs
    assert reject.row is None
    assert (
        sorted((key, own.label, own.score) for key, own in assigned)
        == [("l", 0, 1)] * 2 + [("r", 0, 1)] * 2
    )


def test_type_hints_are_kept():
    pipeline = beam.Pipeline(runner="FnApiRunner")
    rows = pipeline | beam.Create([1.0]) | beam.Map(lambda x: beam.Row(x=float(x)))
    pairs = rows | beam.Map(lambda row: ("k", row)).with_output_types(tuple[str, rows.element_type])
    before, models = rows.element_type, rows | FitClusters(1)
    assert (models.element_type, (rows | AssignClusters(models)).element_type) == (
        Clustering,
        Assignment,
    )
    assert (pairs | FitClustersPerKey(1)).element_type == beam.typehints.Tuple[str, Clustering]
    assert rows.element_type is before


@pytest.mark.parametrize("form", ["dicts", "matrices"])
def test_sparse_rows_by_angle(form):
    rows, _ = bags(600)
    if form == "matrices":
        places = [(i, zlib.crc32(word.encode()) % 2**20) for i, x in enumerate(rows) for word in x]
        matrix = scipy.sparse.csr_array((np.ones(3600), tuple(np.transpose(places))), (600, 2**20))
        rows = [matrix[:300], matrix[300:]]

    def build(pipeline):
        elements = pipeline | beam.Create(rows)
        return elements | AssignClusters(elements | FitClusters(4, seed=0, metric="cosine"))

    counts = Counter(np.concatenate([np.ravel(own.label) for own in run(build).outputs[0]]))
    assert counts[-1] < 35 and min(counts[label] for label in range(4)) > 110


@pytest.mark.parametrize("method", ["merge", "kmeans||"])
def test_cosine_centres_have_length_one(method):
    rows = np.vstack([np.zeros(2), blobs(300) - [30, 10]])
    [[found]] = run(
        lambda p: p | beam.Create([rows]) | FitClusters(3, 0, method, metric="cosine")
    ).outputs
    assert_allclose(np.linalg.norm(found.centers, axis=1), 1)
    assert found.weights.sum() == 300


def test_a_saved_detector_in_a_streaming_anomaly_detection(tmp_path):
    learned(OutlierDetector(seed=0), dicts(blobs(900))).save(tmp_path / "detector")
    handler = KeyedModelHandler(ClusteringHandler(str(tmp_path / "detector")))
    detector = OfflineDetector(
        handler.with_postprocess_fn(OfflineDetector.score_prediction_adapter),
        threshold_criterion=FixedThreshold(1.0),
    )
    stream = Stream().add_elements([0.0, 9.0]).advance_watermark_to(5).add_elements([math.nan])

    def build(pipeline):
        rows = (
            pipeline
            | stream.advance_watermark_to_infinity()
            | beam.Map(lambda b: beam.Row(a=0.0, b=b))
        )
        results = rows | AnomalyDetection(detector)
        return results | beam.Map(lambda own: (str(own.example.b), own.predictions[0].label))

    assert dict(run(build, STREAMING).outputs[0]) == {"0.0": 0, "9.0": 1, "nan": -2}


def merge_labels(prefix):
    steps = ["shard", "merge shards", "unshard", "no rows", "at least one", "merge"]
    return {f"{prefix}: {step}" for step in steps}


def step_labels(transform):
    pipeline = beam.Pipeline(runner="FnApiRunner")
    pipeline | beam.Create(ROWS) | "Ours" >> transform
    return {label.split("/")[1] for label in pipeline.applied_labels if label.startswith("Ours/")}


def test_steps_keep_the_labels_that_dataflow_updates_a_job_by():
    shared = merge_labels("Coordinate") | {"Solve", "Results"}
    assert step_labels(FitClusters(2)) == shared | {"Coordinate: summarise"}

    pilot = merge_labels("Pilot") | {"Pilot: summarise", "Open", "Opened"}
    rounds = {f"Round {n}: {step}" for n in range(1, 6) for step in ("bid", "choose", "add seeds")}
    blocks = {"Rounds: key", "Gather", "Line up", "Summarise"}
    assert step_labels(FitClusters(2, method="kmeans||")) == shared | pilot | rounds | blocks

    assign = AssignClusters("model").with_rejects()
    assert step_labels(assign) == {"Assign", "Results", "Rejects 1", "Rejects"}

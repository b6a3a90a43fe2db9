"""`scales`, `missing` and a saved model's `time`, in the transforms."""

import pickle
from datetime import datetime, timedelta
from types import MappingProxyType

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
from apache_beam.transforms import window

from tests.beam_pipelines.running import IN_PROCESS, blocks_of, run
from tests.helpers import blobs, dicts, in_order, learned
from trimstream.beam_pipelines import (
    AssignClusters,
    ClusteringHandler,
    FitClusters,
    FitClustersPerKey,
    Reject,
    SummaryCombineFn,
)
from trimstream.core import Summary
from trimstream.core._seam import Accumulator, Batch, LiveClusterer, Oversampling
from trimstream.streaming import OutlierDetector, RobustKMeans

METHODS = pytest.mark.parametrize("method", ["merge", "kmeans||"])
SEVERAL_BUNDLES = [*IN_PROCESS, "--direct_num_workers=4"]
NAMES = ["c", "a", "b"]
CENTERS = np.array([[0, 0, 0], [20, 20, 20], [40, 40, 40]]) + 100
ROWS = blobs(300, 3) + 100


def mixed_units(n_rows):
    """Three clusters in two small columns, and a huge column of noise."""
    noise = np.random.default_rng(1).normal(size=n_rows)
    return np.column_stack([blobs(n_rows) / 1000, 1e6 * noise])


def without_gaps(rows):
    return [{k: v for k, v in x.items() if not np.isnan(v)} for x in dicts(rows, NAMES)]


def tables(rows):
    """Each lacks the columns in which it has no value."""
    frames = [pd.DataFrame(part, columns=NAMES) for part in np.array_split(rows, 6)]
    return [pa.Table.from_pandas(frame.dropna(axis=1, how="all")) for frame in frames]


# For each kind of element: how rows with gaps become such elements, and the option that they need.
KINDS = {
    "dicts with NaN": (lambda rows: dicts(rows, NAMES), "nan"),
    "beam rows with None": (
        lambda rows: [beam.Row(**{**dict.fromkeys(NAMES), **x}) for x in without_gaps(rows)],
        "nan",
    ),
    "arrays": (list, "nan"),
    "blocks": (lambda rows: np.array_split(rows, 6), "nan"),
    "sparse": (lambda rows: list(map(scipy.sparse.csr_array, np.array_split(rows, 6))), "nan"),
    "dicts without keys": (without_gaps, "absent"),
    "tables without columns": (tables, "absent"),
}


@METHODS
@pytest.mark.parametrize("features", [None, NAMES])
def test_a_dead_sensor_pulls_no_centre_and_only_an_empty_row_is_rejected(method, features):
    rows = ROWS.copy()
    rows[:200, 2] = np.nan
    rows[7] = np.nan

    def build(pipeline):
        outputs = []
        for missing in "nan", "absent":
            pairs = [
                (kind, element)
                for kind, (as_elements, needed) in KINDS.items()
                for element in as_elements(rows)
                if needed == missing
            ]
            options = {"features": features, "scales": "auto", "missing": missing}
            fit = FitClustersPerKey(3, 0.0, method, seed=0, **options).with_rejects()
            outputs += pipeline | f"Make {missing}" >> beam.Create(pairs) | missing >> fit
        return tuple(outputs)

    outputs = run(build).outputs
    clusterings = dict(outputs[0] + outputs[2])
    assert clusterings.keys() == KINDS.keys()
    for clustering in clusterings.values():
        assert clustering.weights.sum() == pytest.approx(299)
        assert in_order(clustering.centers) == pytest.approx(CENTERS, abs=1)
    assert list(clusterings["tables without columns"].features) == NAMES
    rejects = sorted((r.key, r.reason, r.n_rows) for r in outputs[1] + outputs[3])
    assert rejects == [(kind, "the row has no value at all", 1) for kind in sorted(KINDS)]


@METHODS
@pytest.mark.parametrize("scales", ["auto", {0: 1e-3, 1: 1e-3, 2: 1e6}])
def test_workers_that_reduce_their_rows_measure_in_the_units(tmp_path, method, scales):
    rows = mixed_units(24_000)
    rows[:12_000, 1] = np.nan
    fit = FitClusters(3, 0.0, method, seed=0, size=1024, scales=scales, missing="nan")
    [[clustering]] = run(lambda p: blocks_of(p, rows, 4, tmp_path) | fit, SEVERAL_BUNDLES).outputs
    assert clustering.weights.sum() == pytest.approx(len(rows))
    assert 1000 * in_order(clustering.centers)[:, :2] == pytest.approx(CENTERS[:, :2] - 100, abs=3)


def accumulator_of(rows, seeds=None, **options):
    accumulator = Accumulator.for_model(LiveClusterer, n_clusters=3, size=128, seed=0, **options)
    accumulator.include(range(rows.shape[1]))
    accumulator.add_good_rows(Batch.of(rows, options.get("missing")), seeds)
    accumulator.compact(seeds)
    return accumulator


@pytest.mark.parametrize(("scales", "factors"), [("auto", 1), ({0: 4, 1: 8, 2: 16}, [4, 8, 16])])
def test_the_seeds_are_rows_as_the_summary_holds_them(scales, factors):
    sampling = Oversampling.from_pilot(accumulator_of(ROWS, scales=scales), 3)
    block = sampling.good_rows(Batch.of(ROWS))
    assert (block == ROWS).all()
    for number in range(Oversampling.n_rounds):
        sampling = sampling.after(sampling.offer(block, number))
    offsets = np.abs(sampling.held_seeds[1:, None] * factors - ROWS).max(axis=2)
    assert len(offsets) > 10
    assert offsets.min(axis=1).max() < 1e-4


@pytest.mark.parametrize("n_rows", [900, 20_000])
@pytest.mark.parametrize("missing", ["nan", "absent"])
def test_seeds_group_the_rows_of_a_worker_that_lacks_a_sensor(n_rows, missing):
    rows = blobs(n_rows, 3) + 1000
    seeds = rows[:20].copy()
    rows[:, 2] = np.nan
    points = accumulator_of(rows, seeds, missing=missing).state.snapshot().raw.points
    assert np.average(points.spreads, weights=points.weights) < 2  # the spread of a whole cluster


@METHODS
def test_each_window_has_its_own_units_and_may_lack_a_sensor(method):
    early = [(0, x) for x in dicts(mixed_units(300))]
    late = [(10, x) for x in dicts(mixed_units(300)[:, :2] * 1e9)]

    def build(pipeline):
        rows = (
            pipeline
            | beam.Create(early + late)
            | beam.MapTuple(lambda time, x: window.TimestampedValue(x, time))
            | beam.WindowInto(window.FixedWindows(10))
        )
        options = {"features": ["a", "b", "c"], "scales": "auto", "missing": "absent"}
        return rows | AssignClusters(rows | FitClusters(3, 0.0, method, seed=0, **options))

    [assigned] = run(build).outputs
    assert len(assigned) == 600
    late_labels = {(round(a.row["a"] / 2e7), a.label) for a in assigned if "c" not in a.row}
    assert len(late_labels) == len({label for _, label in late_labels}) == 3


def test_a_table_needs_every_column_unless_an_absent_one_is_a_gap():
    elements = [pa.table({"a": [1, 2], "b": [3, 4]}), pa.table({"a": [5]}), pa.table({"z": [6]})]
    for missing, weight in ("nan", 2), ("absent", 3):
        summary = SummaryCombineFn(1, features=["a", "b"], missing=missing).apply(elements)
        assert summary.total_weight == weight


def test_summaries_with_other_columns_merge_if_an_absent_one_is_a_gap():
    parts = [Summary(1, 0.0, missing="absent") for _ in range(2)]
    parts[0].add(pd.DataFrame({"b": [1.0, 3.0]}))
    parts[1].add(pd.DataFrame({"b": [2.0], "a": [7.0]}))
    clustering = SummaryCombineFn(1, 0.0, missing="absent").apply(parts).solve()
    assert (clustering.features, clustering.centers.tolist()) == (("b", "a"), [[2, 7]])


def test_a_row_of_the_wrong_shape_is_rejected_in_its_own_units():
    elements = [np.ones((5, 2)), np.array([8.0])]
    fit = FitClusters(1, scales={0: 4}).with_rejects()
    _, [reject] = run(lambda pipeline: pipeline | beam.Create(elements) | fit).outputs
    assert reject.row == {0: 8}


def test_any_mapping_of_scales_travels_and_a_misspelt_one_is_named(caplog):
    combiner = SummaryCombineFn(1, scales=MappingProxyType({"presure": 10}))
    pickle.loads(pickle.dumps(combiner)).apply([{"pressure": 1}])
    assert "is 'presure' meant to be 'pressure'?" in caplog.text


@pytest.mark.parametrize(
    "options",
    [
        {"scales": "standard"},
        {"scales": {"a": 0}},
        {"missing": True},
        {"scales": "auto", "metric": "cosine"},
        {"missing": "nan", "metric": "cosine"},
    ],
)
def test_a_bad_option_fails_while_the_pipeline_is_built(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        FitClusters(2, **options)


def inferences(model, elements, **options):
    handler = ClusteringHandler(model, **options)
    return [result.inference for result in handler.run_inference(elements, handler.load_model())]


def scores(model, elements, **options):
    return np.hstack([verdict.score for verdict in inferences(model, elements, **options)])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("features", [None, NAMES])
@pytest.mark.parametrize("is_detector", [False, True])
def test_rows_with_gaps_are_scored_as_their_model_scores_them(
    tmp_path, kind, features, is_detector
):
    as_elements, missing = KINDS[kind]
    model = RobustKMeans(3, seed=0, scales="auto", missing=missing)
    if is_detector:
        model = OutlierDetector(seed=0, missing=missing)
    rows = ROWS * [1, 1e3, 1e-3]
    model.learn_many(pd.DataFrame(rows, columns=NAMES))
    model.refresh()
    model.save(tmp_path / "model")
    rows[:200, 2] = np.nan
    expected = [model.score_one(x) for x in dicts(rows, NAMES)]
    given = scores(tmp_path / "model", as_elements(rows), features=features)
    assert given == pytest.approx(expected, rel=1e-4)
    [empty] = inferences(tmp_path / "model", [dict.fromkeys(NAMES)], features=features)
    assert isinstance(empty, Reject)


def test_a_table_may_lack_a_sensor_and_have_other_columns(tmp_path):
    model = learned(RobustKMeans(3, seed=0, missing="absent"), dicts(ROWS))
    table = pa.table({"id": ["x", "y"], "b": [None, 120.0]})
    assign = AssignClusters(model.clustering).with_rejects()
    [assigned], [reject] = run(lambda p: p | beam.Create([table]) | assign).outputs
    assert assigned.row.to_pylist() == [{"id": "y", "b": 120}]
    assert assigned.label.tolist() == [model.predict_one({"b": 120})]
    assert reject.reason == "the row has no value at all"


@pytest.mark.parametrize("kind", [RobustKMeans, OutlierDetector])
@pytest.mark.parametrize("features", [None, ["at", "a", "b", "c"]])
def test_a_models_time_key_is_no_feature(tmp_path, caplog, kind, features):
    start = datetime(2026, 1, 1)
    rows = [{"at": start + timedelta(minutes=i), **x} for i, x in enumerate(dicts(ROWS))]
    model = learned(kind(seed=0, half_life=timedelta(days=1), time="at"), rows)
    model.refresh()
    model.save(tmp_path / "model")
    elements = [rows[0], beam.Row(**rows[1]), pa.Table.from_pylist(rows[2:9])]
    elements.append(pd.DataFrame(rows[9:]))
    expected = [model.score_one(x) for x in rows]
    assert scores(tmp_path / "model", elements, features=features) == pytest.approx(expected, 1e-4)
    assert not caplog.records


def test_an_array_keeps_its_column_of_times(tmp_path):
    rows = np.column_stack([1.7e9 + np.arange(300), ROWS])
    model = RobustKMeans(3, seed=0, half_life=timedelta(days=1), time=0)
    model.learn_many(rows)
    model.refresh()
    model.save(tmp_path / "model")
    expected = model.score_many(rows)
    assert scores(tmp_path / "model", [rows[0], rows[1:]]) == pytest.approx(expected)

    rows[0, 1] = np.nan
    assign = AssignClusters(tmp_path / "model")
    [[assigned]] = run(lambda pipeline: pipeline | beam.Create([rows]) | assign).outputs
    assert (assigned.row == rows[1:]).all()

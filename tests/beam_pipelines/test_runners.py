"""The pipeline on several workers, through a failure, and as a graph for Dataflow."""

import os
import time
from contextlib import suppress
from functools import partial

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.runners.pipeline_utils import validate_pipeline_graph
from apache_beam.testing.test_stream import TestStream as Replay
from apache_beam.transforms import trigger, window
from apache_beam.transforms.environments import DockerEnvironment
from distributed import LocalCluster, default_client

from benchmarks.hard_streams import scatter
from tests.beam_pipelines import backfill
from tests.beam_pipelines.running import IN_PROCESS, STREAMING, TWO_PROCESSES, blocks_of, run
from tests.helpers import blobs, cost_ratio
from trimstream.beam_pipelines import AssignClusters, FitClusters, _job
from trimstream.beam_pipelines._summarise import SummariseAll
from trimstream.streaming import RobustKMeans


@pytest.fixture(scope="module")
def dask_flags():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield [
            f"--dask_client_address={cluster.scheduler_address}",
            "--dask_partition_size=1",
            "--runner=apache_beam.runners.dask.dask_runner.DaskRunner",
        ]
        with suppress(ValueError):  # Beam leaves its clients open, and they would keep calling
            while True:
                default_client().close()


@pytest.mark.parametrize("runner", ["processes", "dask"])
def test_two_workers_both_summarise(runner, request, tmp_path, monkeypatch):
    class Witnessed(SummariseAll):
        def finish_bundle(self):
            for tally in super().finish_bundle():
                (tmp_path / f"worker-{os.getpid()}").touch()
                time.sleep(0.2)  # so that one worker cannot take every bundle
                yield tally

    monkeypatch.setattr("trimstream.beam_pipelines._summarise.SummariseAll", Witnessed)
    flags = TWO_PROCESSES if runner == "processes" else request.getfixturevalue("dask_flags")
    stream = scatter(0, n=120_000)
    fit = FitClusters(12, 0.02, seed=0)
    rows = np.vstack([stream.rows, np.full(16, np.nan)])
    [[found]] = run(lambda p: blocks_of(p, rows, 8, tmp_path) | fit, flags).outputs
    assert found.weights.sum() == pytest.approx(0.98 * 120_000)
    assert cost_ratio(stream, found.centers) <= 1.02
    workers = {path.name for path in tmp_path.glob("worker-*")}
    assert len(workers - {f"worker-{os.getpid()}"}) == 2


def test_a_bundle_that_fails_once_is_counted_once(tmp_path):
    def fail_once(block):
        calls = len(list(tmp_path.glob("call-*")))
        (tmp_path / f"call-{calls}").touch()
        if calls == 2:
            raise RuntimeError("the worker is lost")
        return block

    def build(pipeline):
        blocks = pipeline | beam.Create([4]) | beam.FlatMap(lambda n: [blobs(1000)] * n)
        return blocks | beam.Map(fail_once) | FitClusters(3, 0)

    [[found]] = run(build, ["--runner=BundleBasedDirectRunner"]).outputs
    assert len(list(tmp_path.glob("call-*"))) > 4
    assert found.weights.sum() == 4000


def job_flags(folder, *more):
    np.savetxt(folder / "rows.csv", blobs(3000), delimiter=",", header="a,b", comments="")
    flags = [f"--input={folder}/rows.csv", "--n_clusters=3", f"--output={folder}/model"]
    return [*flags, "--part_size=40000", f"--labelled={folder}/labelled", *more]


def test_the_job_on_dask(dask_flags, tmp_path):
    assert _job.main(job_flags(tmp_path, dask_flags[0], "--runner=DaskRunner")) == 0
    assert RobustKMeans.load(tmp_path / "model").summary.total_weight == 3000
    assert sum(len(path.read_text().splitlines()) - 1 for path in tmp_path.glob("lab*")) == 3000


@pytest.mark.parametrize("runner", ["bundles", "dask"])
def test_the_job_outlives_a_failure_in_each_step(runner, request, tmp_path, monkeypatch):
    """On Dask, the worker's whole process dies."""
    flags = ["--runner=BundleBasedDirectRunner"]
    failure = backfill.raise_error
    if runner == "dask":
        flags = [request.getfixturevalue("dask_flags")[0], "--runner=DaskRunner"]
        failure = partial(os._exit, 1)
    steps = ["read_part", "label_part"]
    markers = [backfill.fail_once(monkeypatch, tmp_path, step, failure) for step in steps]
    assert _job.main([*backfill.write_input(tmp_path), *flags]) == 0
    assert all(marker.exists() for marker in markers)
    backfill.check_outputs(tmp_path)


def test_the_job_reads_and_labels_in_two_processes(tmp_path, monkeypatch, capsys):
    def witnessed(work):
        def step(*arguments):
            (tmp_path / f"{work.__name__} {os.getpid()}").touch()
            return work(*arguments)

        return step

    for name in "read_part", "label_part":
        monkeypatch.setattr(_job.pipeline, name, witnessed(getattr(_job.pipeline, name)))
    assert _job.main([*backfill.write_input(tmp_path), *TWO_PROCESSES]) == 0
    assert f"{backfill.N_GOOD:,} rows learned, 40 skipped" in capsys.readouterr().err
    assert len(list(tmp_path.glob("read_part *"))) == len(list(tmp_path.glob("label_part *"))) == 2
    backfill.check_outputs(tmp_path)


def test_the_panes_of_a_global_window_label_rows_where_prism_refuses():
    def build(pipeline):
        replay = Replay().add_elements([{"x": 1}, {"x": 3}]).advance_watermark_to_infinity()
        every_two = trigger.Repeatedly(trigger.AfterCount(2))
        mode = trigger.AccumulationMode.ACCUMULATING
        rows = pipeline | replay | beam.WindowInto(window.GlobalWindows(), every_two, mode)
        return rows | AssignClusters(rows | FitClusters(1, 0))

    assert [assignment.label for assignment in run(build, STREAMING).outputs[0]] == [0, 0]


@pytest.mark.parametrize("method", ["merge", "kmeans||"])
def test_the_job_graph_is_portable(method, tmp_path):
    options = beam.options.pipeline_options.PipelineOptions(IN_PROCESS)
    pipeline = beam.Pipeline(options=options)
    _job.build(pipeline, _job.parser().parse_args(job_flags(tmp_path, f"--method={method}")))
    graph = pipeline.to_runner_api(default_environment=DockerEnvironment("trimstream:latest"))
    validate_pipeline_graph(graph)
    restored = beam.Pipeline.from_runner_api(graph, pipeline.runner, options)
    assert restored.applied_labels >= pipeline.applied_labels
    assert graph.ByteSize() < 500_000

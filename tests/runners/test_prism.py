"""What only Prism can show. `make test-runners` also sends the ordinary Beam tests there."""

import re
import runpy
import shlex
import subprocess
import sys
import threading
import time
from pathlib import Path

import apache_beam as beam
import grpc
import pandas as pd
import pytest
from apache_beam.testing.test_stream import TestStream as Replay
from apache_beam.transforms import trigger, window

from tests.beam_pipelines import backfill
from tests.beam_pipelines.running import STREAMING, run
from tests.helpers import blobs
from trimstream.beam_pipelines import AssignClusters, FitClusters, SummaryCombineFn, _job
from trimstream.streaming import RobustKMeans

ROOT = Path(__file__).parents[2]
MANUAL = {page.name: page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
JOB = "python -m trimstream.beam_pipelines"
TWO_WORKERS = "--direct_num_workers=2"
ROWS = [window.TimestampedValue({"x": at}, at) for at in (1, 2, 3, 20, 24, 28, 50)]


def job(*flags):
    command = [sys.executable, "-m", "trimstream.beam_pipelines", *flags]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("method", ["merge", "kmeans||"])
def test_the_job_as_a_user_starts_it(prism_flags, method, tmp_path):
    flags = [*backfill.write_input(tmp_path), f"--method={method}", TWO_WORKERS]
    done = job(*flags, *prism_flags, "--prism_log_level=info")
    assert done.returncode == 0, done.stderr
    assert "PrismRunner:pipeline done!" in done.stderr
    assert f"{backfill.N_GOOD:,} rows learned, {len(backfill.BAD_IDS)} skipped" in done.stderr
    backfill.check_outputs(tmp_path)


def test_a_failed_job_says_why_in_one_line(prism_flags, tmp_path):
    (tmp_path / "in.csv").write_text("a,b\n1,\n,2\n")
    flags = [f"--input={tmp_path}/in.csv", f"--output={tmp_path}/m", f"--rejects={tmp_path}/bad"]
    done = job(*flags, "--n_clusters=1", *prism_flags)
    assert done.returncode == 1
    assert done.stderr.splitlines() == ["error: every row is bad: --rejects shows why"]


# Prism's workers are threads of this process. They reach these by name, since none can be pickled.
MEETINGS = {}


@pytest.mark.parametrize("step", ["read_part", "label_part"])
def test_two_workers_have_parts_at_once(step, tmp_path, monkeypatch):
    work = getattr(_job.pipeline, step)
    MEETINGS[step] = threading.Barrier(2, timeout=120)
    monkeypatch.setitem(sys.modules, "meetings", sys.modules[__name__])

    def in_step(*arguments):
        import meetings

        meetings.MEETINGS[step].wait()
        return work(*arguments)

    monkeypatch.setattr(_job.pipeline, step, in_step)
    assert _job.main([*backfill.write_input(tmp_path), TWO_WORKERS]) == 0
    backfill.check_outputs(tmp_path)


def test_a_bundle_that_stalls_is_not_split(tmp_path, monkeypatch):
    """Prism could lose the counters of one half."""
    read_part = _job.pipeline.read_part

    def stalling(*arguments):
        (tmp_path / f"thread-{threading.get_ident()}").touch()
        time.sleep(0.5)
        return read_part(*arguments)

    monkeypatch.setattr(_job.pipeline, "read_part", stalling)
    assert _job.main(backfill.write_input(tmp_path)) == 0
    assert len(list(tmp_path.glob("thread-*"))) == 1


def test_prism_retries_no_bundle_and_a_second_run_is_right(tmp_path, monkeypatch, capsys):
    flags = [*backfill.write_input(tmp_path), TWO_WORKERS]
    backfill.fail_once(monkeypatch, tmp_path, "read_part", backfill.raise_error)
    assert _job.main(flags) == 1
    assert "error: the worker is lost\n" in capsys.readouterr().err
    assert not (tmp_path / "out/model").exists()
    assert _job.main(flags) == 0
    backfill.check_outputs(tmp_path)


def timed_rows(pipeline):
    return pipeline | beam.Create([0]) | beam.FlatMap(lambda _: ROWS)


def test_a_combiner_with_fanout():
    combine = beam.CombineGlobally(SummaryCombineFn(1)).with_fanout(3)
    [[summary]] = run(lambda pipeline: timed_rows(pipeline) | combine).outputs
    assert summary.total_weight == len(ROWS)


def replayed(pipeline, windows, rule):
    rows = pipeline | Replay().add_elements(ROWS).advance_watermark_to_infinity()
    return rows | beam.WindowInto(windows, rule, trigger.AccumulationMode.ACCUMULATING)


def test_sessions_run_unless_their_trigger_counts():
    def sessions(rule):
        fit = FitClusters(1, 0)
        return run(lambda p: replayed(p, window.Sessions(5), rule) | fit, STREAMING).outputs[0]

    assert sorted(found.weights.sum() for found in sessions(trigger.AfterWatermark())) == [1, 3, 3]
    with pytest.raises(grpc.RpcError, match="stateful triggers with merging windows isn't"):
        sessions(trigger.AfterWatermark(early=trigger.AfterCount(2)))


def test_the_panes_of_a_global_window_are_refused_as_prism_would_refuse_them():
    def labelled(assign):
        def build(pipeline):
            every_two = trigger.Repeatedly(trigger.AfterCount(2))
            rows = replayed(pipeline, window.GlobalWindows(), every_two)
            return rows | assign(rows | FitClusters(1))

        run(build, STREAMING)

    with pytest.raises(ValueError, match="Prism cannot give AssignClusters the panes"):
        labelled(AssignClusters)
    with pytest.raises(grpc.RpcError, match="Unbounded GlobalWindow Triggered SideInput"):
        labelled(lambda panes: beam.Map(lambda row, _: row, beam.pvalue.AsList(panes)))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL[page], re.DOTALL)


def pages_with_pipelines():
    return sorted(page for page in MANUAL if "beam.Pipeline(" in "".join(blocks(page, "python")))


@pytest.mark.parametrize("page", pages_with_pipelines())
def test_the_manuals_pipelines(page, tmp_path, monkeypatch, prism_results):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(code, {"__name__": "__main__"})
    assert [result.state for result in prism_results] == ["DONE"] * code.count("beam.Pipeline(")


def local_commands():
    """The manual's commands for the job, apart from those that need a store."""
    script = "".join(block for page in MANUAL for block in blocks(page, "sh"))
    lines = script.replace("\\\n", "").splitlines()
    return sorted(line for line in lines if line.startswith(JOB) and "://" not in line)


@pytest.mark.parametrize("command", local_commands())
def test_the_manuals_commands(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("history").mkdir()
    for day in range(2):
        pd.DataFrame(blobs(500, seed=day), columns=["a", "b"]).to_parquet(f"history/{day}.parquet")
    flags = shlex.split(command.removeprefix(JOB))
    assert _job.main(flags) == 0
    model = RobustKMeans.load(flags[flags.index("--output") + 1])
    assert model.summary.total_weight == 1000


def test_the_backfill_example(monkeypatch, capsys, prism_results):
    def in_this_process(command, check):
        assert _job.main(command[command.index("trimstream.beam_pipelines") + 1 :]) == 0

    monkeypatch.setattr(subprocess, "run", in_this_process)
    runpy.run_path(ROOT / "examples" / "backfill.py", run_name="__main__")
    assert "now holds 49,097 rows" in capsys.readouterr().out
    assert len(prism_results) == 1

"""A job that fails says why in one line, on any runner."""

import subprocess
import sys

import apache_beam as beam
import grpc
import pytest
from apache_beam.runners.dataflow.dataflow_runner import DataflowRuntimeException

from trimstream.beam_pipelines._job import main

TRACEBACK = """Traceback (most recent call last):
  File "common.py", line 1, in process
    return self.invoke()
KeyError: 'first'

During handling of the above exception, another exception occurred:

Traceback (most recent call last):
  File "common.py", line 2, in process
    raise error
{} [while running 'Read-ptransform-7']
"""
ON_DATAFLOW = "Dataflow pipeline failed. State: FAILED, Error:\n"


def flags(folder):
    (folder / "in.csv").write_text("a,b\n1,\n,2\n")
    outputs = [f"--output={folder}/model", f"--rejects={folder}/bad"]
    return [f"--input={folder}/in.csv", "--n_clusters=1", *outputs]


@pytest.mark.parametrize(
    ("error", "line"),
    [
        (
            DataflowRuntimeException(
                ON_DATAFLOW + TRACEBACK.format("ValueError: in.csv: cut\x1b[2J") + "\nWorker ID: 3",
                None,
            ),
            r"in.csv: cut\x1b[2J",
        ),
        (
            DataflowRuntimeException(ON_DATAFLOW + "Workflow failed. Causes: no quota", None),
            "Dataflow pipeline failed. State: FAILED, Error: Workflow failed. Causes: no quota",
        ),
        (
            RuntimeError("Pipeline 1 failed: " + TRACEBACK.format("MemoryError: 9 GiB")),
            "MemoryError: 9 GiB",
        ),
        (
            RuntimeError("java.io.IOException: full\n\tat a.B(B.java:1)"),
            "java.io.IOException: full",
        ),
        (grpc.FutureTimeoutError(), "the job server does not answer: see --job_endpoint"),
        (MemoryError(), "MemoryError"),
        (KeyError("x"), "KeyError: 'x'"),
    ],
)
def test_the_errors_of_runners_that_cannot_be_started_here(
    error, line, tmp_path, monkeypatch, capsys
):
    def fail(_):
        raise error

    monkeypatch.setattr(beam.Pipeline, "run", fail)
    assert main(flags(tmp_path)) == 1
    assert capsys.readouterr().err.splitlines() == [f"error: {line}"]


def stderr_of(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 1
    return done.stderr


def test_a_workers_error_is_not_logged_with_its_traceback(tmp_path):
    stderr = stderr_of("-m", "trimstream.beam_pipelines", *flags(tmp_path))
    assert stderr.splitlines() == ["error: every row is bad: --rejects shows why"]


def test_a_thread_that_dies_is_reported_unless_it_only_lost_its_connection():
    code = """if True:
        import grpc, threading
        from trimstream.beam_pipelines._job.failures import hide_runners_reports
        def fail(error): raise error
        hide_runners_reports()
        for error in grpc.RpcError("closed"), KeyError("ours"):
            threading.Thread(target=fail, args=[error]).start()
        raise SystemExit(1)
    """
    stderr = stderr_of("-c", code)
    assert "KeyError: 'ours'" in stderr and "closed" not in stderr


def test_development_mode_shows_the_traceback(tmp_path):
    stderr = stderr_of("-X", "dev", "-m", "trimstream.beam_pipelines", *flags(tmp_path))
    assert "Traceback" in stderr and "in solve" in stderr

"""The job's outputs and paths on S3, against a server on loopback."""

import io
import json
import ntpath
import os
import types
from contextlib import suppress

import apache_beam as beam
import pandas as pd
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from tests.beam_pipelines.running import TWO_PROCESSES
from tests.helpers import blobs
from trimstream.beam_pipelines._job import files, main, outputs, places, steps, stores
from trimstream.beam_pipelines._job.flags import beam_options, parser
from trimstream.streaming import RobustKMeans
from trimstream.streaming._files import parts_in, paths

FRAME = pd.DataFrame(blobs(300), columns=["a", "b"])
GOOD = FRAME.to_csv(index=False).encode()
ONE_BAD = GOOD + b"1,oops\n"
OUTPUTS = [
    "--output=s3://bucket/out/model",
    "--labelled=s3://bucket/out/rows",
    "--rejects=s3://bucket/out/bad",
]
WRITTEN = ["out/bad-00000-of-00001.jsonl", "out/model", "out/rows-00000-of-00001.csv"]


def job(s3, *more):
    return main(["--input=s3://bucket/in", "--n_clusters=3", *OUTPUTS, *s3.flags, *more])


def weight(s3):
    return RobustKMeans.from_bytes(s3.get("out/model")).summary.total_weight


@pytest.fixture
def no_pipeline(monkeypatch):
    monkeypatch.setattr(beam, "Pipeline", lambda **_: pytest.fail("the job got to its pipeline"))


def test_it_writes_all_three_outputs_and_runs_again(s3):
    s3.put("in/1.csv", ONE_BAD)
    assert job(s3) == 0
    assert s3.listing("out") == WRITTEN
    letters, _, rows = map(s3.get, WRITTEN)
    assert json.loads(letters)["file"] == "s3://bucket/in/1.csv"
    model = RobustKMeans.from_bytes(s3.get("out/model"))
    labels = pd.read_csv(io.BytesIO(rows))["cluster"]
    assert labels[:-1].tolist() == model.predict_many(FRAME).tolist()

    s3.put("in/1.csv", GOOD + b"1,2\n")
    s3.put("out/.rows-00000-of-00001.csv.0123abcd.tmp", b"from a worker that was killed")
    assert job(s3) == 0
    assert s3.listing("out") == WRITTEN[1:]
    assert weight(s3) == 301


def test_workers_in_other_processes_get_the_options(s3):
    s3.put("in", ONE_BAD)
    assert job(s3, *TWO_PROCESSES, "--direct_num_workers=1") == 0
    assert s3.listing("out") == WRITTEN
    assert weight(s3) == 300


@pytest.mark.parametrize(
    ("method", "mark"),
    [("POST", "uploads"), ("PUT", "partNumber"), ("POST", "uploadId"), ("PUT", "/rows-0")],
    ids=["start", "part", "commit", "rename"],
)
def test_a_write_that_fails_once_leaves_no_draft(s3, capsys, method, mark):
    s3.put("in", GOOD)
    s3.put(WRITTEN[2], b"from an earlier run")
    seen = set()
    refused = []

    def refuses(request_method, target):
        if "rows-0" in target and request_method != "GET":
            seen.update(s3.listing("out/rows"))
        if not refused and request_method == method and "rows-0" in target and mark in target:
            refused.append(target)
            return True
        return False

    s3.refuses = refuses
    assert job(s3) == 1
    assert "cannot write s3://bucket/out/rows-00000-of-00001.csv: " in capsys.readouterr().err
    assert s3.listing("out") == WRITTEN[1:]
    assert s3.get(WRITTEN[2]) == b"from an earlier run"
    assert job(s3) == 0
    assert seen == {WRITTEN[2]}


def test_a_writer_that_failed_does_not_commit_when_it_is_collected(s3, monkeypatch):
    FileSystems.set_options(PipelineOptions(s3.flags))
    writer = FileSystems.create("s3://bucket/draft")
    monkeypatch.setattr(FileSystems, "create", lambda *_, **__: writer)
    s3.refuses = lambda method, target: method == "POST" and "uploadId" in target
    with pytest.raises(PermissionError), outputs.created("s3://bucket/model") as stream:
        stream.write(bytes(5 * 2**20))  # S3 would refuse a second try at a smaller one.
    s3.refuses = lambda method, target: False
    with suppress(ValueError):  # as its finaliser does
        writer.close()
    assert s3.listing() == []


def test_an_abandoned_attempt_leaves_the_committed_file(s3):
    FileSystems.set_options(PipelineOptions(s3.flags))
    s3.put("bad", b"committed")
    with pytest.raises(KeyboardInterrupt), outputs.created("s3://bucket/bad") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert (s3.listing(), s3.get("bad")) == (["bad"], b"committed")


def test_a_labelled_part_may_have_no_rows(s3):
    records = FRAME[:9].to_json(orient="records", lines=True).encode()
    s3.put("in", records + b"\n" * 1024)
    s3.put("out/rows-00001-of-00002.jsonl", b"from an earlier run")
    assert job(s3, "--part_size=1024") == 0
    assert s3.listing("out/rows") == ["out/rows-00000-of-00002.jsonl"]
    assert s3.get("out/rows-00000-of-00002.jsonl").count(b"\n") == 9


def test_an_earlier_runs_file_is_named_by_its_url(s3, capsys):
    s3.put("in", GOOD)
    s3.put("out/bad-00000-of-00007.jsonl", b"{}")
    assert job(s3) == 1
    assert "s3://bucket/out/bad-00000-of-00007.jsonl is from a run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--output=s3://bucket/out/", "cannot write s3://bucket/out/: it is a folder"),
        ("--output=s3://bucket", "cannot write s3://bucket: it is a folder"),
        ("--rejects=s3://bucket", "give a prefix in it, such as s3://bucket/rows"),
        ("--output=s3://absent/model", "bucket does not exist"),
        ("--labelled=s3://absent/rows", "cannot write s3://absent/rows"),
        ("--rejects=s3://absent/bad", "cannot write s3://absent/bad"),
        ("--output=s3://bucket/locked/model", "Access Denied"),
        ("--output=s3a://bucket/model", "write s3://"),
        ("--input=s3a://bucket/in", "write s3://"),
        ("--labelled=ftp://bucket/rows", "no file system for ftp://"),
    ],
)
def test_a_bad_path_is_refused_before_any_work(s3, no_pipeline, capsys, caplog, flag, message):
    s3.refuses = lambda method, target: "locked" in target
    assert job(s3, flag) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert caplog.text == ""
    assert s3.listing() == []


def test_an_input_that_cannot_be_read_is_named(s3, capsys):
    assert job(s3) == 1
    assert "no file with rows matches 's3://bucket/in'" in capsys.readouterr().err
    s3.put("in", GOOD)
    s3.refuses = lambda method, target: target.startswith("/bucket/in")
    assert job(s3) == 1
    assert "error: cannot list s3://bucket/in: " in capsys.readouterr().err


@pytest.mark.parametrize(
    "workers",
    [
        "--runner=DataflowRunner",
        "--runner=PortableRunner",
        "--runner=FlinkRunner --environment_type=DOCKER",
    ],
)
@pytest.mark.parametrize("flag", ["--input", "--output", "--labelled", "--rejects"])
def test_workers_with_disks_of_their_own_get_no_local_path(s3, no_pipeline, capsys, workers, flag):
    assert job(s3, *workers.split(), f"{flag}=mine") == 1
    assert "error: mine is on this machine" in capsys.readouterr().err


def test_such_workers_may_have_rights_that_the_launcher_lacks(s3):
    s3.refuses = lambda method, target: True
    arguments = parser().parse_args(["--input=s3://bucket/in", OUTPUTS[0]])
    [note] = places.check_places(arguments, beam_options([*s3.flags, "--environment_type=DOCKER"]))
    assert "the workers may have other rights" in note
    places.finish_outputs(arguments, old_version=None)


@pytest.mark.parametrize("has_old_model", [False, True])
def test_a_model_that_stayed_on_a_worker_is_an_error(tmp_path, monkeypatch, capsys, has_old_model):
    (tmp_path / "in.csv").write_bytes(GOOD)
    if has_old_model:
        (tmp_path / "model").write_text("old")
    monkeypatch.setattr(steps, "created", lambda path: io.BytesIO())
    assert main([f"--input={tmp_path}/in.csv", f"--output={tmp_path}/model", "--n_clusters=3"]) == 1
    assert "on a worker's own disk" in capsys.readouterr().err


def test_the_job_and_the_command_skip_the_same_files(s3, tmp_path):
    kept = ["_day=1/2.csv", "_mine.csv", "day=2/3.csv"]
    skipped = ["_change_data/1.csv", "_delta_log/0.json", "day=2/_spark_metadata/0", ".git/x"]
    for name in [*kept, *skipped, "_SUCCESS"]:
        s3.put(f"_table/{name}", GOOD)
        path = tmp_path / "_table" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(GOOD)
    s3.put("_table/day=2/", b"")
    FileSystems.set_options(PipelineOptions(s3.flags))

    def found(pattern):
        return [file.path.partition("_table/")[2] for file in files.inputs_of([pattern])]

    assert [path.partition("_table/")[2] for path in parts_in([f"{tmp_path}/_table"])] == kept
    for top in f"{tmp_path}/_table", "s3://bucket/_table":
        assert found(top) == found(f"{top}/") == found(f"{top}/**") == kept
        assert found(f"{top}/_change_data") == found(f"{top}/_ch*/*") == skipped[:1]
    assert found("s3://bucket/_t*/**") == kept


def test_a_launcher_on_windows_keeps_the_slashes_of_a_store(s3, monkeypatch):
    windows = types.SimpleNamespace(**vars(os) | {"path": ntpath, "sep": "\\"})
    for module in files, paths, places, stores:
        monkeypatch.setattr(module, "os", windows)
    s3.put("in/1.csv", ONE_BAD)
    s3.put("in/_change_data/1.csv", GOOD)
    assert [job(s3), job(s3)] == [0, 0]
    assert s3.listing("out") == WRITTEN
    assert weight(s3) == 300

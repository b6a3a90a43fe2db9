import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.helpers import COMMAND, FRAME, bags, blobs, in_order
from trimstream.streaming import RobustKMeans
from trimstream.streaming._files.streams import COMPRESSIONS

CENTERS = np.array([[0, 0], [20, 20], [40, 40]])


def report(run, command):
    return json.loads(run(f"fit {command} --json --seed 0").out)


def test_fit_reports_and_saves(run, tmp_path):
    (tmp_path / "more.csv").write_text("b,a\n1,1\n2,oops\n,3\n")
    (tmp_path / "none.csv").write_text("a,b\n")
    out, err = run("fit none.csv rows.csv more.csv -k 3 --outliers 2% --json --save model")
    found = json.loads(out)
    assert list(found) == [
        "rows",
        "skipped",
        "features",
        "centers",
        "weights",
        "radius",
        "cost",
        "units",
    ]
    assert (found["rows"], found["skipped"], found["features"]) == (901, 2, ["a", "b"])
    assert in_order(np.array(found["centers"])) == pytest.approx(CENTERS, abs=0.3)
    assert "left out, as their first rows are not numbers: 'id'" in err
    assert "more.csv: skipped 2 bad rows, at lines 3, 4 (in the first, feature 'a' is 'oops'" in err
    assert RobustKMeans.load("model").clustering.centers.tolist() == found["centers"]


def test_columns_weights_and_forgetting(run, tmp_path):
    assert report(run, "rows.csv -k 1 --columns b")["features"] == ["b"]
    assert report(run, "rows.csv -k 1 --ignore b,id")["features"] == ["a"]
    assert 100 <= sum(report(run, "rows.csv -k 1 --outliers 0 --window 100")["weights"]) <= 113
    (tmp_path / "w.csv").write_text("x,w\n0,9\n10,1\n5,-1\n")
    found = report(run, "w.csv -k 1 --outliers 0 --weight w")
    assert (found["centers"], found["weights"], found["skipped"]) == ([[1]], [10], 1)


def test_later_files_and_picked_columns(run, tmp_path):
    (tmp_path / "1.jsonl").write_text('{"x": 1}')
    (tmp_path / "2.jsonl").write_text('{"y": 4, "x": 1}')
    assert report(run, "1.jsonl 2.jsonl -k 1")["centers"] == [[1, 2]]
    FRAME[["a", "b"]].to_csv("bare.csv", header=False, index=False)
    FRAME[["a", "b"]].to_csv("numbered.csv", header=False)
    run("fit bare.csv -k 3 --outliers 0 --save model")
    assert ",-1," not in run("label model numbered.csv --ignore 0").out


def test_resuming_and_merging_add_up(run):
    run("fit rows.csv -k 3 --save one")
    run("fit rows.csv --resume one --save two")
    run("merge one two -o three")
    assert RobustKMeans.load("three").summary.total_weight == 2700


def test_standardising_ignores_units_and_outliers(run):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"pascal": rng.normal(1e5, 1e3, 900), "volt": FRAME["a"] / 1000})
    frame.loc[:8, "volt"] = 1e9
    frame.to_csv("mixed.csv", index=False)
    run("fit mixed.csv -k 6 --standardise --save model")
    model = RobustKMeans.load("model")
    assert model.scales == pytest.approx({"pascal": 1e3, "volt": FRAME["a"].std() / 1000}, rel=0.15)
    assert all(9e4 < c["pascal"] < 11e4 and c["volt"] < 0.05 for c in model.centers.values())
    labels = pd.read_csv(io.StringIO(run("label model mixed.csv").out))["cluster"]
    assert labels.tolist() == model.predict_many(frame).tolist()


def test_label_keeps_every_row_and_keeps_text_text(run, tmp_path):
    run("fit rows.csv -k 3 --save model")
    lines = ["=id,b,a,score", "=1+1,20,20,-5", '"x, ""y""",?,0,', "@z,900,-900,", "short"]
    (tmp_path / "new.csv").write_text("\n".join(lines))
    out, err = run("label model new.csv")
    header, *rows = csv.reader(io.StringIO(out))
    assert header == ["'=id", "b", "a", "score", "cluster", "score.2"]
    label = str(RobustKMeans.load("model").predict_one({"a": 20, "b": 20}))
    assert [row[:5] for row in rows] == [
        ["'=1+1", "20", "20", "-5", label],
        ['x, "y"', "?", "0", "", ""],
        ["'@z", "900", "-900", "", "-1"],
        ["short", "", "", "", ""],
    ]
    assert "no label for 2 bad rows, at lines 3, 5" in err


@pytest.mark.parametrize("source", ["rows.csv", "rows.jsonl", "rows.parquet"])
@pytest.mark.parametrize("output", ["out.csv.gz", "out.jsonl", "out.parquet"])
def test_label_between_formats(run, source, output):
    FRAME.to_json("rows.jsonl", orient="records", lines=True, double_precision=15)
    FRAME.to_parquet("rows.parquet")
    run(f"fit {source} -k 3 --save model")
    run(f"label model {source} -o {output}")
    readers = {"csv": pd.read_csv, "parquet": pd.read_parquet}
    found = readers.get(output.split(".")[1], lambda path: pd.read_json(path, lines=True))(output)
    pd.testing.assert_frame_equal(found[FRAME.columns], FRAME)
    expected = RobustKMeans.load("model").predict_many(FRAME[["a", "b"]])
    assert found["cluster"].tolist() == expected.tolist()


@pytest.mark.parametrize("width", [1, 2, 3])
def test_names_stay_text_in_tables_and_plots(run, tmp_path, width):
    names = ["[/red] $\\oops$", ":smile:", "\x1b[2J"][:width]
    pd.DataFrame(blobs(300, width), columns=names).to_csv("odd.csv", index=False)
    out = run("fit odd.csv -k 3 --plot odd.png").out
    assert all(name in out for name in names[:2])
    assert "\x1b" not in out
    assert (tmp_path / "odd.png").read_bytes().startswith(b"\x89PNG")


def test_choose(run, tmp_path):
    run("fit rows.csv -k 6 --save model")
    assert "Suggestion: k = 3" in run("choose model --plot grid.png").out
    assert json.loads(run("choose model --json").out)["n_clusters"] == 3
    assert (tmp_path / "grid.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit rows.csv absent.csv -k 2", "absent.csv: No such file"),
        ("fit rows.csv", "give -k"),
        ("fit rows.csv -k 0", "n_clusters must be"),
        ("fit rows.csv -k 2 --columns c", "has no column 'c'"),
        ("fit rows.csv -k 2 --columns id", "every row is bad"),
        ("fit rows.csv -k 2 --save rows.csv", "also uses it"),
        ("fit rows.csv --resume model --plot model", "also uses it"),
        ("fit rows.csv -k 2 --save absent/model", "there is no folder absent"),
        ("fit rows.csv -k 2 --resume model", "-k is 2, but model has 3"),
        ("fit rows.csv -k 2 --plot a.gif2x --save a.gif2x", "also uses it"),
        ("fit rows.csv -k 2 --plot a.bmp", "cannot draw"),
        ("fit rows.csv -k 2 --half-life 2h", "give --time COLUMN"),
        ("fit rows.csv -k 2 --half-life 9 --time a", "--time goes with"),
        ("fit rows.csv --resume model --metric cosine", "--metric is cosine"),
        ("fit rows.csv --resume model --ignore a", "which the model needs"),
        ("label model rows.csv -o out.xlsx", "cannot write .xlsx"),
        ("label rows.csv rows.csv", "not a trimstream file"),
        ("label model model", "is a trimstream model"),
    ],
)
def test_errors_are_one_line(run, command, message):
    run("fit rows.csv -k 3 --save model")
    out, err = run(command, status=1)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_a_live_pipe_is_checkpointed_and_survives_an_interrupt(tmp_path):
    command = [*COMMAND, "fit", "-", "-k3", "--checkpoint=500", "--save=model"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        process.stdin.write(FRAME.to_csv(index=False).encode())
        process.stdin.flush()
        deadline = time.monotonic() + 120
        while not (tmp_path / "model").exists() and time.monotonic() < deadline:
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (130, b"trimstream: interrupted\n")
    assert RobustKMeans.load(tmp_path / "model").summary.total_weight == 900


@pytest.mark.parametrize("alias", ["rows.csv", "./in/../rows.csv", "soft.csv", "hard.csv"])
@pytest.mark.parametrize(
    "command", ["fit rows.csv -k 2 --save", "label model rows.csv -o", "watch rows.csv --save"]
)
def test_no_output_lands_on_an_input(run, command, alias):
    run("fit rows.csv -k 3 --save model")
    os.mkdir("in"), os.symlink("rows.csv", "soft.csv"), os.link("rows.csv", "hard.csv")
    assert "also uses it" in run(f"{command} {alias}", status=1).err
    assert Path("rows.csv").read_text() == FRAME.to_csv(index=False)


def test_a_model_can_be_updated_in_place_but_not_replaced_by_its_export(run):
    run("fit rows.csv -k 3 --save model")
    run("fit rows.csv --resume model --save model --seed 5")
    run("merge model model -o model")
    run("export model -o model", status=1)
    assert (RobustKMeans.load("model").summary.total_weight, RobustKMeans.load("model").seed) == (
        3600,
        5,
    )


@pytest.mark.parametrize(
    ("column", "advice"),
    [
        ({"n": np.arange(900)}, "--ignore n"),
        ({"user_id": np.random.default_rng(0).permutation(900)}, "--ignore user_id"),
        ({"pascal": np.random.default_rng(0).normal(1e5, 1e4, 900)}, "'pascal' holds nearly all"),
    ],
)
def test_a_column_that_would_decide_the_clusters_is_named(run, column, advice):
    FRAME.assign(**column).to_csv("more.csv", index=False)
    assert advice in run("fit more.csv -k 3").err
    assert run("fit rows.csv -k 3 --ignore id").err == ""
    assert f"no such features: {next(iter(column))!r}" in run("fit rows.csv more.csv -k 3").err


def test_a_budget_of_no_rows_is_announced(run):
    FRAME[:9].to_csv("nine.csv", index=False)
    assert "--outliers 0.112 would" in run("fit nine.csv -k 1").err
    assert sum(report(run, "nine.csv -k 1 --outliers 0.112")["weights"]) == 8


def test_label_names_a_renamed_key_and_keeps_a_header_and_an_index(run):
    run("fit rows.csv -k 3 --save model")
    FRAME.rename(columns={"a": "A"}).to_json("renamed.jsonl", orient="records", lines=True)
    assert "is 'a' meant to be 'A'?" in run("label model renamed.jsonl", status=1).err
    Path("none.csv").write_text("a,b\n")
    assert run("label model none.csv").out == "a,b,cluster,score\n"
    for index in pd.RangeIndex(5, 905), pd.Index([f"r{i}" for i in range(900)], name="key"):
        FRAME.set_index(index).to_parquet("rows.parquet")
        run("label model rows.parquet -o out.parquet")
        pd.testing.assert_index_equal(pd.read_parquet("out.parquet").index, index)


def test_a_folder_of_parts(run):
    os.makedirs("parts/_temporary")
    for name in "parts/0.csv", "parts/1.csv.zst", "parts/_temporary/2.csv":
        with pa.output_stream(name) as stream:
            stream.write(FRAME.to_csv(index=False).encode())
    for name, text in {"_SUCCESS": "", ".0.csv.crc": "crc\0", "3.csv": "", "m.trim": "\0"}.items():
        Path("parts", name).write_text(text)
    assert report(run, "parts -k 3 --save model")["rows"] == 1800
    for packing in COMPRESSIONS:
        run(f"label model parts -o out.csv{packing}")
        assert report(run, f"out.csv{packing} -k 3 --columns a,b")["rows"] == 1800


@pytest.mark.parametrize("source", ["v.parquet", "v.jsonl", "v.npy"])
def test_vectors_from_fit_to_an_export_and_labels(run, source):
    rows = (np.eye(4)[np.arange(300) % 3] + 0.01 * blobs(300, 4, k=1)) * np.arange(1, 301)[:, None]
    frame = pd.DataFrame({"id": np.arange(300), "v": list(rows)})
    frame.to_parquet("v.parquet"), frame.to_json("v.jsonl", orient="records", lines=True)
    np.save("v.npy", rows.astype(np.float16))
    assert report(run, f"{source} -k 3 --metric cosine --save model")["features"] == [0, 1, 2, 3]
    run("export model -o small")
    run(f"label small {source} --nearest -o out.parquet")
    found = pd.read_parquet("out.parquet")
    assert found.iloc[:, 0].astype(int).tolist() == list(range(300))
    assert found["cluster"].tolist() == found["cluster"][:3].tolist() * 100


@pytest.mark.parametrize("source", ["bags.svm", "bags.jsonl"])
def test_sparse_files(run, source):
    rows, topics = bags(6000)
    Path("bags.jsonl").write_text("\n".join(json.dumps({"text": "t", **x}) for x in rows))
    pairs = (" ".join(f"{zlib.crc32(word.encode()) % 2**20}:1" for word in x) for x in rows)
    Path("bags.svm").write_text(
        "".join(f"{t} {own}\n" for t, own in zip(topics, pairs, strict=True))
    )
    assert "largest features" in run(f"fit {source} -k 4 --seed 0 --save model --plot p.png").out
    run(f"label model {source} --nearest -o out.jsonl")
    labels = [json.loads(line)["cluster"] for line in Path("out.jsonl").read_text().splitlines()]
    assert len(set(labels)) == len(set(zip(topics, labels, strict=True))) == 4


@pytest.mark.parametrize("source", ["t.csv", "t.jsonl", "t.parquet"])
def test_a_time_column(run, source):
    frame = pd.DataFrame({"at": pd.date_range("2026-01-01", periods=3, freq="h"), "x": [0, 7, 7]})
    frame.to_csv("t.csv", index=False), frame.to_parquet("t.parquet")
    frame.to_json("t.jsonl", orient="records", lines=True, date_format="iso")
    found = report(run, f"{source} -k 1 --outliers 0 --time at --half-life 1h")
    assert (found["centers"], found["weights"]) == ([[6]], [1.75])


def test_an_interrupt_during_the_imports_is_quiet():
    code = """
import signal, sys
from trimstream.streaming._cli import main
def hook(event, about):
    if event == "import" and about[0] == "numpy":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(hook)
main()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


def test_sigterm_leaves_no_draft(run, tmp_path):
    run("fit rows.csv -k 3 --save model")
    with subprocess.Popen([*COMMAND, "label", "model", "-", "-oout.csv"], stdin=-1) as process:
        process.stdin.write(b"a,b\n1,2\n"), process.stdin.flush()
        deadline = time.monotonic() + 120
        while not list(tmp_path.glob(".*.tmp")) and time.monotonic() < deadline:
            time.sleep(0.1)
        assert list(tmp_path.glob(".*.tmp"))
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
    assert sorted(os.listdir()) == ["model", "rows.csv"]


def test_a_missing_vector_and_a_late_key_are_named(run):
    Path("v.jsonl").write_text('{"v": [1, 2]}\n' * 200 + '{"v": [1, 2, 3]}\n')
    assert "of another length" in run("fit v.jsonl -k 1").err
    run("fit rows.csv -k 3 --save model")
    Path("late.jsonl").write_text('{"a": 1}\n' * 150_000 + '{"a": 1, "b": 2, "c": 3}\n')
    err = run("label model late.jsonl -o out.jsonl").err
    assert "'c'" in err and "late: 'b'" not in err

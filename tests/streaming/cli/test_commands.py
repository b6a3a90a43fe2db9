import csv
import io
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from tests.helpers import blobs, in_order
from trimstream.streaming import RobustKMeans
from trimstream.streaming._cli import main

FRAME = pd.DataFrame(blobs(900), columns=["a", "b"]).assign(id="x")
CENTERS = np.array([[0, 0], [20, 20], [40, 40]])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("rows.csv", index=False)

    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr()

    return run


def report(run, command):
    return json.loads(run(f"fit {command} --json --seed 0").out)


def test_fit_reports_and_saves(run, tmp_path):
    (tmp_path / "more.csv").write_text("b,a\n1,1\n2,oops\n,3\n")
    (tmp_path / "none.csv").write_text("a,b\n")
    out, err = run("fit none.csv rows.csv more.csv -k 3 --outliers 2% --json --save model")
    found = json.loads(out)
    assert list(found) == ["rows", "skipped", "features", "centers", "weights", "radius", "cost"]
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
    assert model.scales == pytest.approx({"pascal": 1e3, "volt": 0.029}, rel=0.15)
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
    code = "import sys; from trimstream.streaming._cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "fit", "-", "-k3", "--checkpoint=500", "--save=model"]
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

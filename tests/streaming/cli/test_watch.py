"""`watch`, and rows that come slowly through a pipe."""

import io
import json
import select
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import COMMAND, FRAME
from trimstream.core._seam import open_saved
from trimstream.streaming import OutlierDetector
from trimstream.streaming._cli.watch import watcher
from trimstream.streaming._files.text.source import Text

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
ODD = pd.concat([FRAME, pd.DataFrame({"a": [20, None], "b": [900, 1], "id": "=odd"})])


@pytest.mark.parametrize(("option", "ordered"), [("", True), ("--unordered", False)])
def test_it_scores_each_row_before_it_learns_it(run, option, ordered):
    ODD.to_csv("odd.csv", index=False)
    out, err = run(f"watch odd.csv --seed 0 --save model {option}")
    found, twin = pd.read_csv(io.StringIO(out)), OutlierDetector(seed=0, ordered=ordered)
    assert list(found.columns) == ["a", "b", "id", "score", "outlier", "blame"]
    expected = [
        (twin.score_one(x), twin.learn_one(x))[0] for x in ODD[["a", "b"]][:-1].to_dict("records")
    ]
    assert_allclose(found["score"][:-1], expected)
    assert found.iloc[-2, 2:].drop("score").tolist() == ["'=odd", True, "b"]
    assert found.iloc[-1, 3:].isna().all() and "no score for 1 bad row, at line 903" in err
    assert OutlierDetector.load("model").n_skipped == 1


def test_it_resumes_on_json_lines_and_prints_only_outliers(run):
    run("watch rows.csv --seed 0 --save model")
    ODD[-60:].to_json("odd.jsonl", orient="records", lines=True)
    found = list(
        map(json.loads, run("watch odd.jsonl --resume model --only-outliers").out.splitlines())
    )
    assert len(found) < 10 and all(row["outlier"] for row in found)
    assert (found[-1]["b"], found[-1]["blame"]) == (900, "b")
    assert "the merged one is unordered" in run("merge model model -o twice").err
    assert ",-1," in run("label twice rows.csv").out
    assert "label judges each row alone" in run("label model rows.csv").err


def test_it_forgets_by_a_time_column(run):
    FRAME.assign(at=np.arange(900) * 60).to_csv("timed.csv", index=False)
    run("watch timed.csv --time at --window 2h --save model")
    assert 120 <= open_saved("model").weight <= 135


@pytest.mark.parametrize("command", ["watch", "fit -k 3"])
def test_a_time_in_the_far_future_gets_a_note(run, command):
    times = np.arange(900) * 60
    FRAME.assign(at=times).to_csv("sound.csv", index=False)
    FRAME.assign(at=np.where(times == 600, 4e9, times)).to_csv("typo.csv", index=False)
    FRAME.assign(at=np.where(times == 30_000, 0, times)).to_csv("late.csv", index=False)
    FRAME.assign(at=[*times[:-1], 0]).to_csv("last.csv", index=False)

    def notes(name):
        lines = run(f"{command} {name} --time at --window 2h").err.splitlines()
        return [line for line in lines if "left out" not in line]

    assert notes("sound.csv") == []
    [mended] = notes("typo.csv")
    assert mended.startswith("note: a row was dated 2096-")
    for name in ("late.csv", "last.csv"):
        [late] = notes(name)
        assert late.startswith("note: a row of 1970-01-01T00:00:00 is forgotten at once")


@pytest.mark.parametrize("n_first", [896, 899])
def test_a_wrong_time_at_the_end_of_a_run_is_mended_by_the_next(run, n_first):
    times = np.arange(1800) * 60.0
    times[895] = 4e9
    frame = pd.concat([FRAME, FRAME]).assign(at=times)
    frame[:n_first].to_csv("first.csv", index=False)
    frame[n_first:].to_csv("next.csv", index=False)
    run("fit first.csv -k 3 --time at --window 2h --save model")
    notes = run("fit next.csv --resume model").err
    assert "was dated 2096-" in notes and "forgotten" not in notes


def echoed(process, lines):
    """Each line comes back before the next one is sent."""
    for line in lines:
        process.stdin.write(line.encode() + b"\n")
        assert select.select([process.stdout], [], [], 120)[0]
        for _ in line.splitlines():
            yield process.stdout.readline().decode()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_slow_pipe_is_answered_row_by_row_and_a_signal_saves(tmp_path, number):
    command = [*COMMAND, "watch", "-", "--save=model"]
    with subprocess.Popen(command, cwd=tmp_path, bufsize=0, **PIPES) as process:
        assert list(echoed(process, ["a,b\n1,2", "3,4"]))[1:] == [
            "1,2,0,false,\n",
            "3,4,0,false,\n",
        ]
        process.send_signal(number)
        assert process.wait() == 128 + number
    assert open_saved(tmp_path / "model").n_rows == 2


def test_label_answers_a_slow_pipe_too(run):
    run("fit rows.csv -k 3 --save model")
    with subprocess.Popen([*COMMAND, "label", "model", "-"], bufsize=0, **PIPES) as process:
        lines = echoed(process, ['{"a": 0, "b": 0}', '{"a": 0, "b": 99}'])
        assert [json.loads(line)["cluster"] < 0 for line in lines] == [False, True]


def test_a_stray_quote_does_not_stall_a_slow_pipe():
    with subprocess.Popen([*COMMAND, "watch", "-"], bufsize=0, **PIPES) as process:
        lines = list(echoed(process, ["a,b\n1,2", '"3,4', "5,6"]))
    assert lines[-1] == "5,6,0,false,\n"


def test_it_saves_when_its_reader_has_gone(run):
    with subprocess.Popen([*COMMAND, "watch", "-", "--save=model"], bufsize=0, **PIPES) as process:
        list(echoed(process, ["a,b\n1,2"]))
        process.stdout.close()
        process.stdin.write(FRAME[["a", "b"]][:100].to_csv(index=False, header=False).encode())
    assert OutlierDetector.load("model").score_one({"a": 20, "b": 900}) > 1


def test_a_column_that_starts_empty_on_a_slow_pipe_is_kept(tmp_path):
    command = [*COMMAND, "watch", "-", "--missing=nan", "--save=model"]
    with subprocess.Popen(command, cwd=tmp_path, bufsize=0, **PIPES) as process:
        lines = list(echoed(process, ["a,b\n1,", "3,4", "NA,5"]))
        _, notes = process.communicate()
    assert lines[1:] == ["1,,0,false,\n", "3,4,0,false,\n", "NA,5,0,false,\n"]
    assert b"no values: 'b'" in notes
    assert open_saved(tmp_path / "model").features.names == ("a", "b")


@pytest.mark.parametrize("command", ["watch log.csv --time at", "label model log.csv"])
def test_it_fails_if_every_row_is_bad(run, command):
    run("fit rows.csv -k 3 --save model")
    log = FRAME.assign(at="noon")
    if command.startswith("label"):
        log["a"] = None
    log.to_csv("log.csv", index=False)
    last_line = run(command, status=1).err.splitlines()[-1]
    assert "error: log.csv: every row is bad: 900 bad rows" in last_line


@pytest.mark.parametrize("command", [["watch", "-", "--time=at"], ["label", "model", "-"]])
def test_the_first_bad_row_of_a_pipe_gets_a_note_at_once(run, command):
    run("fit rows.csv -k 3 --save model")
    with subprocess.Popen([*COMMAND, *command], bufsize=0, **PIPES) as process:
        list(echoed(process, ["a,b,at\n1,2,5", "oops,2,noon"]))
        assert select.select([process.stderr], [], [], 120)[0]
        assert b"for 1 bad row, at line 3" in process.stderr.read(4096)
        assert process.communicate()[1] == b""


def test_a_long_run_of_bad_rows_gets_a_note(run):
    log = pd.concat([FRAME, FRAME], ignore_index=True)
    log.loc[[*range(100, 199), *range(950, 1300)], "a"] = None
    log.to_csv("log.csv", index=False)
    [note] = [line for line in run("watch log.csv").err.splitlines() if "succession" in line]
    assert "100 bad rows in succession, up to line 1051" in note


def test_a_resumed_detector_stays_ordered_or_not(run):
    for option, ordered in ("", True), ("--unordered", False):
        run(f"watch rows.csv --save {ordered} {option}")
        run(f"watch rows.csv --resume {ordered} --save next")
        assert OutlierDetector.load("next").ordered == ordered
    run("watch rows.csv --resume False --unordered")
    assert "True is ordered" in run("watch rows.csv --resume True --unordered", status=1).err


@pytest.mark.parametrize(
    "options",
    [
        "log.csv --time at --weight w --half-life 2h",
        "log.csv --time at --incidents --missing nan",
        "log.jsonl --ignore at,w",
        "log.jsonl --time at --ignore w --missing absent --incidents",
    ],
)
def test_the_output_does_not_depend_on_how_the_input_is_cut(run, monkeypatch, options):
    log = FRAME[["a", "b"]].assign(at=np.arange(900) * 60, w=np.arange(900) % 3)
    log.loc[::50, "b"] = None
    log.to_csv("log.csv", index=False)
    records = log.fillna(0).to_dict("records")
    for number, record in enumerate(records[400:]):
        record["late"] = number % 5
    with open("log.jsonl", "w") as stream:
        stream.writelines(json.dumps(record) + "\n" for record in records)
    whole = run(f"watch {options} --seed 0").out
    assert whole.count("\n") > 5

    read = Text._read  # noqa: SLF001
    monkeypatch.setattr(Text, "_read", lambda text, _: read(text, 700))  # as a slow pipe gives
    monkeypatch.setattr(watcher, "_ROWS_IN_A_STEP", 7)
    assert run(f"watch {options} --seed 0").out == whole


def drifting_logs():
    """A machine that warms up, and a room over two days. Each has a row a minute."""
    rng = np.random.default_rng(0)
    warming = {"temp": 20 + np.arange(2000) / 200 + rng.normal(0, 0.05, 2000)}
    warming["load"] = rng.normal(50, 1, 2000)
    day = np.sin(np.arange(2880) * 2 * np.pi / 1440)
    daily = {"temp": 20 + 3 * day + rng.normal(0, 0.05, 2880)}
    daily["humidity"] = 55 - 8 * day + rng.normal(0, 0.3, 2880)
    return [pd.DataFrame(warming), pd.DataFrame(daily)]


@pytest.mark.parametrize("log", drifting_logs(), ids=["warming", "daily"])
def test_a_drifting_log_is_flagged_near_the_share_and_a_flood_gets_a_note(run, log):
    log.to_csv("log.csv", index=False)
    out, err = run("watch log.csv --seed 0")
    assert 0.05 / 3 < pd.read_csv(io.StringIO(out))["outlier"].mean() < 0.05 * 2
    assert "far more" not in err

    notes = run("watch log.csv --seed 0 --unordered").err.splitlines()
    [note] = [line for line in notes if "far more than the share of 5%" in line]
    assert note.startswith("note: 200 of the last")
    assert "without --unordered" in note

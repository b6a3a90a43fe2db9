"""`watch --incidents`, its plot, and its note on too many flags."""

import io
import json
import os
import select
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date

from tests.helpers import COMMAND
from trimstream.streaming._cli.watch import watcher
from trimstream.streaming._cli.watch.incidents import CALM_ROWS, Incidents
from trimstream.streaming._cli.watch.step import Flag
from trimstream.streaming._cli.watch.timeline import Envelope

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
HEADER = "start,end,count,peak_score,blame,status,id\n"
WATCH = "--seed 0 --outliers 0.1%"


def sensor_log(n_rows=1500):
    """A row a minute. The load is wrong in two runs near row 800, and the heat in row 1200."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2026-03-13", periods=n_rows, freq="min").astype(str)
    log = pd.DataFrame({"at": times, "heat": rng.normal(20, 1, n_rows)})
    log["load"] = rng.normal(50, 1, n_rows)
    log.loc[[*range(800, 805), *range(809, 812)], "load"] = 500
    log.loc[1200, "heat"] = 900
    return log.round(3)


LOG = sensor_log()


def table_of(output, **options):
    return pd.read_csv(io.StringIO(output.out), **options)


def strong(incidents):
    return incidents[incidents["peak_score"] > 2]


@pytest.mark.parametrize("step", [1, 7, 100])
def test_runs_join_unless_enough_calm_rows_lie_between(step):
    numbers = [5, 6, 6 + CALM_ROWS, 7 + 2 * CALM_ROWS, 95]
    flags = [Flag(number, number, 9.0 if number == 6 else 2.0, "a") for number in numbers]
    incidents = Incidents(None)
    closed = []
    for start in range(0, 100, step):
        end = min(start + step, 100)
        closed += incidents.add([flag for flag in flags if start < flag.number <= end], end)
    assert closed == [(flags[0], flags[2], flags[1], 3), (flags[3], flags[3], flags[3], 1)]
    assert incidents.ongoing.id == 95


def test_each_incident_of_a_file_is_one_line_that_sums_up_its_rows(run):
    LOG.to_csv("log.csv", index=False)
    rows = table_of(run(f"watch log.csv {WATCH}"))
    incidents = table_of(run(f"watch log.csv {WATCH} --incidents"))
    assert incidents["id"].is_unique
    assert incidents["count"].sum() == rows["outlier"].sum()
    for incident in incidents.itertuples():
        own = rows[incident.start - 2 : incident.end - 1]  # The first row is on line 2.
        assert own["outlier"].sum() == incident.count
        assert own["outlier"].iloc[[0, -1]].all()
        peak = own.loc[own["score"].idxmax()]
        assert (peak["score"], peak["blame"]) == (incident.peak_score, incident.blame)
    faults = strong(incidents)[["start", "blame", "status"]]
    assert faults.to_numpy().tolist() == [[802, "load", "closed"], [1202, "heat", "closed"]]


def test_incidents_have_the_format_and_the_times_of_the_input(run):
    LOG.assign(at=np.arange(1500) + 1_700_000_000).to_json(
        "log.jsonl", orient="records", lines=True
    )
    lines = run(f"watch log.jsonl {WATCH} --incidents --time at").out.splitlines()
    assert strong(pd.DataFrame(map(json.loads, lines)))["start"].iloc[0] == 1_700_000_800

    german = LOG.rename(columns={"load": "=load;1"}).assign(at=LOG["at"] + "+01:00")
    german.to_csv("log.csv", index=False, sep=";", decimal=",")
    found = table_of(run(f"watch log.csv {WATCH} --incidents --time at"), sep=";", decimal=",")
    first = strong(found).iloc[0]
    assert (first["start"], first["blame"]) == ("2026-03-13 13:20:00+01:00", "'=load;1")

    LOG.assign(at=pd.to_datetime(LOG["at"])).to_parquet("log.parquet")
    found = table_of(run(f"watch log.parquet {WATCH} --incidents --time at"))
    assert strong(found)["start"].iloc[0].startswith("2026-03-13 13:20:00")


@pytest.mark.parametrize(
    ("text", "expected"), [("", ""), ("a,b\n", HEADER), ("a,b\n1,2\n", HEADER)]
)
def test_without_incidents_there_is_only_a_header(run, text, expected):
    Path("calm.csv").write_text(text)
    assert run("watch calm.csv --incidents --plot calm.png").out == expected


def next_line(process):
    assert select.select([process.stdout], [], [], 120)[0]
    return process.stdout.readline().decode().rstrip("\n").split(",")


def line_about(process, start):
    while (line := next_line(process))[0] != start:
        assert line != [""]
    return line


def watching(tmp_path, *options):
    """A process that has had the log up to the third row of its first fault."""
    command = [*COMMAND, "watch", "-", "--incidents", *WATCH.split(), *options]
    process = subprocess.Popen(command, cwd=tmp_path, bufsize=0, **PIPES)
    process.stdin.write(LOG[:803].to_csv(index=False).encode())
    return process


def test_an_alarm_is_told_while_the_pipe_is_quiet_and_closed_later(tmp_path):
    with watching(tmp_path) as process:
        *opened, status, first_id = line_about(process, "802")
        assert (opened[1:3], status) == (["804", "3"], "open")
        process.stdin.write(LOG[803:1000].to_csv(index=False, header=False).encode())
        *closed, status, last_id = next_line(process)
        assert (closed[0], status, last_id) == ("802", "closed", first_id)
        assert b"\n802," not in b"\n" + process.communicate()[0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cuts_an_incident_and_a_resumed_run_closes_it(run, tmp_path, number):
    with watching(tmp_path, "--time=at", "--save=model", "--plot=log.png") as process:
        opened = line_about(process, LOG["at"][800])
        process.send_signal(number)
        assert next_line(process) == [*opened[:-2], "cut", opened[-1]]
        assert process.wait() == 128 + number
    assert Path("log.png").read_bytes().startswith(b"\x89PNG")
    LOG.to_csv("log.csv", index=False)
    resumed = run("watch log.csv --resume model --incidents").out.removeprefix(HEADER)
    assert resumed.startswith(LOG["at"][800])
    assert run(f"watch log.csv {WATCH} --time at --incidents").out.endswith(resumed)


def test_it_saves_and_draws_when_the_reader_of_incidents_has_gone(tmp_path):
    with watching(tmp_path, "--save=model", "--plot=log.png") as process:
        line_about(process, "802")
        process.stdout.close()
        process.stdin.write(LOG[803:1000].to_csv(index=False, header=False).encode())
        assert process.wait() == 141
        assert b"Traceback" not in process.stderr.read()
    assert sorted(os.listdir(tmp_path)) == ["log.png", "model"]


@pytest.mark.parametrize("step", [1, 333, 5000])
def test_an_envelope_keeps_each_bins_extremes(step):
    rows = np.random.default_rng(0).normal(size=(2500, 2))
    rows[100:104, 1] = np.nan
    rows[200, 1] = np.nan
    envelope = Envelope()
    for start in range(0, len(rows), step):
        envelope.add(rows[start : start + step], [2, 0])
    bins = pd.DataFrame(rows).groupby(np.arange(2500) // 4)
    np.testing.assert_array_equal(envelope.lows(2), bins.min()[0])
    np.testing.assert_array_equal(envelope.highs(0), bins.max()[1])


def test_an_envelope_does_not_grow():
    envelope = Envelope()
    rows = np.ones((1000, 3))
    tracemalloc.start()
    for _ in range(500):
        envelope.add(rows, [0, 1, 2])
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 200_000  # The rows take 12 million bytes.


@pytest.fixture
def figures(monkeypatch):
    """All that are saved."""
    saved = []
    save_plot = watcher.save_plot

    def keep(figure, path):
        saved.append(figure)
        save_plot(figure, path)

    monkeypatch.setattr(watcher, "save_plot", keep)
    return saved


def test_the_plot_shows_the_columns_to_blame_and_shades_the_incidents(run, figures):
    name = "$\\oops{$ \x1b[1m"
    noise = {f"calm {n}": np.random.default_rng(n).normal(size=1500) for n in range(1, 5)}
    log = pd.DataFrame(noise).join(LOG.rename(columns={"load": name}))
    log.to_csv("log.csv", index=False)
    run(f"watch log.csv {WATCH} --unordered --time at --plot log.svg")
    [figure] = figures
    titles = [panel.get_title("left") for panel in figure.axes]
    assert len(titles) == 5
    assert set(titles[1:3]) == {r"$\oops{$ \x1b[1m", "heat"}
    starts = {f"{num2date(span.get_x()):%F %T}" for span in figure.axes[0].patches}
    assert starts >= {LOG["at"][800], LOG["at"][1200]}
    assert figure.axes[titles.index("heat")].dataLim.ymax == 900


@pytest.mark.parametrize("times", [np.arange(900) % 300, np.zeros(900), np.arange(900) * 1e8])
def test_times_that_make_no_axis_give_way_to_lines(run, figures, times):
    LOG[:900].assign(at=times).to_csv("log.csv", index=False)
    run("watch log.csv --time at --time-format s --plot log.png")
    assert figures[0].axes[-1].get_xlabel().startswith("line, since")


def test_the_plot_of_a_live_input_is_drawn_as_it_goes(run, figures, monkeypatch):
    monkeypatch.setattr(watcher, "_REDRAW_SECONDS", 0)
    monkeypatch.setattr(watcher, "is_live", lambda _: True)
    LOG.to_csv("log.csv", index=False)
    run("watch log.csv --plot log.png")
    assert [figure.get_suptitle()[:5] for figure in figures] == ["1,000", "1,500", "1,500"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--plot absent/a.png", "there is no folder absent"),
        ("--plot dangling.png", "cannot write dangling.png: No such file"),
        ("--save dangling.png", "cannot write dangling.png: No such file"),
        ("--plot a.bmp", "cannot draw"),
        ("--plot rows.csv", "also uses it"),
        ("--plot same --save same", "also uses it"),
        ("--plot model --resume model", "also uses it"),
    ],
)
def test_a_plot_that_cannot_be_written_is_refused_before_any_row(run, options, message):
    Path("model").touch()
    os.symlink("absent/a.png", "dangling.png")
    out, err = run(f"watch rows.csv {options}", status=1)
    assert out == ""
    assert message in err


def test_a_plot_without_matplotlib_is_refused_before_any_row(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    out, err = run("watch rows.csv --plot a.png", status=1)
    assert out == ""
    assert "extra 'plot'" in err

"""`watch --resume` on rows that the detector has had."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import FRAME
from trimstream.core._seam import open_saved
from trimstream.streaming import OutlierDetector

START = 1_700_000_000
TIMES = START + np.arange(900) * 60
JITTER = np.random.default_rng(0).integers(-200, 200, 900)


def write(name, rows, times=TIMES):
    FRAME[["a", "b"]].assign(at=times)[rows].to_csv(name, index=False)


def rows_of(output):
    return output.out.splitlines()[1:]


@pytest.mark.parametrize("forgetting", ["", "--window 4h"])
@pytest.mark.parametrize("restart", [0, 300, 500], ids=["whole", "overlap", "rest"])
@pytest.mark.parametrize(
    "times", [TIMES, TIMES + JITTER, START + np.arange(900) // 70], ids=["rising", "jitter", "ties"]
)
def test_a_resumed_run_writes_what_an_unbroken_one_would(run, times, restart, forgetting):
    write("log.csv", slice(None), times)
    write("first.csv", slice(500), times)
    write("next.csv", slice(restart, None), times)
    unbroken = run(f"watch log.csv --time at --seed 0 {forgetting}")
    first = run(f"watch first.csv --time at --seed 0 {forgetting} --save model")
    resumed = run("watch next.csv --resume model --save model")
    assert rows_of(first) + rows_of(resumed) == rows_of(unbroken)
    assert open_saved("model").n_rows == 900
    if restart < 500:
        assert f"rows passed over: {500 - restart}\n" in resumed.err
    else:
        assert "pass" not in resumed.err


def test_a_run_that_finds_nothing_new_keeps_its_place(run):
    write("log.csv", slice(None))
    run("watch log.csv --time at --save model")
    for _ in range(2):
        out, err = run("watch log.csv --resume model --save model")
        assert out == "a,b,at,score,outlier,blame\n"
        assert "rows passed over: 900" in err


@pytest.mark.parametrize("wrong", [0, 4_000_000_000])
def test_a_wrong_last_time_neither_hides_new_rows_nor_brings_old_ones_back(run, wrong):
    times = TIMES.copy()
    times[499] = wrong
    write("first.csv", slice(500), times)
    write("log.csv", slice(None), times)
    run("watch first.csv --time at --save model")
    assert len(rows_of(run("watch log.csv --resume model"))) == 400


def test_a_clock_that_is_set_back_after_the_replay_hides_nothing(run):
    write("first.csv", slice(500))
    write("log.csv", slice(None), np.where(np.arange(900) < 600, TIMES, TIMES - 10**6))
    run("watch first.csv --time at --save model")
    assert len(rows_of(run("watch log.csv --resume model"))) == 400


def test_old_bad_rows_are_passed_over_too(run):
    times = TIMES.astype(object)
    times[[100, 500]] = "oops"
    write("first.csv", slice(500), times)
    write("log.csv", slice(None), times)
    run("watch first.csv --time at --save model")
    resumed = run("watch log.csv --resume model --save model")
    assert len(rows_of(resumed)) == 400
    assert "1 bad row, at line 502" in resumed.err
    assert open_saved("model").n_skipped == 2


def test_another_log_of_the_same_times_is_not_passed_over(run):
    write("log.csv", slice(None))
    (FRAME[["a", "b"]] + 1).assign(at=TIMES).to_csv("other.csv", index=False)
    run("watch log.csv --time at --save model")
    resumed = run("watch other.csv --resume model")
    assert len(rows_of(resumed)) == 900
    assert "taken for another log" in resumed.err


def test_without_times_the_same_file_gets_a_note_and_another_does_not(run):
    FRAME[:500].to_csv("first.csv", index=False)
    FRAME[500:].to_csv("next.csv", index=False)
    run("watch first.csv --save model")
    again = run("watch rows.csv --resume model")
    assert len(rows_of(again)) == 900
    assert "learned and written again" in again.err
    assert "again" not in run("watch next.csv --resume model").err


def test_a_detector_from_python_is_resumed_by_its_clock(run):
    detector = OutlierDetector(half_life=timedelta(days=1), time="at")
    detector.learn_many(FRAME[["a", "b"]].assign(at=TIMES)[:500])
    detector.save("model")
    write("log.csv", slice(None))
    assert len(rows_of(run("watch log.csv --resume model"))) == 400


def test_a_damaged_bookmark_is_refused(run):
    run("watch rows.csv --save model")
    detector = open_saved("model")
    detector.bookmark["last_times"] = [["noon", 1]]
    Path("model").write_bytes(detector.to_bytes())
    assert "model: the file is damaged" in run("watch rows.csv --resume model", status=1).err

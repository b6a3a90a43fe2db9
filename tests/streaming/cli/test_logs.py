"""The commands on logs as other programs write them."""

import json
from datetime import date, timedelta
from pathlib import Path

import pytest

DAYS = [date(2026, 3, 13) + timedelta(days=day) for day in range(40)]
LAST_DAYS = "fit days.csv -k 1 --time day --window 5d --json"


def write_days(spell, header="day"):
    """The level is 10 for a month, and then 90."""
    rows = [f"{spell(day)},{10 if number < 30 else 90}\n" for number, day in enumerate(DAYS)]
    Path("days.csv").write_text(f"{header},x\n" + "".join(rows))


def centers(output):
    return json.loads(output.out)["centers"]


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%Y/%m/%d 08:00 UTC"])
def test_old_days_are_forgotten(run, pattern):
    write_days(lambda day: day.strftime(pattern))
    assert centers(run(LAST_DAYS)) == [[90]]


def test_a_spreadsheets_days_need_the_option(run):
    write_days(lambda day: (day - date(1899, 12, 30)).days + 0.25)
    assert "--time-format excel" in run(LAST_DAYS, status=1).err
    assert centers(run(f"{LAST_DAYS} --time-format excel")) == [[90]]


def test_several_columns_of_a_time_are_saved(run):
    write_days(lambda day: day.strftime("%Y,%m,%d"), header="y,m,d")
    run("fit days.csv -k 1 --time y,m,d --window 5d --save model")
    output = run("fit days.csv --resume model --json")
    assert centers(output) == [[90]]
    assert "features" not in output.err


@pytest.mark.parametrize("form", ["days", "%Q", "%d%d"])
def test_a_wrong_form_is_a_usage_error(run, capsys, form):
    with pytest.raises(SystemExit):
        run(f"{LAST_DAYS} --time-format {form}")
    assert "nor a pattern such as %d/%m/%Y" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--time-format ms", "--time-format goes with --time"),
        ("--metric cosine --scales auto", "--scales auto does not go with --metric cosine"),
        ("--metric cosine --missing nan", "--missing does not go with --metric cosine"),
    ],
)
def test_flags_that_clash_are_named_as_flags(run, flags, message):
    assert message in run(f"fit rows.csv -k 2 {flags}", status=1).err

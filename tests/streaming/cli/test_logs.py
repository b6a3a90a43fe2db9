"""The commands on logs as other programs write them."""

import json
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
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


def test_nested_rows_are_written_back_as_they_came(run):
    rows = [{"status": 200, "http": {"ms": ms}} for ms in [*range(90, 130), 9000]]
    Path("log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    run("fit log.jsonl -k 1 --save model")
    last = json.loads(run("label model log.jsonl").out.splitlines()[-1])
    assert (last["http"], last["cluster"]) == ({"ms": 9000}, -1)
    run("label model log.jsonl -o out.csv")
    assert Path("out.csv").read_text().startswith("status,http,cluster,score\n")


WITHOUT_PANDAS = """
import sys

class NoPandas:
    def find_spec(self, name, path=None, target=None):
        if name == "pandas":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoPandas())
from trimstream.beam_pipelines._job import main as job
from trimstream.streaming._cli import main

assert main("fit ns.parquet -k 1 --time at --window 1h --save model".split()) == 0
assert main("label model ns.parquet -o out.jsonl".split()) == 0
assert main("label model ns.parquet -o out.csv".split()) == 0
flags = "--input ns.parquet --n_clusters 1 --output m --rejects bad --runner FnApiRunner"
assert job(flags.split()) == 0
assert "pandas" not in sys.modules
"""


def test_nanoseconds_need_no_pandas(tmp_path):
    times = pa.array([1773388800_000000001 + step for step in range(3)], pa.timestamp("ns"))
    columns = {
        "at": times,
        "zoned": times.cast(pa.timestamp("ns", "UTC")),
        "took": pa.array([1, 2, 3], pa.duration("ns")),
        "inner": pa.StructArray.from_arrays([times], ["at"]),
        "several": pa.ListArray.from_arrays([0, 1, 2, 3], times),
        "x": [1.0, None, 3.0],
    }
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "ns.parquet")
    subprocess.run([sys.executable, "-c", WITHOUT_PANDAS], cwd=tmp_path, check=True)
    first = json.loads((tmp_path / "out.jsonl").read_text().splitlines()[0])
    assert first["at"] == first["inner"]["at"] == "2026-03-13 08:00:00.000000001"
    [rejects] = tmp_path.glob("bad-*")
    assert json.loads(rejects.read_text())["cells"]["at"] == "2026-03-13 08:00:00.000000002"

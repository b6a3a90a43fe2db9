"""The reader of times, on each form that it takes, and on those that it must not guess."""

import datetime as dt
import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose

from trimstream.streaming._files import Feeder, Options, open_table

MIDNIGHT = 1773360000  # 2026-03-13
EIGHT = MIDNIGHT + 8 * 3600
DAY = 86_400


def read(data, time="t", **settings):
    """The times, the faults and the notes."""
    data = data.encode() if isinstance(data, str) else data
    with open_table(io.BytesIO(data), "file", Options()) as table:
        parts = list(Feeder(table, time=time, **settings).rows())
    assert parts[0].batch.names == ("x",)
    faults = [part.fault(row) for part in parts for row in np.flatnonzero(~part.valid)]
    return np.concatenate([part.times for part in parts]), faults, " ".join(table.notes)


def csv(*times):
    return "t\tx\n" + "".join(f"{time}\t1.5\n" for time in times)


def json_lines(*times):
    return "".join(json.dumps({"t": time, "x": 1.5}) + "\n" for time in times)


def parquet(*times, **columns):
    stream = io.BytesIO()
    columns = columns or {"t": times}
    n_rows = len(next(iter(columns.values())))
    pyarrow.parquet.write_table(pa.table({**columns, "x": [1.5] * n_rows}), stream)
    return stream.getvalue()


@pytest.mark.parametrize("write", [csv, json_lines, parquet])
@pytest.mark.parametrize(
    ("cell", "seconds", "note"),
    [
        ("2026-03-13T09:00:00+01:00", EIGHT, ""),
        ("2026-03-13 08:00:00 UTC", EIGHT, ""),
        ("2026-03-13 08:00:00.25 +0000 UTC", EIGHT + 0.25, ""),
        ("2026/03/13", MIDNIGHT, ""),
        ("2026.3.13 8:00", EIGHT, ""),
        ("13/03/2026 08:00:00,5", EIGHT + 0.5, "%d/%m/%Y"),
        ("13-03-2026", MIDNIGHT, "%d-%m-%Y"),
        ("3/13/2026 8:00 PM", EIGHT + DAY / 2, "%m/%d/%Y"),
        ("3/13/2026 12:00:00 am", MIDNIGHT, "%m/%d/%Y"),
        ("13/Mar/2026:02:30:00 -0530", EIGHT, ""),
        ("March 13, 2026", MIDNIGHT, ""),
        ("Fri, 13 Mar 2026 08:00:00 GMT", EIGHT, ""),
        (60, 60, ""),
        (EIGHT + 0.5, EIGHT + 0.5, ""),
        (EIGHT * 10**3, EIGHT, "as ms"),
        (EIGHT * 10**6, EIGHT, "as us"),
        (EIGHT * 10**9, EIGHT, "as ns"),
        (20260313, MIDNIGHT, "%Y%m%d;"),
        (20260313.0, MIDNIGHT, "%Y%m%d;"),
        (202603130800, EIGHT, "%Y%m%d%H%M;"),
        (20260313080000, EIGHT, "%Y%m%d%H%M%S;"),
    ],
)
def test_forms_that_need_no_option(write, cell, seconds, note):
    times, faults, notes = read(write(cell, cell))
    assert_allclose(times, [seconds] * 2, rtol=0, atol=1e-3)
    assert faults == []
    assert note in notes
    assert bool(notes) == bool(note)


@pytest.mark.parametrize(
    ("cell", "form", "seconds"),
    [
        ("03/04/2026 08:00", "%d/%m/%Y", EIGHT + 21 * DAY),
        ("04/03/2026 08:00:00", "%m/%d/%Y %H:%M:%S", EIGHT + 21 * DAY),
        ("2026-03-04", "%Y-%d-%m", MIDNIGHT + 21 * DAY),
        ("13 March 2026 8:00", "%d %B %Y", EIGHT),
        ("2026-03-13 08.00.00 CET", "%Y-%m-%d %H.%M.%S CET", EIGHT),
        ("46094.25", "excel", MIDNIGHT + DAY / 4),
        ("260313", "%y%m%d", MIDNIGHT),
        ("20260313", "s", 20260313),
        ("1500", "ms", 1.5),
    ],
)
def test_a_given_form(cell, form, seconds):
    times, faults, notes = read(csv(cell, cell, "soon"), time_format=form, time_span=DAY)
    assert (times[:2].tolist(), notes) == ([seconds] * 2, "")
    assert faults == [f"its time 'soon' does not fit --time-format {form}"]


@pytest.mark.parametrize(
    ("cells", "form"),
    [
        (["01/03/2026 08:00", "02/03/2026 08:00"], "'%d/%m/%Y' or --time-format '%m/%d/%Y'"),
        (["13.03.26", "14.03.26"], "'%d.%m.%y' or --time-format '%y.%m.%d'"),
        ([46094.25, 46095.25], "excel or"),
        ([260313, 260314], "%y%m%d or"),
        ([202603, 202604], "%Y%m or"),
        ([2026072, 2026073], "%Y%j or"),
        ([2026031308, 2026031309], "%Y%m%d%H or"),
    ],
)
def test_doubt_is_refused(cells, form):
    with pytest.raises(ValueError, match=f"give --time-format {form}"):
        read(csv(*cells), time_span=90 * DAY)


def test_seconds_that_only_look_like_dates_get_a_note():
    times, _, notes = read(csv(46094, 46095, 46096), time_span=3600)
    assert times.tolist() == [46094, 46095, 46096]
    assert "read as seconds; if they are dates, give --time-format excel" in notes


def test_one_date_in_the_first_block_settles_the_order_for_all():
    cells = ["12/03/2026"] * 1000 + ["13/03/2026"] + ["01/04/2026"] * 300_000
    times, _, _ = read(csv(*cells))
    assert np.unique(times).tolist() == [MIDNIGHT - DAY, MIDNIGHT, MIDNIGHT + 19 * DAY]


def test_strays_cost_only_their_rows():
    strays = ["", "01/02/2026", "2026-03-13 25:00", "13:00 PM"]
    times, faults, _ = read(csv(*["2026-03-13"] * 5, EIGHT, *strays))
    assert times[:6].tolist() == [MIDNIGHT] * 5 + [EIGHT]
    assert faults[:2] == [
        "its time is missing",
        "its time '01/02/2026' cannot be read: see --time-format",
    ]
    assert len(faults) == len(strays)


def test_decimal_commas():
    assert read("t;x\n0,5;1,5\n1.000,5;2,5\n")[0].tolist() == [0.5, 1000.5]
    assert read(f"t;x\n{EIGHT}.5;1,5\n{EIGHT};2,5\n")[0].tolist() == [EIGHT + 0.5, EIGHT]


@pytest.mark.parametrize(
    "data",
    [
        "d,c,x\n2026-03-13,08:00:00,1\n2026-03-13,,1\n",
        "d,c,x\n20260313,080000,1\n,080000,1\n",
        "d;c;x\n13.03.2026;8:00;1\n13.03.2026;;1\n",
        parquet(d=[dt.date(2026, 3, 13)] * 2, c=[dt.time(8), None]),
        parquet(d=[dt.datetime(2026, 3, 13)] * 2, c=["08:00", None]),
    ],
    ids=range(5),
)
def test_a_date_and_a_clock_are_joined(data):
    times, faults, _ = read(data, time="d,c")
    assert (times[0], faults) == (EIGHT, ["its time is missing"])


def test_a_column_that_cannot_hold_times_is_named():
    with pytest.raises(ValueError, match="--time holds list"):
        read(parquet(["a"], ["b"]))

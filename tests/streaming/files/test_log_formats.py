"""Declared headers, units, nested values, and the other habits of logs."""

import io
import json
import os
from math import nan
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.streaming.files.test_gaps_in_files import Fed, json_lines, parquet
from tests.streaming.files.test_reading import read
from trimstream.streaming._files import Feeder, Options, open_table, streams
from trimstream.streaming._files.text import json_lines as json_reader

DECLARED = {
    "arff": (
        "% Bench 2, north wall\n@RELATION r\n\n@attribute a numeric\n@ATTRIBUTE 'b' real\n"
        "@data\n1.5,2\n% a pause, 2\n3,?\n5,6\n%\n"
    ),
    "zeek": (
        "#separator \\x09\n#fields\ta\tb\n#types\tinterval\tcount\n"
        "1.5\t2\n3\t-\n5\t6\n#close\t2026-03-13\n"
    ),
    "buoy": "#a   b\n#m/s degC\n1.5  2\n  3 MM\n  5  6\n",
}


@pytest.mark.parametrize("form", DECLARED)
def test_declared_names_and_their_gaps(form):
    fed = Fed(DECLARED[form], missing="nan")
    assert (fed.names, fed.faults, fed.notes) == (["a", "b"], [], "")
    assert_array_equal(fed.rows, [[1.5, 2], [3, nan], [5, 6]])
    [fault] = Fed(DECLARED[form]).faults
    assert "--missing" in fault


def test_a_buoys_names_may_be_words_for_a_gap():
    assert read("#YY MM mm\n#yr mo mn\n2026 03 10\n")[:2] == (["YY", "MM", "mm"], [[2026, 3, 10]])


def test_declared_columns_still_answer_to_their_positions():
    assert read(DECLARED["zeek"], columns=["1"])[:2] == (["b"], [[2], [6]])
    assert read(DECLARED["zeek"], header=False)[0] == [0, 1]
    assert Fed(DECLARED["zeek"], known=[1]).rows == [[2], [6]]


def test_a_declaration_with_no_rows_or_with_other_rows():
    with open_table(io.BytesIO(b"#fields\ta\tb\n#close\tnow\n"), "file", Options()) as table:
        assert (table.names, table.is_empty) == (["a", "b"], True)
    with pytest.raises(ValueError, match="declares 2 columns, but its rows have 3"):
        read("#fields\ta\tb\n1\t2\t3\n")


@pytest.mark.parametrize("unit", [" ms", "ms", " GiB", "°C", " req/s", "\N{NO-BREAK SPACE}µg/m³"])
def test_one_unit_throughout(unit):
    assert read(f"a,b\n97{unit},1\n-0.5{unit},2\n")[:2] == (["a", "b"], [[97, 1], [-0.5, 2]])
    assert read(f"a\n97{unit}\n1,5{unit}\n")[1] == [[97], [1.5]]


def test_another_unit_is_never_misread():
    features, _, _, notes = read("a,b\n900 ms,1\n1.2 s,2\n")
    assert features == ["b"]
    assert "unit varies: 'a'" in notes
    _, rows, bad, _ = read("a,b\n" + "9 s,1\n" * 200_000 + "5 ms,1\n")
    assert (len(rows), bad) == (200_000, [200_002])


@pytest.mark.parametrize("code", ["5xx", "4th", "8 PM", "13 March", "12ef"])
def test_a_code_has_no_unit(code):
    assert read(f"a,b\n{code},1\n{code},2\n")[0] == ["b"]


NESTED = [
    {"status": 200, "http": {"ms": ms, "path": "/", "size": {"in": 1.5}}} for ms in (97, 9000)
]


@pytest.mark.parametrize("cells", [False, True])
@pytest.mark.parametrize("write", [json_lines, parquet])
def test_nested_numbers_are_features(write, cells):
    fed = Fed(write(NESTED), cells=cells)
    assert fed.names == ["status", "http.ms", "http.size.in"]
    assert fed.rows == [[200, 97, 1.5], [200, 9000, 1.5]]
    assert fed.notes.endswith("not numbers: 'http.path'")


@pytest.mark.parametrize("write", [json_lines, parquet])
def test_options_name_nested_columns_or_what_holds_them(write):
    assert read(write(NESTED), ignore=["http"])[0] == ["status"]
    assert read(write(NESTED), ignore=["http.size"])[0] == ["status", "http.ms"]
    assert read(write(NESTED), columns=["http"])[0] == ["http.ms", "http.size.in"]
    assert Fed(write(NESTED), time="http.ms").portions[0].times.tolist() == [97, 9000]


@pytest.mark.parametrize("known", [["status"], [0]])
@pytest.mark.parametrize("write", [json_lines, parquet])
def test_a_model_with_no_nested_feature_gets_none(write, known):
    fed = Fed(write(NESTED), known, learning=True, missing="absent")
    assert (fed.names, fed.rows) == (known, [[200], [200]])
    assert "no nested feature: 'http.ms'" in fed.notes


def test_nested_keys_follow_the_rules_for_keys():
    rows = [{"a": {"b": 1}}, {"a": {"b": None}}, {"a": {"b": 2, "c": 3}}, {"a.b": 4}]
    fed = Fed(json_lines(rows))
    assert fed.rows == [[1, 0], [2, 3], [4, 0]]
    assert fed.faults[0].startswith("feature 'a.b' is None")
    assert Fed(json_lines([rows[0], rows[3]])).rows == [[1], [4]]


def test_late_nested_keys():
    data = json_lines([{"a": 1.0000001, "b": {"c": 1}}] * 40_000 + [{"a": 1, "b": {"d": 2}}])
    assert read(data)[0] == ["a", "b.c", "b.d"]
    assert read(data, ignore=["b"])[0] == ["a"]
    assert Fed(data, ["a"], learning=True).names == ["a"]


def test_nested_bags_of_words_are_sparse():
    fed_rows = [{"n": 1, "words": {f"w{i}": 2}} for i in range(400)]
    with open_table(io.BytesIO(json_lines(fed_rows).encode()), "file", Options()) as table:
        [portion] = Feeder(table).rows()
    assert (table.sparse, portion.batch.width, portion.valid.all()) == (True, 401, True)


def test_regular_nested_rows_need_no_python(monkeypatch):
    monkeypatch.delattr(json_reader.JsonLinesTable, "_careful_blocks")
    assert len(read(json_lines(NESTED))[1]) == 2


@pytest.mark.parametrize("n_before", [0, 40_000])
def test_a_new_key_in_each_row_is_named_as_the_cause(n_before, monkeypatch):
    widths = [0]
    parse = json_reader.parse_by_arrow

    def measured(passage, types):
        typed = parse(passage, types)
        widths.append(0 if typed is None else typed.num_columns)
        return typed

    monkeypatch.setattr(json_reader, "parse_by_arrow", measured)
    rows = [{"a": 1.00000000001, "text": "x"}] * n_before + [{f"k{i}": 1} for i in range(10_001)]
    with pytest.raises(ValueError, match="over 10,000 different keys"):
        Fed(json_lines(rows), dense=True)
    assert max(widths) <= 2  # Arrow would take gigabytes for a column for each key.


@pytest.mark.parametrize(("name", "start", "jitter"), [("sent", 1.7e9, 30), ("elapsed", 0, 2)])
def test_a_time_that_nearly_rises_is_named(name, start, jitter):
    rng = np.random.default_rng(0)
    steps = np.arange(1000)
    times = start + steps + rng.normal(0, jitter, 1000)
    warming = 20 + steps / 50 + rng.normal(0, 0.03, 1000)
    rows = [{name: time, "temp": temp} for time, temp in zip(times, warming, strict=True)]
    assert f"--ignore {name} leaves" in Fed(json_lines(rows)).suspects


@pytest.mark.parametrize("system", ["posix", "nt"])
@pytest.mark.parametrize(
    ("first", "n_gaps"),
    [
        ("a,b\n1,\n", 1),
        ("a,b\n,1\n", 1),
        (json.dumps({"a": 1, "b": None}) + "\n", 1),
        (DECLARED["zeek"].partition("3\t")[0], 0),
    ],
)
def test_an_open_pipe_gives_its_first_row(first, n_gaps, system, monkeypatch):
    monkeypatch.setattr(streams, "os", SimpleNamespace(name=system))
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # A read that would wait then fails, and does not hang.
    with open(reading, "rb", 0) as source, open(writing, "wb", 0) as sink:
        sink.write(first.encode())
        with open_table(source, "pipe", Options(eager=True)) as table:
            portion = next(Feeder(table, missing="nan").rows(cells=True))
    assert (portion.batch.names, portion.valid.tolist()) == (("a", "b"), [True])
    assert np.isnan(portion.batch.matrix).sum() == n_gaps

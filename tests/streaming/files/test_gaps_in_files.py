"""What the readers make of cells that hold no number, with and without `missing`."""

import io
import json
from math import nan

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from numpy.testing import assert_array_equal

from trimstream.streaming._files import Feeder, Options, open_table, suspects

ROWS = [[1.5, nan, 3], [nan, nan, 6], [7, 8, 9], [nan, nan, nan], [1, np.inf, 2]]
RECORDS = [
    {name: None if np.isnan(value) else value for name, value in zip("abc", row, strict=True)}
    for row in ROWS
]


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet(records):
    stream = io.BytesIO()
    pyarrow.parquet.write_table(pa.Table.from_pylist(records), stream)
    return stream.getvalue()


def npy(rows):
    stream = io.BytesIO()
    np.save(stream, rows)
    return stream.getvalue()


class Fed:
    """All that a feeder gives for a file."""

    def __init__(self, data, known=(), cells=False, **settings):
        data = data.encode() if isinstance(data, str) else data
        with open_table(io.BytesIO(data), "file", Options()) as table:
            self.portions = list(Feeder(table, known, **settings).rows(cells=cells))
            first = self.portions[0]
            self.suspects = " ".join(suspects(table, first.batch, first.valid, scaled=False))
        self.names = list(self.portions[-1].batch.names)
        self.rows = [row for part in self.portions for row in part.good()[0].matrix.tolist()]
        self.faults = [
            part.fault(row) for part in self.portions for row in np.flatnonzero(~part.valid)
        ]
        self.notes = " ".join(table.notes)


FORMS = {
    "csv": "a,b,c\n1.5,,3\nNA,null,6\n7,8,9\nNaN,-,?\n1,inf,2\n",
    "decimal commas": "a;b;c\n1,5; ;3\n n/a ;MM;6\n7;8;9\nNone;-;?\n1;inf;2\n",
    "no header": "1.5 MM 3\nMM MM 6\n7 8 9\nMM MM MM\n1 inf 2\n",
    "json": json_lines(RECORDS),
    "json words": json_lines(RECORDS).replace("null", '"N/A"'),
    "json vectors": json_lines({"v": list(record.values())} for record in RECORDS),
    "parquet": parquet(RECORDS),
    "parquet vectors": parquet([{"v": list(record.values())} for record in RECORDS]),
    "npy": npy(ROWS),
}


@pytest.mark.parametrize("cells", [False, True])
@pytest.mark.parametrize("missing", ["nan", "absent"])
@pytest.mark.parametrize("form", FORMS)
def test_gaps_are_taken_in_every_format(form, missing, cells):
    fed = Fed(FORMS[form], missing=missing, cells=cells)
    assert_array_equal(fed.rows, ROWS[:3])
    assert fed.portions[0].batch.takes_gaps
    no_value, infinite = fed.faults
    assert "no value" in no_value or "no numbers" in no_value
    assert "inf" in infinite


@pytest.mark.parametrize("form", FORMS)
def test_without_the_option_a_gap_names_it(form):
    fed = Fed(FORMS[form])
    assert fed.rows == [[7, 8, 9]]
    assert "--missing nan" in fed.faults[0] and "missing=" not in fed.faults[0]
    assert "--missing" not in fed.faults[-1]


@pytest.mark.parametrize(
    "data",
    [
        "a,b\n1,2\n3,ERR\n5,6\n",
        "a,b\n1,2\n3\n5,6\n",
        '{"a": 1, "b": 2}\n{"a": 3, "b": "ERR"}\n{"a": 5, "b": 6}\n',
        '{"a": 1, "b": 2}\n{"a": 3, "b": [4]}\n{"a": 5, "b": 6}\n',
    ],
)
def test_other_text_is_no_gap(data):
    fed = Fed(data, missing="nan")
    assert (fed.rows, len(fed.faults)) == ([[1, 2], [5, 6]], 1)


@pytest.mark.parametrize("cells", [False, True])
@pytest.mark.parametrize(("missing", "absent"), [("nan", 0), ("absent", nan)])
@pytest.mark.parametrize("no_value", [{}, {"a": None}, {"a": nan}])
def test_an_absent_key(no_value, missing, absent, cells):
    records = [{"a": 1, "b": 2}, {"a": 0}]
    for n_faults, data in enumerate([records, [*records, no_value]]):
        fed = Fed(json_lines(data), missing=missing, cells=cells)
        assert_array_equal(fed.rows, [[1, 2], [0, absent]])
        assert fed.faults == ["the row has no value at all"] * n_faults


@pytest.mark.parametrize("data", ["c,a\n3,1\n", parquet([{"c": 3, "a": 1}])], ids=["csv", "typed"])
def test_an_absent_column(data):
    assert_array_equal(Fed(data, "abc", missing="absent").rows, [[1, nan, 3]])
    assert Fed(data, "ab", missing="absent", learning=True).names == ["a", "b", "c"]
    with pytest.raises(ValueError, match=r"no column 'b'.*--missing absent"):
        Fed(data, "abc", missing="nan")


def test_a_misspelt_or_unnamed_column_is_not_absent():
    with pytest.raises(ValueError, match="meant to be 'B'"):
        Fed("a,B\n1,2\n", "ab", missing="absent")
    with pytest.raises(ValueError, match="no column 2"):
        Fed("1.5,2\n3,4\n", [0, 1, 2], missing="absent")


@pytest.mark.parametrize(
    "data",
    [
        "a,b,c\n1,,2\n",
        "a,b,c,\n1,MM,2,\n",
        '{"a": 1, "b": null, "c": 2}\n',
        parquet([{"a": 1, "b": None, "c": 2}]),
    ],
    ids=["csv", "trailing delimiter", "json", "parquet"],
)
def test_a_column_that_starts_empty_is_kept(data):
    fed = Fed(data, missing="nan")
    assert fed.names == ["a", "b", "c"] and "no values: 'b'" in fed.notes
    assert_array_equal(fed.rows, [[1, nan, 2]])
    assert "'b'; --missing" in Fed(data).notes


def test_a_first_row_of_mostly_gaps_is_no_title_or_header():
    for gap in ("", "MM"):
        fed = Fed(f"{gap},{gap},1\n2,3,4\n5,6,7\n", missing="nan")
        assert_array_equal(fed.rows, [[nan, nan, 1], [2, 3, 4], [5, 6, 7]])


@pytest.mark.parametrize("blank_line", ["", "\n"])
def test_a_row_of_empty_cells_is_bad_only_where_gaps_are_taken(blank_line):
    data = f"a,b\n1,2\n,\n{blank_line}3,4\n"
    assert Fed(data, missing="nan").faults == ["the row has no value at all"]
    assert Fed(data).faults == []


def test_a_weight_is_neither_a_gap_nor_a_value():
    fed = Fed("w,a,b\n2,1,\n,1,2\n3,,\n1,1,1\n", missing="nan", weight="w")
    assert_array_equal(fed.rows, [[1, nan], [1, 1]])
    assert "the weight is" in fed.faults[0] and "no value" in fed.faults[1]


def test_misleading_columns_are_noticed_among_gaps():
    lines = [f"{i if i % 5 else ''},{i % 2},{i % 3 * 1000 if i % 7 else ''}," for i in range(40)]
    notes = Fed("\n".join(["n,a,big,dead", *lines]), missing="nan").suspects
    assert "--ignore n " in notes and "'big' holds nearly all" in notes


def test_svmlight_refuses_gaps():
    with pytest.raises(ValueError, match=r"svmlight.*--missing"):
        Fed("1 2:1.5 3:1\n", missing="nan")


@pytest.mark.parametrize("cells", [False, True])
def test_a_late_decimal_comma_holds_for_the_rest_of_the_file(cells):
    whole_numbers = ("1" * 15 + ";2\n") * 250_000
    data = f"a;b\n{whole_numbers}2,5;1\n{whole_numbers}1.250;1\n3;4\n"
    assert Fed(data, cells=cells).rows[-2] == [1250, 1]


def test_a_column_of_an_array_can_be_the_time():
    [portion] = Fed(npy([[100.0, 1, 2], [160, 3, 4]]), time="0").portions
    assert portion.times.tolist() == [100, 160]
    assert portion.batch.matrix.tolist() == [[1, 2], [3, 4]]


def test_places_in_a_vector_are_not_mixed_up_with_keys():
    with pytest.raises(ValueError, match="2 of its columns picked, not 3"):
        Fed('{"0": 9, "v": [1.5, 2]}\n', [0, 1, 2], learning=True, cells=True)
    keys_and_vector = '{"0": 7, "1": 8, "v": [1.5, 2, 3]}\n'
    assert Fed(keys_and_vector, [0, 1], learning=True).rows == [[7, 8]]
    assert Fed('{"0": 9, "v": [1.5, 2]}\n', [0, 1]).rows == [[1.5, 2]]

import gzip
import io
import json
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from trimstream.streaming._files import Options, open_table

ROWS = [[1.5, -20.25], [3.0, 1234.5], [0.125, 7.0]]
CLEAN = "größe,b,id\n1.5,-20.25,x\n3,1234.5,y\n0.125,7,z\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
RECORDS = [{"größe": a, "b": b, "id": "x"} for a, b in ROWS]


def parquet(records):
    pyarrow.parquet.write_table(pa.Table.from_pylist(records), stream := io.BytesIO())
    return stream.getvalue()


def read(data, **options):
    """The features, the good rows, the lines of the bad ones, and the notes."""
    data = data.encode() if isinstance(data, str) else data
    with open_table(io.BytesIO(data), "file", Options(**options)) as table:
        blocks = list(table.blocks(table.features()))
    rows = [row for block in blocks for row in block.matrix[block.valid_rows()].tolist()]
    bad = [line for block in blocks for line in block.lines[~block.valid_rows()].tolist()]
    return list(blocks[-1].features), rows, bad, " ".join(table.notes)


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last break": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1234", "1.234"),
    "declared delimiter": "sep=;\n" + GERMAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n \n"),
    "title": "Export of 3 May, 2026\n\n" + CLEAN,
    "padded title": "Export,,\n,,\n" + CLEAN,
    "padded cells": CLEAN.replace(",", " ,  "),
    "brackets": CLEAN.replace("-20.25", "(20.25)"),
    "trailing minus": GERMAN.replace("-20,25", "20,25-"),
    "nul": CLEAN.replace("y", "\0"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "line break in a cell": CLEAN.replace("y", '"y\n5,6,7"'),
    "stray quote": CLEAN.replace("y", '5" nail'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "pandas index": "".join(f"{i - 1 if i else ''},{x}\n" for i, x in enumerate(CLEAN.split())),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "json lines": "\n\n".join(map(json.dumps, RECORDS)).encode("utf-8-sig"),
    "parquet": parquet(RECORDS),
    "gzipped parquet": gzip.compress(parquet(RECORDS)),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(form):
    features, rows, bad, notes = read(SAVED[form])
    assert (features, rows, bad) == (["größe", "b"], ROWS, [])
    assert "'id'" in notes


def test_headers():
    assert read(CLEAN.partition("\n")[2])[:2] == ([0, 1], ROWS)
    assert read("0,1\n1.5,2.5\n")[:2] == (["0", "1"], [[1.5, 2.5]])
    assert read("a,a\n1,2\n")[0] == ["a", "a.2"]
    assert read("size\n1,5\n2\n")[1] == [[1.5], [2]]
    assert read("7,9\n1,2\n", header=True)[:2] == (["7", "9"], [[1, 2]])


@pytest.mark.parametrize(("delimiter", "late"), [(",", "2.5"), (";", "2,5"), (";", "2.5")])
def test_a_first_decimal_after_a_million_integers(delimiter, late):
    _, rows, bad, _ = read(f"a{delimiter}b\n" + f"10{delimiter}2\n" * 10**6 + f"1{delimiter}{late}")
    assert (len(rows), rows[-1], bad) == (10**6 + 1, [1, 2.5], [])


def test_bad_rows_have_their_line_numbers():
    text = 'title\na,b,note\n1,ERR,\n\n2,,\n3,4,"two\nlines"\n5\n6,inf,\n7,8,\n1,2,3,4\n9,10,'
    assert read(text)[:3] == (["a", "b"], [[3, 4], [7, 8], [9, 10]], [3, 5, 8, 9, 11])
    assert read("a,b\n" + "1,2\n" * 2_000_000 + "1,?\n")[2] == [2_000_002]


@pytest.mark.parametrize("n_between", [3, 800_000])
@pytest.mark.parametrize("later", ["c", '"fine"', '"Smith, J"'])
def test_a_stray_quote_costs_one_row(n_between, later):
    text = 'a,b,name\n1,2,x\n1,2,"big\n' + "3,4,y\n" * n_between + f"5,6,{later}\n"
    _, rows, bad, _ = read(text)
    assert (len(rows), rows[-1], bad) == (n_between + 2, [5, 6], [3])


@pytest.mark.parametrize(
    ("text", "features", "rows"),
    [
        ("width height\n10 200\n30 400\n", ["width", "height"], [[10, 200], [30, 400]]),
        ("Sales report, March\nx,y\n1,2\n", ["x", "y"], [[1, 2]]),
        ("Station:,Oslo\nx,y\n1,2\n", ["x", "y"], [[1, 2]]),
        ("air temp,p\n°C,hPa\n1,2\n3,4\n", ["air temp", "p"], [[1, 2], [3, 4]]),
        ("name,2020,2021\na,1,2\n", ["2020", "2021"], [[1, 2]]),
        ("x,y\n" + "1,ERR\n" * 6 + "1,2\n", ["x", "y"], [[1, 2]]),
    ],
)
def test_layouts_that_mislead(text, features, rows):
    assert read(text)[:2] == (features, rows)


def test_a_row_of_totals_is_not_data():
    assert read("id,a\nx,1\ny,2\nTotal sales,3\n,\n")[1:3] == ([[1], [2]], [4])
    assert read("kind,a\ntotal,1\npart,2\ntotal,3\n")[2] == []


def test_json_lines_follow_the_rules_for_dicts():
    lines = ['{"a": 1}', '{"a": null}', "{oops", '{"a": "1"}', '{"b": 2}', '{"a": 3}']
    assert read("\n".join(lines))[:3] == (["a", "b"], [[1, 0], [0, 2], [3, 0]], [2, 3, 4])
    assert read('{"a": 1.000000000}\n' * 250_000 + '{"a": 1, "late": 2}')[0] == ["a", "late"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "has no rows"),
        ("a,b\nx,y\n", "no column of numbers"),
        ("a\tb\n1,234\t5\n", "'1,234' could have .* --decimal"),
        ("x,1\n2,3\n4,5\n", "line 1 could be a header or a row: give --header"),
        ("a,b,c,d\n1,2\n3,4\n", "4 names, but the rows have 2"),
        pytest.param("a,b\n1,2\n" + "9" * 10**7, "line 3 is longer than the limit", id="long"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "ended before"),
        (parquet(RECORDS)[:-9], "Parquet"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "is not CSV"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_a_fault_is_named(data, message):
    with pytest.raises(ValueError, match=f"^file: .*{message}"):
        read(data)


@pytest.mark.parametrize("span_size", [1, 7, 12, 100])
@pytest.mark.parametrize("start", ["", "\ufeff", "\ufefftitle\na,b\n"])
def test_spans_hold_each_row_once(span_size, start):
    data = (start + "".join(f"{i},0.5\n" for i in range(30))).encode()

    def rows(span):
        with open_table(io.BytesIO(data), "file", Options()) as table:
            return [block.matrix[:, 0] for block in table.blocks(table.features(), span=span)]

    with open_table(io.BytesIO(data), "file", Options()) as table:
        spans = table.spans(len(data), span_size)
    assert len(spans) > 1
    assert np.concatenate(list(chain(*map(rows, spans)))).tolist() == list(range(30))

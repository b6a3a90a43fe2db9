import bz2
import gzip
import io
import json
import lzma
import re
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from trimstream.core._kernels.forms import dense
from trimstream.streaming._files import Options, open_table
from trimstream.streaming._files.columns import features_of

ROWS = [[1.5, -20.25], [3.0, 1234.5], [0.125, 7.0]]
CLEAN = "größe,b,id\n1.5,-20.25,x\n3,1234.5,y\n0.125,7,z\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
RECORDS = [{"größe": a, "b": b, "id": "x"} for a, b in ROWS]


def parquet(records):
    pyarrow.parquet.write_table(pa.Table.from_pylist(records), stream := io.BytesIO())
    return stream.getvalue()


def arrow(records, new):
    table, stream = pa.Table.from_pylist(records), io.BytesIO()
    with new(stream, table.schema) as writer:
        writer.write(table)
    return stream.getvalue()


def npy(rows):
    np.save(stream := io.BytesIO(), rows)
    return stream.getvalue()


def read(data, **options):
    """The features, the good rows, the lines of the bad ones, and the notes."""
    data = data.encode() if isinstance(data, str) else data
    with open_table(io.BytesIO(data), "file", Options(**options)) as table:
        blocks = list(table.blocks(features_of(table)))
    rows = [row for block in blocks for row in dense(block.matrix)[block.valid_rows()].tolist()]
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
    "json array": json.dumps(RECORDS, indent=1),
    "json array on one line": json.dumps(RECORDS),
    "indented objects": "".join(json.dumps(record, indent=2) for record in RECORDS),
    "numbers in quotes": "\n".join(json.dumps({k: str(v) for k, v in r.items()}) for r in RECORDS),
    "fenced json": "```json\n// rows\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n```\n",
    "comments": "# made, on Monday\n" + CLEAN.replace("y\n", "y\n# a pause\n"),
    "numpy's header": "# run 7\n# " + CLEAN.replace(",", " "),
    "units": CLEAN.replace("id\n", "id\n(kg),°C,\n"),
    "percentages": re.sub(r"(?m)^([0-9.]+)", r"\1%", CLEAN),
    "amounts": 'größe,b,id\n1.5,-$20.25,x\n3,"$1,234.50",y\n0.125,$7,z\n',
    "full-width digits": CLEAN.replace("7", "\N{FULLWIDTH DIGIT SEVEN}"),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "feather": arrow(RECORDS, pa.ipc.new_file),
    "arrow stream": arrow(RECORDS, pa.ipc.new_stream),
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
    assert read("\n".join(lines))[:3] == (["a", "b"], [[1, 0], [1, 0], [0, 2], [3, 0]], [2, 3])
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
        (npy(np.ones(3)), "not a 2-D array"),
        (npy(np.ones((3, 3)))[:-9], "cut off"),
        ('[{"a": 1}, {"a": ', "record 2 is not valid JSON"),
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
            return [block.matrix[:, 0] for block in table.blocks(features_of(table), span=span)]

    with open_table(io.BytesIO(data), "file", Options()) as table:
        spans = table.spans(len(data), span_size)
    assert len(spans) > 1
    assert np.concatenate(list(chain(*map(rows, spans)))).tolist() == list(range(30))


@pytest.mark.parametrize("n_before", [0, 1_000_000])
def test_a_doubtful_point_is_refused_wherever_it_stands(n_before):
    with pytest.raises(ValueError, match=r"'1\.250' could have"):
        read("x;y\n" + "10;20\n" * n_before + "1.250;20\n" + "10;20\n" * 9)


@pytest.mark.parametrize(
    ("text", "features", "note"),
    [
        ("#run seven\n1.5 2\n3 4\n", [0, 1], "line 1 is read as a comment"),
        ("#x,y\n1.5,2\n3,4\n", ["x", "y"], "names the columns"),
        ("0,1\n1.5,2.5\n3.5,4.5\n", ["0", "1"], "--no-header"),
        ("400,410\n1.5,2.5\n", [0, 1], "--header"),
    ],
)
def test_a_guess_about_the_first_line_is_announced(text, features, note):
    found, rows, bad, notes = read(text)
    assert (found, len(rows), bad) == (features, 2, []) and note in notes


def test_a_row_that_starts_like_a_comment_is_still_a_row():
    assert read("colour,a\n#ff0000,1\n#00ff00,2\n")[1] == [[1], [2]]
    assert read("a,b\n1,2\n#N/A,3\n4,5\n")[2] == [3]


VECTORS = [
    {"id": 7, "v": [1.0, 2.5]},
    {"id": 8, "v": None},
    *[{"id": 9, "v": [3.0, 4.0]}] * 3,
    {"id": 1, "v": [5.0]},
]


@pytest.mark.parametrize(
    "write",
    [parquet, partial(arrow, new=pa.ipc.new_file), lambda rows: "\n".join(map(json.dumps, rows))],
)
def test_a_vector_is_clustered_and_the_id_beside_it_is_not(write):
    features, rows, bad, notes = read(write(VECTORS))
    assert (features, rows, bad) == ([0, 1], [[1, 2.5], *[[3, 4]] * 3], [2, 6])
    assert "left out 'id'" in notes
    assert read(write(VECTORS[2:4]), columns=["id,v"])[:2] == (["id", 0, 1], [[9, 3, 4]] * 2)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_narrow_floats_stay_narrow(dtype, tmp_path):
    rows = np.arange(12, dtype=dtype).reshape(4, 3)
    np.save(tmp_path / "rows.npy", np.asfortranarray(rows))
    column = pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), 3)
    pyarrow.parquet.write_table(pa.table({"v": column}), tmp_path / "rows.parquet")
    for path in tmp_path.iterdir():
        with path.open("rb") as stream, open_table(stream, "file", Options()) as table:
            [block] = table.blocks(features_of(table))
            assert block.matrix.dtype == dtype and (block.matrix == rows).all()


def test_svmlight():
    text = "# made up\n1 qid:3 2:1.5 900000:-2 # a note\n0\n1 2:oops\n-1,2 7:1e2\n"
    features, rows, bad, _ = read(text)
    assert [
        dict(filter(lambda pair: pair[1], zip(features, row, strict=True))) for row in rows
    ] == [{2: 1.5, 900000: -2}, {}, {7: 100}]
    assert bad == [4]
    assert read("1 12:30 5\n2 12:45 6\n")[1] == [[1, 5], [2, 6]]


@pytest.mark.parametrize("span_size", [5, 9, 16, 23, 60, 200])
@pytest.mark.parametrize("odd", ["Total,7", '"two\n5,5",7', '"stray,7'])
def test_a_split_file_reads_as_the_whole_one_or_is_refused(odd, span_size, monkeypatch):
    monkeypatch.setattr("trimstream.streaming._files.text.delimited._SNIFFED_BYTES", 20)
    data = ("id,a\n" + "x,1\n" * 20 + odd + "\n" + "y,2\n" * 20 + "Grand total,67\n").encode()

    def rows(span):
        with open_table(io.BytesIO(data), "file", Options()) as table:
            return [b.matrix[b.valid_rows(), 0] for b in table.blocks(["a"], span=span)]

    with open_table(io.BytesIO(data), "file", Options()) as table:
        spans = table.spans(len(data), span_size)
    try:
        assert (
            np.concatenate(list(chain(*map(rows, spans)))).tolist()
            == np.concatenate(rows(None)).tolist()
        )
    except ValueError as error:
        assert "line break" in str(error) and odd.startswith('"two')


def test_stray_lines_in_a_json_log_are_bad_rows():
    features, rows, bad, _ = read('starting up\n{"a": 1}\n[7, 8]\n{"a": 2}\n{"a": 3}\n')
    assert (features, rows, bad) == (["a"], [[1], [2], [3]], [1, 3])

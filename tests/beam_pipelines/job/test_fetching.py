"""The job fetches each byte of a file on a store about once for each pass."""

import io
import logging

import numpy as np
import pandas as pd
import pytest

from benchmarks import stores
from benchmarks.s3 import counted_fetches
from trimstream.beam_pipelines._job import main, outputs, steps
from trimstream.streaming import RobustKMeans

MIB = 2**20
FILE_SIZE = 6 * MIB
# Each format's number of parts, and the most bytes that it may read whenever the file is opened.
TEXT_HEAD = 1.2 * MIB
INDEX = 0.2 * MIB
FIRST_PAGES = 1.6 * MIB  # These tell the length of the vectors.
EXPECTED = {
    "Parquet, one row group": (1, INDEX),
    "Parquet, groups of 1,000 rows": (2, INDEX),
    "Parquet, a column of vectors": (1, FIRST_PAGES),
    "Feather, one batch": (1, INDEX),
    "Arrow stream": (1, INDEX),
    "npy": (2, INDEX),
    "npy, by columns": (1, INDEX),
    "npy, gzip": (1, INDEX),
    "CSV": (2, TEXT_HEAD),
    "CSV, gzip": (1, TEXT_HEAD),
    "JSON Lines": (2, TEXT_HEAD),
    "svmlight": (2, TEXT_HEAD),
}


def job(s3, *more):
    flags = ["--input=s3://bucket/in", "--output=s3://bucket/model", "--n_clusters=3"]
    return main([*flags, *s3.flags, *more])


def weight(s3):
    return RobustKMeans.from_bytes(s3.get("model")).summary.total_weight


@pytest.mark.parametrize("name", stores.FORMATS)
def test_each_pass_fetches_a_file_once(s3, monkeypatch, name):
    content, n_rows = stores.file_of(name, FILE_SIZE)
    n_parts, opening = EXPECTED[name]
    s3.put("in", content)
    first_pass = []

    def created(path):
        if path.endswith("model"):
            first_pass.extend(sizes)
        return outputs.created(path)

    monkeypatch.setattr(steps, "created", created)
    with counted_fetches() as sizes:
        assert job(s3, f"--part_size={4 * MIB}", "--labelled=s3://bucket/rows") == 0
    assert weight(s3) == pytest.approx(n_rows)
    assert len(s3.listing("rows")) == n_parts
    second_pass = sizes[len(first_pass) :]
    reopening = n_parts * opening
    # The launcher opens the file too.
    assert len(content) <= sum(first_pass) <= len(content) + reopening + opening
    assert len(content) <= sum(second_pass) <= len(content) + reopening
    assert len(first_pass) < 40


@pytest.mark.parametrize("name", ["CSV", "JSON Lines", "Feather, one batch"])
def test_the_launcher_only_glances_at_small_files(s3, name):
    content, n_rows = stores.file_of(name, MIB)
    for number in range(4):
        s3.put(f"in/{number}", content)
    with counted_fetches() as sizes:
        assert job(s3) == 0
    assert weight(s3) == pytest.approx(4 * n_rows)
    assert sum(sizes) < 5.6 * len(content)  # The first file names the features, and is read twice.


def test_columns_that_are_not_used_are_not_fetched(s3):
    content, _ = stores.file_of("Parquet, one row group", 2 * FILE_SIZE)
    s3.put("in", content)
    with counted_fetches() as sizes:
        assert job(s3, "--columns=x0,x9,x10,x31") == 0
    assert sum(sizes) < 0.17 * len(content)


def test_what_a_glance_misses_is_still_found(s3, caplog, capsys):
    """A worker logs the notes that the launcher has not shown, and only those."""
    rows = np.random.default_rng(0).normal(size=(4000, 2))
    frame = pd.DataFrame(rows, columns=["a", "b"]).assign(id=range(4000), name="x")
    text = frame.to_csv(index=False).encode()
    s3.put("in/1.csv", text)
    s3.put("in/2.csv", text + "1,2,3,café\n".encode("cp1252"))
    s3.put("in/3.csv", b"\n" * 70_000 + text)
    with caplog.at_level(logging.WARNING):
        assert job(s3) == 0
    assert weight(s3) == 12_001
    assert "'name'" in capsys.readouterr().err
    logged = [record.getMessage() for record in caplog.records]
    assert len(logged) == 2
    assert "1.csv" in logged[0] and "--ignore id" in logged[0]
    assert "2.csv: not UTF-8" in logged[1]

    s3.put("in/4.csv", text.replace(b"a,b", b"a,c"))
    assert job(s3) == 1
    assert "4.csv: has no column 'b'" in capsys.readouterr().err


def test_a_compressed_parquet_file_is_one_part(s3):
    """Each part would have to fetch it all."""
    rows = np.random.default_rng(0).normal(size=(600, 4))
    s3.put("in", stores.gzipped(lambda rows: stores.parquet(rows, 100), rows))
    assert job(s3, "--part_size=2000", "--labelled=s3://bucket/rows") == 0
    [key] = s3.listing("rows")
    assert pd.read_parquet(io.BytesIO(s3.get(key)))["x3"].tolist() == rows[:, 3].tolist()


def test_the_parts_of_an_array_on_a_store_are_those_on_a_disk(s3, tmp_path):
    content, _ = stores.file_of("npy", 200_000)
    s3.put("in", content)
    (tmp_path / "in").write_bytes(content)
    flags = ["--seed=0", "--part_size=70000", "--n_clusters=3"]
    assert job(s3, *flags, "--labelled=s3://bucket/rows") == 0
    paths = [f"--input={tmp_path}/in", f"--output={tmp_path}/m", f"--labelled={tmp_path}/rows"]
    assert main([*flags, *paths]) == 0
    on_disk = {path.name: path.read_bytes() for path in tmp_path.glob("rows*")}
    assert len(on_disk) == 3
    assert {key: s3.get(key) for key in s3.listing("rows")} == on_disk

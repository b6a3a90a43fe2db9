"""How many bytes the ready job fetches from S3, and its peak memory, for each format."""

import gzip
import io
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet

from .s3 import BUCKET, counted_fetches, local_s3

N_COLUMNS = 32
FILE_SIZE = 130_000_000


def _table(rows):
    return pa.table({f"x{position}": column for position, column in enumerate(rows.T)})


def _written(write, content, **options):
    stream = io.BytesIO()
    write(content, stream, **options)
    return stream.getvalue()


def parquet(rows, group_size=None):
    return _written(pa.parquet.write_table, _table(rows), row_group_size=group_size or len(rows))


def parquet_of_vectors(rows):
    vectors = pa.FixedSizeListArray.from_arrays(rows.ravel(), N_COLUMNS)
    return _written(pa.parquet.write_table, pa.table({"vector": vectors}))


def feather(rows):
    return _written(pa.feather.write_feather, _table(rows), chunksize=len(rows))


def arrow_stream(rows):
    table = _table(rows)
    stream = io.BytesIO()
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table, max_chunksize=500)
    return stream.getvalue()


def npy(rows, order="C"):
    stream = io.BytesIO()
    np.save(stream, np.asarray(rows, order=order))
    return stream.getvalue()


def csv(rows):
    return _written(pa.csv.write_csv, _table(rows))


def gzipped(write, rows):
    return gzip.compress(write(rows), compresslevel=1)


def _lines(rows, start, cell, separator, end):
    """Each value is the `cell` of its position, which Arrow writes far faster than Python."""
    cells = [
        pa.compute.binary_join_element_wise(cell % position, pa.array(column).cast("string"), "")
        for position, column in enumerate(rows.T)
    ]
    lines = pa.compute.binary_join_element_wise(*cells, separator)
    return "".join(f"{start}{line}{end}\n" for line in lines.to_pylist()).encode()


json_lines = partial(_lines, start="{", cell='"x%d":', separator=",", end="}")
svmlight = partial(_lines, start="1 ", cell="%d:", separator=" ", end="")

# How to write each format, and about how many bytes it takes for a value.
FORMATS = {
    "Parquet, one row group": (parquet, 8.5),
    "Parquet, groups of 1,000 rows": (partial(parquet, group_size=1000), 9.5),
    "Parquet, a column of vectors": (parquet_of_vectors, 8),
    "Feather, one batch": (feather, 8),
    "Arrow stream": (arrow_stream, 8),
    "npy": (npy, 8),
    "npy, by columns": (partial(npy, order="F"), 8),
    "npy, gzip": (partial(gzipped, npy), 7.7),
    "CSV": (csv, 19),
    "CSV, gzip": (partial(gzipped, csv), 9.3),
    "JSON Lines": (json_lines, 25),
    "svmlight": (svmlight, 22),
}


def file_of(name, size):
    """The content of a file of about this many bytes, and its number of rows."""
    write, bytes_per_value = FORMATS[name]
    n_rows = int(size / bytes_per_value / N_COLUMNS)
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(n_rows, N_COLUMNS)) + 10 * rng.integers(3, size=(n_rows, 1))
    return write(rows), n_rows


def run_job(flags):
    """In a process of its own, so that the peak is the job's. It needs Linux."""
    from trimstream.beam_pipelines._job import main

    with counted_fetches() as sizes:
        assert main(flags) == 0
    status = Path("/proc/self/status").read_text()
    peak_kib = int(status.partition("VmHWM:")[2].split()[0])
    print(json.dumps([sum(sizes), peak_kib * 1024]))


def measured(s3, size, *more):
    """The bytes that the job read and that the server sent, over `size`, and the peak memory."""
    flags = [f"--input=s3://{BUCKET}/in", f"--output=s3://{BUCKET}/model", "--n_clusters=3"]
    s3.n_sent = 0
    command = [sys.executable, "-m", __name__, *flags, "--n_threads=1", *s3.flags, *more]
    n_read, peak = json.loads(subprocess.check_output(command))
    return f"{n_read / size:.2f} | {s3.n_sent / size:.2f} | {peak / 1e6:.0f}"


def report(s3, name, size):
    content, _ = file_of(name, size)
    s3.empty()
    s3.put("in", content)
    plain = measured(s3, len(content))
    labelled = measured(s3, len(content), f"--labelled=s3://{BUCKET}/rows")
    print(f"| {name} | {len(content) / 1e6:.0f} | {plain} | {labelled} |", flush=True)


def main(data):
    print("| format | MB | read | sent | peak MB | with --labelled: read | sent | peak MB |")
    with local_s3() as s3:
        for name in FORMATS:
            report(s3, name, FILE_SIZE)
        report(s3, "Parquet, one row group", 4 * FILE_SIZE)


if __name__ == "__main__":
    run_job(sys.argv[1:])

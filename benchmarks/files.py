"""`trimstream fit` on a CSV file of 1 GB, against only reading it with pyarrow."""

import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.csv

from .hard_streams import scatter
from .measuring import table, timed
from .scaling import in_new_process

_FIT = """
import contextlib, io, sys
from trimstream.streaming._cli import main
with contextlib.redirect_stdout(io.StringIO()):
    assert main(["fit", sys.argv[1], "-k", "20", "--outliers", "0.02"]) == 0
print(*(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""

_READ = """
import sys, pyarrow.csv as csv
for _ in csv.open_csv(sys.argv[1], csv.ReadOptions(block_size=int(sys.argv[2]))):
    pass
"""


def measure(path, decimals):
    rows = scatter(0, n=200_000, d=32, k=20).rows.round(decimals)
    part = pa.table({f"x{column}": values for column, values in enumerate(rows.T)})
    with pyarrow.csv.CSVWriter(path, part.schema) as writer:
        while path.stat().st_size < 1e9:
            writer.write(part)
    reads = [partial(in_new_process, _READ, path, size) for size in (2**18, 2**20, 2**22)]
    fit, read = partial(in_new_process, _FIT, path), min(reads, key=lambda read: timed(read)[0])
    turns = [(*timed(fit), timed(read)[0]) for _ in range(3)]
    own, peer = (median(turn[side] for turn in turns) for side in (0, 2))
    megabytes = max(turn[1][0] for turn in turns) / 1000
    return decimals, own, peer, own / peer, megabytes


def main(_):
    with tempfile.TemporaryDirectory() as folder:
        lines = (measure(Path(folder, "rows.csv"), decimals) for decimals in (4, 15))
        table(["decimals", "`fit`, seconds", "pyarrow", "ratio", "peak MB of `fit`"], lines)

"""`trimstream fit` on CSV and JSON Lines files of 500 MB, against only reading it with pyarrow."""

import json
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
import sys, pyarrow.KIND as module
for _ in module.open_KIND(sys.argv[1], module.ReadOptions(block_size=int(sys.argv[2]))):
    pass
"""


def measure(path, kind):
    rows = scatter(0, n=200_000, d=32, k=20).rows.round(6)
    part = pa.table({f"x{column}": values for column, values in enumerate(rows.T)})
    pyarrow.csv.write_csv(part, path)
    header, _, text = path.read_text().partition("\n")
    if kind == "json":
        header, text = "", "".join(json.dumps(row) + "\n" for row in part.to_pylist())
    path.write_text(f"{header}\n".lstrip() + text * round(5e8 / len(text)))
    code = _READ.replace("KIND", kind)
    reads = [partial(in_new_process, code, path, size) for size in (2**20, 2**22)]
    fit, read = partial(in_new_process, _FIT, path), min(reads, key=lambda read: timed(read)[0])
    turns = [(*timed(fit), timed(read)[0]) for _ in range(3)]
    own, peer = (median(turn[side] for turn in turns) for side in (0, 2))
    megabytes = max(turn[1][0] for turn in turns) / 1000
    return kind, own, peer, own / peer, megabytes


def main(_):
    with tempfile.TemporaryDirectory() as folder:
        lines = (measure(Path(folder, "rows"), kind) for kind in ("csv", "json"))
        table(["format", "`fit`, seconds", "pyarrow", "ratio", "peak MB of `fit`"], lines)

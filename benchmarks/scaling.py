"""Time and memory as the stream grows, and the time to start."""

import os
import subprocess
import sys
import tempfile
from statistics import median

from .measuring import table

_GROW = """
import sys, time
from benchmarks.hard_streams import scatter
from benchmarks.measuring import status_megabytes
from trimstream.streaming import RobustKMeans

rows, model = scatter(0, n=250_000, d=32, k=20).rows, RobustKMeans(20, 0.02, seed=0)
warm = model.clone()
warm.learn_many(rows)
warm.refresh()
start = time.perf_counter()
for _ in range(int(sys.argv[1]) // len(rows)):
    model.learn_many(rows)
model.refresh()
print(time.perf_counter() - start, status_megabytes("VmHWM"), len(model.to_bytes()) / 1e6)
"""

_START = """
import time, numba, numpy, river.base
rows = numpy.random.default_rng(0).normal(size=(300_000, 4))
rows += numpy.arange(300_000)[:, None] % 3 * 9
start = time.perf_counter()
from trimstream.streaming import RobustKMeans
model = RobustKMeans(3)
model.learn_many(rows)
model.predict_many(rows)
model.learn_one({0: 1.0})
model.refresh()
model.predict_one({0: 1.0})
singles = RobustKMeans(3)
singles.learn_many(rows.astype(numpy.float32))
singles.predict_many(rows.astype(numpy.float32))
print(time.perf_counter() - start)
"""


def in_new_process(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    output = subprocess.check_output(command, env={**os.environ, **environment})
    return [float(word) for word in output.split()]


def main(_):
    counts = 2_000_000, 20_000_000
    in_new_process(_GROW, counts[0])
    turns = [[in_new_process(_GROW, n) for n in counts] for _ in range(3)]
    short, long = ([*map(median, zip(*runs, strict=True))] for runs in zip(*turns, strict=True))
    lines = [[f"{counts[0]:,}", *short], [f"{counts[1]:,}", *long]]
    ratios = ["ratio", *(b / a for a, b in zip(short, long, strict=True))]
    table(["rows × 32", "seconds", "peak MB of the process", "saved MB"], [*lines, ratios])
    with tempfile.TemporaryDirectory() as cache:
        starts = [in_new_process(_START, NUMBA_CACHE_DIR=cache)[0] for _ in range(4)]
    table(["first use, seconds", "later starts"], [[starts[0], median(starts[1:])]])

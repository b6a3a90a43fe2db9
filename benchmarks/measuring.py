"""Timing, memory and tables."""

import ctypes
import gc
import re
import time
import tracemalloc
from pathlib import Path
from statistics import median

from .real_streams import load

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
_PAUSE = 0.05  # lets a peer's spinning threads go to sleep


def timed(run):
    """The seconds that `run()` takes, and its result."""
    gc.collect()
    time.sleep(_PAUSE)
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def alternating(runs, repeats=5):
    """The median seconds of each run. They take turns, after one turn to warm up."""
    turns = [{name: timed(run)[0] for name, run in runs.items()} for _ in range(repeats + 1)]
    return {name: median(turn[name] for turn in turns[1:]) for name in runs}


def peak_megabytes(run):
    """How far `run()` raises this process's resident memory, and its result. Linux only."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status_megabytes("VmRSS")
    result = run()
    return status_megabytes("VmHWM") - before, result


def held_megabytes(make):
    """What the result of `make()` keeps allocated."""
    tracemalloc.start()
    result = make()
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del result
    return size / 1e6


def status_megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def available(cases, folder):
    """Each case with its rows. A case whose file is missing is named and left out."""
    loaded = {}
    for case in cases:
        try:
            if case.name not in loaded:
                loaded[case.name] = load(case.name, folder)
            yield case, loaded[case.name]
        except FileNotFoundError:
            print(f"{case.name} is not in {folder}/: docs/benchmarks.md says where to get it")


def table(header, lines):
    """Print Markdown, each line as soon as it is measured."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for line in lines:
        print(f"| {' | '.join(map(_cell, line))} |", flush=True)


def _cell(value):
    if not isinstance(value, float):
        return str(value).replace("|", "\\|")
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:#.3g}"

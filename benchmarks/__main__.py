"""Runs the benchmarks and prints their tables: `python -m benchmarks [--data DIR] [NAME ...]`."""

import argparse
import importlib
from pathlib import Path

NAMES = [
    "live",
    "scoreboard",
    "many_clusters",
    "batches",
    "mixed",
    "text",
    "detection",
    "ordered",
    "ordered_rate",
    "quality",
    "scaling",
    "offline",
    "drift",
    "files",
    "pipeline",
    "runners",
    "stores",
]

parser = argparse.ArgumentParser("python -m benchmarks")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}, paper")
parser.add_argument("--data", type=Path, default=Path("data"), help="the public data sets")
arguments = parser.parse_args()
if unknown := set(arguments.names) - {*NAMES, "paper"}:
    parser.error(f"no benchmark is named {', '.join(unknown)}")
for name in arguments.names or NAMES:
    print(f"\n## {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main(arguments.data)

"""Public data sets in their recorded order, and the lowest trimmed cost known for each case.

The costs come from long offline searches with all rows in memory: restarts of penalty seeding,
local search and trimmed Lloyd. For `LARGE_CASES` they come from trimmed Lloyd alone, with several
starts, and for `MIDDLE_CASES` from six seeds of `fit`. They are upper bounds on the optimum, so a
ratio can fall below 1. The cost is `hard_streams.trimmed_cost`.
"""

from __future__ import annotations

import gzip
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    name: str
    n_clusters: int
    outlier_fraction: float
    best_cost: float


def load(name: str, folder: Path) -> np.ndarray:
    """The rows of one data set, as recorded. `docs/benchmarks.md` says where to get the files."""
    match name:
        case "spambase":  # all 58 columns, as in the paper
            return np.loadtxt(folder / "spambase.data", delimiter=",")
        case "kdd":
            numeric = [0, *range(4, 41)]
            return np.loadtxt(folder / "kddcup.data_10_percent.gz", delimiter=",", usecols=numeric)
        case "kdd-10k":  # the paper does not say which 10,000 rows it drew
            return load("kdd", folder)[::49][:10_000].copy()
        case "kdd-scaled":
            rows = load("kdd", folder)
            deviation = rows.std(axis=0)
            return (rows - rows.mean(axis=0)) / np.where(deviation > 0, deviation, 1)
        case "skin":
            return np.loadtxt(folder / "Skin_NonSkin.txt", usecols=range(3))
        case "letter":
            return np.loadtxt(
                folder / "letter-recognition.data", delimiter=",", usecols=range(1, 17)
            )
        case "shuttle":
            from river.datasets import Shuttle

            return np.array([list(x.values()) for x, _ in Shuttle()], dtype=float)
        case "fashion":
            pixels = gzip.decompress((folder / "fashion-mnist-train-images.gz").read_bytes())
            return np.frombuffer(pixels, np.uint8, offset=16).reshape(-1, 784).astype(np.float32)
        case "glove":  # the most frequent words come first
            return np.load(folder / "glove-50d.npy").astype(np.float32)
        case "clinc":  # one unit vector for each of `clinc_texts`, sorted by intent in each split
            return np.load(folder / "clinc150-minilm.npy").astype(np.float32)
    return labelled(name, folder)[0]


def labelled(name: str, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The rows of one of ADBench's tables, and 1 for each row that is an anomaly."""
    for path in (folder / "adbench").glob(f"*[0-9]_{name}.npz"):
        with np.load(path) as arrays:
            return arrays["X"].astype(float), arrays["y"].astype(int)
    raise FileNotFoundError(name)


def anomaly_sets(folder: Path) -> list[str]:
    return sorted(path.stem.split("_", 1)[1] for path in (folder / "adbench").glob("*.npz"))


def clinc_texts(folder: Path) -> list[list[str]]:
    """`[question, intent]` pairs. The 1,200 with the intent "oos" belong to none of the 150."""
    splits = json.loads((folder / "clinc150.json").read_text())
    return [pair for pairs in splits.values() for pair in pairs]


STREAM_CASES = [
    Case("spambase", 10, 0.10, 3.27591e6),
    Case("spambase", 50, 0.10, 5.57108e5),
    Case("shuttle", 10, 0.05, 8.31695e6),
    Case("skin", 10, 0.01, 1.93754e8),
    Case("letter", 26, 0.05, 5.29758e5),
    Case("kdd", 10, 0.02, 2.56754e10),
    Case("kdd-scaled", 10, 0.02, 3.65486e5),
]

# Wide rows, many clusters, or clusters that overlap.
LARGE_CASES = [
    Case("fashion", 10, 0.05, 1.09142e11),
    Case("fashion", 100, 0.05, 6.82636e10),
    Case("glove", 256, 0.02, 4.64862e6),
    Case("glove", 1000, 0.02, 4.10191e6),
    Case("clinc", 150, 0.05, 1.065e4),
    Case("cover", 50, 0.02, 4.53926e10),
    Case("celeba", 20, 0.02, 6.30219e5),
    Case("http", 10, 0.01, 4.08444e4),
]

# Many clusters on a table of middling size, where the solve is most of the time.
MIDDLE_CASES = [
    Case("letter", 100, 0.03, 3.21676e5),
    Case("shuttle", 100, 0.03, 1.89118e6),
    Case("skin", 64, 0.02, 2.49484e7),
    Case("campaign", 50, 0.03, 1.25481e5),
]

# The paper's experiment: k = 5, 10, ..., 50, with a tenth of the rows as outliers.
_PAPER_COSTS = {
    "spambase": [7.70386e6, 3.27591e6, 2.06215e6, 1.52336e6, 1.16390e6,
                 9.45121e5, 8.06282e5, 7.03170e5, 6.24099e5, 5.57108e5],
    "kdd-10k": [8.95583e7, 2.49954e7, 1.55339e7, 1.03429e7, 7.00968e6,
                5.55624e6, 4.62051e6, 3.94417e6, 3.38709e6, 2.97268e6],
}  # fmt: skip
PAPER_CASES = [
    Case(name, k, 0.10, cost)
    for name, costs in _PAPER_COSTS.items()
    for k, cost in zip(range(5, 55, 5), costs, strict=True)
]

"""Public data sets in their recorded order, and the lowest trimmed cost known for each case.

The costs come from long offline searches with all rows in memory: restarts of penalty seeding,
local search and trimmed Lloyd. They are upper bounds on the optimum, so a ratio can fall below 1.
The cost is `hard_streams.trimmed_cost`.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    name: str
    n_clusters: int
    outlier_fraction: float
    best_cost: float


def load(name: str, folder: Path) -> np.ndarray:
    """The rows of one data set, as float64. `docs/benchmarks.md` says where to get the files."""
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
    raise KeyError(name)


STREAM_CASES = [
    Case("spambase", 10, 0.10, 3.27591e6),
    Case("spambase", 50, 0.10, 5.57108e5),
    Case("shuttle", 10, 0.05, 8.31695e6),
    Case("skin", 10, 0.01, 1.93754e8),
    Case("letter", 26, 0.05, 5.29758e5),
    Case("kdd", 10, 0.02, 2.56754e10),
    Case("kdd-scaled", 10, 0.02, 3.65486e5),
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

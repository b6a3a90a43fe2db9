"""Real streams that ship with river, in their recorded order."""

from functools import cache

import numpy as np
from river import datasets

from trimstream.core import trimmed_cost

# Each has mixed units. The numbers are the rows to take, and a fitting k.
STREAMS = {
    "water": (datasets.WaterFlow, 1200, 3),
    "approval": (datasets.TrumpApproval, 1000, 4),
    "segments": (datasets.ImageSegments, 2300, 7),
    "shuttle": (datasets.Shuttle, 9000, 6),
}


@cache
def recorded(name):
    """Its rows as an array, the names of the columns, and k."""
    dataset, n_rows, k = STREAMS[name]
    rows = []
    for x, y in dataset().take(n_rows):
        if name == "water":
            x = {"flow": y, "hour": x["Time"].hour, "weekend": x["Time"].weekday() >= 5}
        rows.append(x)
    matrix = np.array([list(x.values()) for x in rows], float)
    matrix.flags.writeable = False
    return matrix, tuple(rows[0]), k


def cost_in(units, rows, model):
    """The trimmed cost of a model's centres, in these units."""
    names = list(units)
    lengths = np.array(list(units.values()))
    centers = np.array([[center[name] for name in names] for center in model.centers.values()])
    return trimmed_cost(rows / lengths, centers / lengths, model.outlier_fraction)

"""What several test files need."""

import sys

import numpy as np
import pandas as pd

from benchmarks.hard_streams import trimmed_cost
from trimstream.core._kernels.jit import frozen
from trimstream.core._solver.points import Points


def cost_ratio(stream, centers):
    """The trimmed cost of `centers` over that of the planted centres."""
    found = trimmed_cost(stream.rows, centers, stream.outlier_fraction)
    return found / trimmed_cost(stream.rows, stream.centers, stream.outlier_fraction)


def blobs(n, width=2, k=3, seed=0):
    """Unit blobs, 20 apart along the diagonal."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, width)) + 20.0 * rng.integers(k, size=(n, 1))


def dicts(rows, names="abcdefghijklmnop"):
    return [dict(zip(names, row, strict=False)) for row in rows.tolist()]


def learned(model, rows):
    for x in rows:
        model.learn_one(x)
    return model


def replayed(detector, rows):
    """The score that each row gets just before it is learned."""
    scores = []
    for x in rows:
        scores.append(detector.score_one(x))
        detector.learn_one(x)
    return np.array(scores)


def in_order(centers):
    return centers[np.argsort(centers[:, 0])]


def random_points(rng, n=200, width=5):
    return Points(frozen(rng.normal(size=(n, width))), rng.uniform(0.1, 3, n), rng.random(n))


def bags(n, k=4, seed=0):
    """Bags of words, and their topics. Each has four of its topic's six words, and two new ones."""
    rng = np.random.default_rng(seed)
    topics, picks = rng.integers(k, size=n).tolist(), rng.random((n, 6)).argsort()[:, :4].tolist()
    words = (
        [*(f"{topic}/{pick}" for pick in own), f"a{seed}/{row}", f"b{seed}/{row}"]
        for row, (topic, own) in enumerate(zip(topics, picks, strict=True))
    )
    return [dict.fromkeys(own, 1.0) for own in words], topics


FRAME = pd.DataFrame(blobs(900), columns=["a", "b"]).assign(id="x")
COMMAND = [
    sys.executable,
    "-c",
    "from trimstream.streaming._cli import main; raise SystemExit(main())",
]

"""`learn_many` with its solve, and `predict_many`, against scikit-learn."""

from functools import partial

import numpy as np
from sklearn.cluster import MiniBatchKMeans
from threadpoolctl import threadpool_limits

from trimstream.core import trimmed_cost
from trimstream.core._kernels.distances import nearest
from trimstream.streaming import RobustKMeans

from . import peers
from .measuring import alternating, table


def measure(name, k, stream):
    rows = stream.rows
    best, small = peers.best_mini_batch(rows, k), peers.best_mini_batch(rows, k, [1024])
    model, peer = RobustKMeans(k, 0.02), MiniBatchKMeans(k).partial_fit(rows[:4096])
    model.learn_many(rows)
    seconds = alternating(
        {
            "whole": partial(peers.ours, rows, k, 0.02),
            "peer": partial(peers.mini_batch, rows, k, *best),
            "one thread": partial(peers.ours, rows, k, 0.02, n_threads=1),
            "two threads": partial(peers.ours, rows, k, 0.02, n_threads=2),
            "small": partial(peers.ours, rows, k, 0.02, 1024),
            "peer small": partial(peers.mini_batch, rows, k, *small),
            "predict": partial(model.predict_many, rows),
            "peer predict": partial(peer.predict, rows),
        },
        repeats=3,
    )
    pairs = ["peer/whole", "peer small/small", "peer predict/predict", "one thread/two threads"]
    ratios = [seconds[slow] / seconds[fast] for slow, fast in (pair.split("/") for pair in pairs)]
    costs = [trimmed_cost(rows, own, 0.02) for own in (model.clustering.centers, stream.centers)]
    return name, f"{costs[0] / costs[1]:.3f}", *ratios


def kernel_rates():
    """Billions of multiply-adds a second on one thread, with no clusters to prune the search."""
    rng = np.random.default_rng(0)
    for width, k in (50, 1000), (784, 100), (10, 50):
        rows, centers = (rng.normal(size=(n, width)).astype(np.float32) for n in (40_000, k))
        with threadpool_limits(1):
            seconds = alternating(
                {"ours": partial(nearest, rows, centers), "BLAS": partial(np.dot, rows, centers.T)}
            )
        yield f"{width} columns, k = {k}", *(rows.size * k / own / 1e9 for own in seconds.values())


def main(_):
    table(
        ["billion multiply-adds a second", "nearest centres", "BLAS, the products alone"],
        kernel_rates(),
    )
    header = ["rows", "cost", "learn and solve", "in batches of 1,024"]
    table([*header, "predict", "two threads over one"], (measure(*s) for s in peers.shapes()))

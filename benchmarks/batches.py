"""`learn_many` with its solve, and `predict_many`, against scikit-learn."""

from functools import partial

from sklearn.cluster import MiniBatchKMeans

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
        repeats=5,
    )
    pairs = ["peer/whole", "peer small/small", "peer predict/predict", "one thread/two threads"]
    ratios = [seconds[slow] / seconds[fast] for slow, fast in (pair.split("/") for pair in pairs)]
    return name, f"{best[0]:,}; {best[1]}", *ratios


def main(_):
    header = ["rows", "its best batch; threads", "learn and solve", "in batches of 1,024"]
    table([*header, "predict", "two threads over one"], (measure(*s) for s in peers.shapes()))

"""Row by row: rates against river's k-means, and pauses."""

import time
from functools import partial

import numpy as np
from river import cluster

from trimstream.streaming import RobustKMeans

from .hard_streams import scatter
from .measuring import alternating, table
from .peers import as_dicts

MODELS = {
    "ours": lambda: RobustKMeans(20, 0.02, seed=0),
    "river": lambda: cluster.KMeans(20, seed=0),
}


def learn(model, dicts):
    for x in dicts:
        model.learn_one(x)
    _ = model.centers  # the solve counts
    return model


def predict(model, dicts):
    for x in dicts:
        model.predict_one(x)


def both(model, dicts):
    for x in dicts:
        model.predict_one(x)
        model.learn_one(x)


def rates(dicts):
    runs = {}
    for name, make in MODELS.items():
        runs[name, learn] = lambda make=make: learn(make(), dicts)
        runs[name, predict] = partial(predict, learn(make(), dicts[:20_000]), dicts)
        runs[name, both] = lambda make=make: both(make(), dicts)
    seconds = alternating(runs, repeats=3)
    ratios = [seconds["river", loop] / seconds["ours", loop] for loop in (learn, predict, both)]
    return f"{len(dicts):,}", *ratios


def pauses(dicts, repeats):
    model, seconds = MODELS["ours"](), np.empty(repeats * len(dicts))
    for position, x in enumerate(dicts * repeats):
        start = time.perf_counter()
        model.predict_one(x)
        model.learn_one(x)
        seconds[position] = time.perf_counter() - start
    return f"{len(seconds):,}", *(1e3 * np.quantile(seconds, [0.5, 0.999, 1])).tolist()


def main(_):
    dicts = as_dicts(scatter(0, n=200_000, d=32, k=20).rows)
    lines = (rates(dicts[:n]) for n in (20_000, 200_000))
    table(["rows", "`learn_one`", "`predict_one`", "both"], lines)
    table(["rows", "median pause, ms", "99.9th percentile", "longest"], [pauses(dicts, 5)])

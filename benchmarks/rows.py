"""Row by row: rates against river's k-means, pauses, and anomaly detection on Shuttle."""

import time
from functools import partial

import numpy as np
from river import anomaly, cluster, datasets, preprocessing
from sklearn.metrics import roc_auc_score

from trimstream.streaming import RobustKMeans, RobustKMeansDetector

from .hard_streams import scatter
from .measuring import alternating, table, timed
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


def detection():
    stream = list(datasets.Shuttle())
    detectors = {
        "trimstream, k = 3, share 0.075": lambda s: RobustKMeansDetector(
            RobustKMeans(3, 0.075, seed=s)
        ),
        "trimstream, defaults": lambda s: RobustKMeansDetector(RobustKMeans(seed=s)),
        "MinMaxScaler, HalfSpaceTrees": lambda s: (
            preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=s)
        ),
    }

    def replay(detector):
        return [(detector.score_one(x), detector.learn_one(x))[0] for x, _ in stream]

    turns = [{n: timed(partial(replay, m(s))) for n, m in detectors.items()} for s in range(3)]
    for name in detectors:
        seconds, scores = zip(*(turn[name] for turn in turns), strict=True)
        areas = [roc_auc_score([y for _, y in stream], own) for own in scores]
        yield name, np.median(areas), len(stream) / np.median(seconds)


def main(_):
    dicts = as_dicts(scatter(0, n=200_000, d=32, k=20).rows)
    lines = (rates(dicts[:n]) for n in (20_000, 200_000))
    table(["rows", "`learn_one`", "`predict_one`", "both"], lines)
    table(["rows", "median pause, ms", "99.9th percentile", "longest"], [pauses(dicts, 10)])
    table(["Shuttle", "progressive ROC AUC", "rows a second"], detection())

"""`OutlierDetector` against IsolationForest and river's detectors, on ADBench's tables."""

import time
from functools import partial
from statistics import median

import numpy as np
from river import anomaly, datasets, preprocessing
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score, roc_auc_score

from trimstream.streaming import OutlierDetector

from .measuring import alternating, table, timed
from .peers import as_dicts
from .real_streams import anomaly_sets, labelled

SEEDS = range(3)
_ROWS = 20_000
_LIVE_ROWS = 5000
_PATIENCE = 20.0  # seconds for one set, after which a detector has not finished

LIVE = {
    "OutlierDetector": lambda seed=0: OutlierDetector(seed=seed),
    "HalfSpaceTrees": lambda seed=0: (
        preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=seed)
    ),
    "OneClassSVM": lambda: preprocessing.StandardScaler() | anomaly.OneClassSVM(),
    "LocalOutlierFactor": lambda: preprocessing.StandardScaler() | anomaly.LocalOutlierFactor(),
}
if hasattr(anomaly, "LODA"):
    LIVE["LODA"] = lambda: preprocessing.StandardScaler() | anomaly.LODA(seed=0)


def ours(rows, seed=0):
    detector = OutlierDetector(seed=seed)
    detector.learn_many(rows)
    return detector.score_many(rows)


def forest(rows, seed=0, n_jobs=None):
    return -IsolationForest(random_state=seed, n_jobs=n_jobs).fit(rows).score_samples(rows)


def shuffled(name, folder, most):
    rows, truth = labelled(name, folder)
    order = np.random.default_rng(0).permutation(len(rows))[:most]
    return rows[order], truth[order]


def merits(truth, scores):
    return roc_auc_score(truth, scores), average_precision_score(truth, scores)


def learned_then_scored(folder):
    lines = []
    for name in anomaly_sets(folder):
        rows, truth = shuffled(name, folder, _ROWS)
        own, peer = (
            np.mean([merits(truth, run(rows, s)) for s in SEEDS], axis=0) for run in (ours, forest)
        )
        change = np.abs(
            ours(rows * np.r_[1000.0, np.ones(rows.shape[1] - 1)]) / ours(rows) - 1
        ).max()
        lines.append(
            [name, own[0], peer[0], own[1], peer[1], (ours(rows)[truth == 0] > 1).mean(), change]
        )
    yield from lines
    for title, part in {"mean": lines, "odd sets": lines[::2], "even sets": lines[1::2]}.items():
        yield title, *np.mean([line[1:] for line in part], axis=0)


def replay(detector, dicts, patience=np.inf):
    scores, deadline = [], time.perf_counter() + patience
    for start in range(0, len(dicts), 50):
        scores += [
            (detector.score_one(x), detector.learn_one(x))[0] for x in dicts[start : start + 50]
        ]
        if time.perf_counter() > deadline:
            return None
    return scores


def row_by_row(folder):
    sets = [shuffled(name, folder, _LIVE_ROWS) for name in anomaly_sets(folder)]
    for name, make in LIVE.items():
        found = []
        for rows, truth in sets:
            if (scores := replay(make(), as_dicts(rows), _PATIENCE)) is None:
                break
            found.append(merits(truth, scores))
        yield name, *(np.mean(found, axis=0) if len(found) == len(sets) else ["did not finish"] * 2)


def shuttle():
    dicts, truth = zip(*datasets.Shuttle(), strict=True)
    names = list(LIVE)[:2]
    turns = [
        {name: timed(partial(replay, LIVE[name](seed), dicts)) for name in names} for seed in SEEDS
    ]
    for name in names:
        seconds, scores = zip(*(turn[name] for turn in turns), strict=True)
        yield (
            name,
            *np.mean([merits(truth, own) for own in scores], axis=0),
            len(dicts) / median(seconds),
        )


def batches(folder):
    for name in {"http", "cover"}.intersection(anomaly_sets(folder)):
        rows = np.resize(rows := labelled(name, folder)[0], (500_000, rows.shape[1]))
        runs = {"ours": partial(ours, rows), **{n: partial(forest, rows, 0, n) for n in (1, -1)}}
        seconds = alternating(runs, repeats=1)
        yield name, min(seconds[1], seconds[-1]) / seconds["ours"]


def main(folder):
    ours(np.random.default_rng(0).normal(size=(9000, 2)))
    table(["Shuttle, row by row", "ROC AUC", "average precision", "rows a second"], shuttle())
    if not anomaly_sets(folder):
        print(f"adbench/ is not in {folder}/: docs/benchmarks.md says where to get it")
        return
    header = ["set", "ROC AUC", "the forest's", "average precision", "the forest's"]
    table(
        [*header, "ordinary rows flagged", "change for a column × 1,000"],
        learned_then_scored(folder),
    )
    table(["row by row", "mean ROC AUC", "average precision"], row_by_row(folder))
    table(["500,000 rows", "our rate over the forest's"], batches(folder))

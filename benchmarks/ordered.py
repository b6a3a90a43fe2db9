"""`OutlierDetector(ordered=True)` on real series with marked faults, beside other detectors.

Each row is scored first and learned afterwards. No figure here is a timing.
"""

from functools import partial
from typing import NamedTuple

import krcf
import numpy as np
from river import anomaly, preprocessing, stats
from sklearn.metrics import average_precision_score

from trimstream.streaming import OutlierDetector

from .detection import replay
from .live_streams import Series, available_sources
from .measuring import table
from .peers import as_dicts

SHARE = 0.01
_SHINGLE = 8
_N_TREES = 30
# Random Cut Forest takes up to a millisecond for a row, so it gets only some of them.
_FOREST_STRIDE = 4
_FOREST_ROWS = 50_000

_FAULT_START = 3000
_FAULT_ROWS = 1000
_FAULT_SEEDS = range(9)
FAULTS = {
    "stuck at its last value": lambda values: np.full_like(values, values[0]),
    "shifted by 3 deviations": lambda values: values + 3,
    "shifted by 10": lambda values: values + 10,
    "four times as noisy": lambda values: 4 * values,
}


class Alarms(NamedTuple):
    scores: np.ndarray
    flagged: np.ndarray


class Verdict(NamedTuple):
    false_alarms: float  # the share of the healthy rows that are flagged
    caught: float  # the share of the faulty stretches in which some row is
    average_precision: float


def ordered(series, **options):
    """`score_many` gives what each row would get on arrival, and is quicker."""
    detector = OutlierDetector(SHARE, seed=0, ordered=True, **options)
    scores = detector.score_many(series.rows)
    return Alarms(scores, scores > 1)


def unordered(series):
    scores = np.array(replay(OutlierDetector(SHARE, seed=0), as_dicts(series.rows)))
    return Alarms(scores, scores > 1)


def with_a_running_quantile(scores):
    """The others have no threshold. They flag a score above a quantile of those before it."""
    quantile = stats.Quantile(1 - SHARE)
    flagged = []
    for score in scores:
        flagged.append(score > (quantile.get() or 0.0))
        quantile.update(score)
    return Alarms(np.array(scores), np.array(flagged))


def half_space_trees(series):
    detector = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    return with_a_running_quantile(replay(detector, as_dicts(series.rows)))


def running_z_score(series):
    """The largest of a row's z-scores, by the mean and the variance of the rows before it."""
    rows = series.rows - series.rows[0]
    counts = np.arange(1, len(rows))[:, None]
    means = rows.cumsum(axis=0)[:-1] / counts
    variances = np.square(rows).cumsum(axis=0)[:-1] / counts - np.square(means)
    deviations = np.sqrt(np.where(variances > 0, variances, np.inf))
    largest = (abs(rows[1:] - means) / deviations).max(axis=1)
    return with_a_running_quantile([0.0, *largest.tolist()])


def random_cut_forest(series):
    """It depends on the columns' units, so it gets them from the warm-up."""
    warm_up = series.rows[: series.n_warm_up]
    units = np.where(np.ptp(warm_up, axis=0) > 0, warm_up.std(axis=0), 1.0)
    forest = krcf.RandomCutForest(
        {
            "dimensions": len(units),
            "shingle_size": _SHINGLE,
            "num_trees": _N_TREES,
            "random_seed": 0,
            "parallel_execution_enabled": False,
        }
    )
    scores = []
    for row in ((series.rows - warm_up.mean(axis=0)) / units).tolist():
        scores.append(forest.score(row))
        forest.update(row)
    return with_a_running_quantile(scores)


def at_random(series):
    scores = np.random.default_rng(len(series.rows)).random(len(series.rows))
    return Alarms(scores, scores > 1 - SHARE)


def verdict(series, alarms):
    judged = slice(series.n_warm_up, None)
    faulty = series.faulty[judged]
    flagged = alarms.flagged[judged]
    stretches = np.flatnonzero(np.diff(faulty, prepend=False, append=False)).reshape(-1, 2)
    return Verdict(
        false_alarms=flagged[~faulty].mean(),
        caught=np.mean([flagged[start:stop].any() for start, stop in stretches]),
        average_precision=average_precision_score(faulty, alarms.scores[judged]),
    )


def compare(title, sources, contenders):
    """Each figure is a mean over the series of a source, and the last one over the sources."""

    def lines():
        for name, detect in contenders.items():
            means = [
                np.mean([verdict(series, detect(series)) for series in all_series], axis=0)
                for all_series in sources.values()
            ]
            means.append(np.mean(means, axis=0))
            cells = [f"{false:.1%}, {caught:.0%}, {ranks:.3f}" for false, caught, ranks in means]
            yield name, *cells

    table([f"{title}: false alarms, caught, average precision", *sources, "mean"], lines())


def half_of(all_series, half):
    """Every other series, or half the rows of a lone one. Tuning saw only half 0."""
    if len(all_series) > 1:
        return all_series[half::2]
    (series,) = all_series
    middle = len(series.rows) // 2
    part = slice(middle, None) if half else slice(middle)
    return [Series(series.rows[part], series.faulty[part], series.n_warm_up)]


def for_the_forest(all_series):
    part = slice(_FOREST_ROWS)
    return [
        Series(series.rows[part], series.faulty[part], series.n_warm_up)
        for series in all_series[::_FOREST_STRIDE]
    ]


def blame(servers):
    """How often the first column that `explain_one` names for a flagged row is among the causes."""
    shares_right = []  # for each incident that has a flagged row
    chances = []
    for series in servers:
        detector = OutlierDetector(SHARE, seed=0, ordered=True)
        blamed = []
        for x in as_dicts(series.rows):
            is_flagged = detector.score_one(x) > 1
            blamed.append(next(iter(detector.explain_one(x))) if is_flagged else None)
            detector.learn_one(x)
        for rows, causes in series.causes:
            named = [column for column in blamed[rows] if column is not None]
            if named:
                shares_right.append(np.mean([int(column) in causes for column in named]))
                chances.append(len(causes) / series.rows.shape[1])
    n_incidents = sum(len(series.causes) for series in servers)
    yield n_incidents, len(chances), np.mean(shares_right), np.mean(chances)


def lasting_faults():
    """One column of normal noise goes wrong. The figures are medians."""
    for name, spoil in FAULTS.items():
        cells = []
        for width in 1, 3, 8, 38:
            delays = []
            counts = []
            for seed in _FAULT_SEEDS:
                rows = np.random.default_rng(seed).normal(size=(_FAULT_START + _FAULT_ROWS, width))
                rows[_FAULT_START:, 0] = spoil(rows[_FAULT_START:, 0])
                detector = OutlierDetector(SHARE, seed=0, ordered=True)
                flagged = detector.score_many(rows)[_FAULT_START:] > 1
                delays.append(flagged.argmax() if flagged.any() else np.inf)
                counts.append(flagged.sum())
            cells.append(f"{np.median(delays):.0f}, {np.median(counts):.0f}")
        yield name, *cells


def main(folder):
    header = [
        f"rows before the first flag, and flags in {_FAULT_ROWS:,}",
        "1 column",
        "3",
        "8",
        "38",
    ]
    table(header, lasting_faults())
    sources = available_sources(folder)
    if not sources:
        return
    for half, title in enumerate(["the half for tuning", "the half kept out"]):
        halves = {source: half_of(all_series, half) for source, all_series in sources.items()}
        compare(title, halves, {"ordered": ordered})
    if "smd" in sources:
        table(["incidents", "flagged", "blame is a cause", "by chance"], blame(sources["smd"]))

    contenders = {
        "ordered": ordered,
        "ordered, half-life of 200": partial(ordered, half_life=200),
        "unordered": unordered,
        "HalfSpaceTrees": half_space_trees,
        "running z-score": running_z_score,
        "at random": at_random,
    }
    compare("all series", sources, contenders)
    subset = {source: for_the_forest(all_series) for source, all_series in sources.items()}
    compare("a subset", subset, {"ordered": ordered, "Random Cut Forest": random_cut_forest})

"""Real streams with mixed units, glitches and gaps: what `scales="auto"` and `missing` cost."""

from functools import partial

import numpy as np
from river import preprocessing

from trimstream.beam_pipelines import SummaryCombineFn
from trimstream.core import trimmed_cost
from trimstream.streaming import RobustKMeans

from .live_streams import available_streams, with_glitches, with_outages, with_random_gaps
from .measuring import table
from .peers import as_dicts

SHARE = 0.05
SEEDS = range(3)
N_PARTS = 8
_BATCH = 1000
_REPEATS = 20
_MEMORY = 2000  # rows, of the half-life and of the window
_SMALL_SIZE = 320  # the least for k = 40


def row_by_row(make, rows):
    model = make()
    for x in as_dicts(rows):
        model.predict_one(x)
        model.learn_one(x)
    return model


def in_batches(make, rows):
    model = make()
    for start in range(0, len(rows), _BATCH):
        model.learn_many(rows[start : start + _BATCH])
    return model


def merged(make, rows):
    """From consecutive parts, whose spreads differ."""
    first, *others = (in_batches(make, part) for part in np.array_split(rows, N_PARTS))
    for other in others:
        first.merge(other)
    return first


def on_a_long_stream(make, rows):
    """Each row comes many times in turn, so that the summary is reduced again and again."""
    return in_batches(make, np.repeat(rows, _REPEATS, axis=0))


def merged_long(make, rows):
    return merged(make, np.repeat(rows, _REPEATS, axis=0))


# For each way: how the rows are fed, and the model's further options.
WAYS = {
    "row by row": (row_by_row, {}),
    "in batches": (in_batches, {}),
    "long, small `size`": (on_a_long_stream, {"size": _SMALL_SIZE}),
    "merged": (merged_long, {"size": _SMALL_SIZE}),
    "half-life": (in_batches, {"half_life": _MEMORY}),
    "window": (in_batches, {"window": _MEMORY}),
}


def refreshed(feed, rows, k, **options):
    model = feed(partial(RobustKMeans, k, SHARE, **options), rows)
    model.refresh()
    return model


def cost(rows, centers, units, weights=None):
    lengths = np.array(list(units.values()))
    return trimmed_cost(rows / lengths, centers / lengths, SHARE, weights)


def remembered(n_rows, options):
    """The weight of each row at the end."""
    ages = np.arange(n_rows)[::-1]
    if "half_life" in options:
        return 0.5 ** (ages / options["half_life"])
    return (ages < options.get("window", n_rows)).astype(float)


def auto_over_given(rows, k, feed, options, seed):
    """The cost in the units that a model found, over that of one that was given them."""
    auto = refreshed(feed, rows, k, scales="auto", seed=seed, **options)
    given = refreshed(feed, rows, k, scales=auto.units, seed=seed, **options)
    weights = remembered(len(rows), options)
    ours, theirs = (cost(rows, m.clustering.centers, auto.units, weights) for m in (auto, given))
    return ours / theirs


def beam_over_given(rows, k, seed):
    units = refreshed(in_batches, rows, k, scales="auto", seed=seed).units
    costs = []
    for scales in "auto", units:
        combiner = SummaryCombineFn(k, SHARE, _SMALL_SIZE, seed, scales=scales)
        parts = [combiner.apply([part]) for part in np.array_split(rows, N_PARTS)]
        costs.append(cost(rows, combiner.apply(parts).solve().centers, units))
    return costs[0] / costs[1]


def scaler_over_auto(rows, k, seed):
    """The cost behind a moving `StandardScaler`, over that of automatic units, and in those."""
    scaler = preprocessing.StandardScaler()
    model = RobustKMeans(k, SHARE, seed=seed)
    for x in as_dicts(rows):
        scaler.learn_one(x)
        model.learn_one(scaler.transform_one(x))
    model.refresh()
    centers = model.clustering.centers * rows.std(axis=0) + rows.mean(axis=0)
    auto = refreshed(in_batches, rows, k, scales="auto", seed=seed)
    return cost(rows, centers, auto.units) / cost(rows, auto.clustering.centers, auto.units)


def mean_over_seeds(measure, *arguments):
    return f"{np.mean([measure(*arguments, seed) for seed in SEEDS]):.3f}"


def units_line(case, rows):
    k = case.n_clusters
    ways = [mean_over_seeds(auto_over_given, rows, k, *way) for way in WAYS.values()]
    return case.name, *ways, mean_over_seeds(beam_over_given, rows, k)


def glitch_line(case, rows):
    k = case.n_clusters
    spoilt = with_glitches(rows, one_in=400)
    clean, glitched = (refreshed(in_batches, r, k, scales="auto", seed=0) for r in (rows, spoilt))
    moves = [abs(glitched.units[name] / unit - 1) for name, unit in clean.units.items()]
    stretched_rows = rows * np.r_[1000.0, np.ones(rows.shape[1] - 1)]
    stretched = refreshed(in_batches, stretched_rows, k, scales="auto", seed=0)
    n_changed = np.count_nonzero(stretched.predict_many(stretched_rows) != clean.predict_many(rows))
    scaler_costs = [f"{scaler_over_auto(r, k, seed=0):.2f}" for r in (rows, spoilt)]
    n_moved = f"{sum(move >= 0.15 for move in moves)} of {len(moves)}"
    return case.name, f"{max(moves):.1%}", n_moved, n_changed, *scaler_costs


def gaps_over_complete(rows, k, spoil, seed):
    """The cost on the complete rows, over that of a model that saw them; and the flagged share."""
    spoilt = spoil(rows, seed)
    whole = refreshed(in_batches, rows, k, scales="auto", seed=seed)
    model = refreshed(in_batches, spoilt, k, scales="auto", missing="nan", seed=seed)
    ours, theirs = (cost(rows, m.clustering.centers, whole.units) for m in (model, whole))
    return ours / theirs, np.mean(model.predict_many(spoilt) < 0)


def gaps_line(case, rows):
    cells = []
    for spoil in with_random_gaps, with_outages:
        runs = [gaps_over_complete(rows, case.n_clusters, spoil, seed) for seed in SEEDS]
        ratio, flagged = np.mean(runs, axis=0)
        cells += [f"{ratio:.3f}", f"{flagged:.1%}"]
    return case.name, *cells


def main(folder):
    streams = list(available_streams(folder))
    table(["stream", *WAYS, "Beam's combiner"], (units_line(*stream) for stream in streams))
    header = ["stream", "largest move of a unit", "moves of 15%", "labels changed by × 1,000"]
    header += ["`StandardScaler`, clean", "with glitches"]
    table(header, (glitch_line(*stream) for stream in streams))
    header = ["stream", "random gaps: cost", "flagged", "outages: cost", "flagged"]
    table(header, (gaps_line(*stream) for stream in streams))

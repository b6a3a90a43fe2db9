"""Time, trimmed cost and memory on the real cases, beside MiniBatchKMeans, KMeans and faiss."""

from collections import defaultdict
from functools import partial
from itertools import product
from statistics import geometric_mean, median

import numpy as np
from matplotlib.figure import Figure

from trimstream.core import trimmed_cost

from . import peers
from .measuring import (
    PICTURES,
    alternating,
    available,
    held_megabytes,
    peak_megabytes,
    table,
    timed,
)
from .real_streams import LARGE_CASES, MIDDLE_CASES, STREAM_CASES

BATCH = 65_536
_SLOW_SECONDS = 3.0  # a slower contender runs only once
OURS, REFRESHED, MINI_BATCH = "trimstream", "with `refresh()`", "MiniBatchKMeans"
_MARKS = {
    OURS: (OURS, "o", 3),
    REFRESHED: ("trimstream, refreshed", "*", 4),
    MINI_BATCH: (MINI_BATCH, "s", 2),
    "KMeans": ("KMeans", "^", 2),
    "faiss": ("faiss", "D", 2),
}


def contenders(rows, k, share):
    """For each name: a function of the seed that gives centres."""
    runs = {
        OURS: lambda seed: peers.ours(rows, k, share, BATCH, seed=seed).centers,
        MINI_BATCH: partial(peers.mini_batch, rows, k, *peers.best_mini_batch(rows, k)),
        REFRESHED: lambda seed: peers.ours(rows, k, share, BATCH, seed=seed, refresh=True).centers,
    }
    for name, peer in {"KMeans": peers.kmeans, "faiss": peers.faiss_kmeans}.items():
        some = rows[:: max(len(rows) // 20_000, 1)]
        trials = {t: timed(partial(peer, some, min(k, 20), t))[0] for t in peers.THREADS}
        runs[name] = partial(peer, rows, k, max(trials) if k > 50 else min(trials, key=trials.get))
    return runs


def measure(case, rows):
    """For each contender: its median seconds, and its mean cost over the best known."""
    runs, results = contenders(rows, *case[1:3]), defaultdict(list)
    for seed, name in product(range(5), runs):
        if not seed or (
            results[name][0][0] < _SLOW_SECONDS and (seed < 3 or name in (OURS, MINI_BATCH))
        ):
            results[name].append(timed(partial(runs[name], seed=seed)))
    costs = partial(trimmed_cost, rows, outlier_fraction=case.outlier_fraction)
    return {
        name: (median(s for s, _ in own), np.mean([costs(c) for _, c in own]) / case.best_cost)
        for name, own in results.items()
    }


def own_figures(case, rows):
    """Megabytes held and at the peak, estimated cost over the true one, flags over the budget."""
    run = partial(peers.learned, rows, *case[1:3], BATCH)
    peak, found = peak_megabytes(lambda: run().clustering)
    true = trimmed_cost(rows, found.centers, case.outlier_fraction)
    flagged = (found.predict(rows) < 0).mean() / case.outlier_fraction
    return f"{held_megabytes(run):.0f}", f"{peak:.0f}", f"{found.cost / true:.3f}", f"{flagged:.2f}"


def draw(board, large):
    figure = Figure(figsize=(10, 4.4), dpi=110, layout="constrained")
    groups = {
        "Large cases": large,
        "Middling, small or narrow cases": [n for n in board if n not in large],
    }
    for axes, (title, cases) in zip(figure.subplots(1, 2), groups.items(), strict=True):
        for name, (label, marker, layer) in _MARKS.items():
            times = [board[case][name][0] / board[case][MINI_BATCH][0] for case in cases]
            costs = [board[case][name][1] for case in cases]
            label = label if cases is large else None
            axes.scatter(times, costs, marker=marker, label=label, alpha=0.8, zorder=layer)
        axes.set(xscale="log", yscale="linear" if cases is large else "log", title=title)
        axes.set(xlabel="time over that of MiniBatchKMeans", ylabel="cost over the best known")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter("{x:g}")
        axes.axhline(1, color="0.8", zorder=0)
    figure.suptitle("One mark for each real case: lower left is better")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(PICTURES / "scoreboard.png")


def limits(case, rows):
    """The seconds for one assignment of every row, and two rates on two threads over one.

    The first rate is ours. The second is that of the bare assignment, which has hardly any serial
    part, and so shows how much of a second core the machine gives to a short run.
    """
    run = partial(peers.ours, rows, case.n_clusters, case.outlier_fraction, BATCH)
    runs = {}
    for n_threads in 1, 2:
        runs["ours", n_threads] = partial(run, n_threads=n_threads)
        runs["assignment", n_threads] = partial(run(n_threads=n_threads).predict, rows)
    seconds = alternating(runs)
    gains = (seconds[name, 1] / seconds[name, 2] for name in ("ours", "assignment"))
    return seconds["assignment", 2], *gains


def main(folder):
    groups = {"large": LARGE_CASES, "middling": MIDDLE_CASES, "small or narrow": STREAM_CASES}
    board = {}
    own = {}
    names = defaultdict(list)
    for group, cases in groups.items():
        for case, rows in available(cases, folder):
            name = f"{case.name}, k = {case.n_clusters}"
            peers.ours(rows[:50_000], 10, 0.02, refresh=True)
            board[name] = measure(case, rows)
            own[name] = *limits(case, rows), *own_figures(case, rows)
            names[group].append(name)
            print(f"measured {name}", flush=True)

    costs = ([name, *(f"{cost:.3f}" for _, cost in line.values())] for name, line in board.items())
    times = ([name, *(seconds for seconds, _ in line.values())] for name, line in board.items())
    contender_names = next(iter(board.values()))
    table(["cost", *contender_names], costs)
    table(["seconds", *contender_names], times)
    header = ["trimstream", "seconds for one assignment", "two threads over one"]
    header += ["the same for the assignment", "MB held", "peak MB", "estimated cost", "flagged"]
    table(header, ([name, *own[name]] for name in own))
    for group, (slow, fast) in product(names, [(MINI_BATCH, OURS), ("KMeans", REFRESHED)]):
        ratios = [board[name][slow][0] / board[name][fast][0] for name in names[group]]
        mean = geometric_mean(ratios)
        print(f"{group}, {fast} over {slow}: {mean:.2f}, lowest {min(ratios):.2f}")
    draw(board, names["large"])

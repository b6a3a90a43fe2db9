"""Rate, trimmed cost and peak memory beside every peer, on the same rows."""

from functools import partial
from itertools import product
from statistics import median
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from trimstream.core import trimmed_cost

from . import peers
from .hard_streams import scatter
from .measuring import PICTURES, available, peak_megabytes, table, timed
from .real_streams import STREAM_CASES

# River's models would take hours over every row, so they get about this many, evenly spaced.
_RIVER_ROWS = {"river KMeans": 20_000, "river STREAMKMeans": 20_000, "river CluStream": 1000}
_SLOW_SECONDS = 2.0  # a slower contender runs only once


class Score(NamedTuple):
    rate: float  # million rows a second
    cost: float  # over the reference
    megabytes: float


def streams(folder):
    """A name, the rows, k, the share, and the reference cost."""
    for name, k, stream in peers.shapes():
        yield name, stream.rows, k, 0.02, trimmed_cost(stream.rows, stream.centers, 0.02)
    clean = scatter(0, n=1_000_000, d=32, k=20, fraction=0).rows
    blob = np.random.default_rng(0).normal(size=(500_000, 32))
    for name, rows, share, n_init in ("no outliers", clean, 0, 10), ("no clusters", blob, 0.02, 1):
        reference = trimmed_cost(rows, peers.kmeans(rows, 20, None, n_init=n_init), share)
        yield f"{name}, {len(rows):,} × 32", rows, 20, share, reference
    for case, rows in available(STREAM_CASES, folder):
        yield f"{case.name}, k = {case.n_clusters}", rows, *case[1:]


def contenders(rows, k, share):
    """For each name: a function of the seed that gives centres, and how many rows it is fed."""
    runs = {
        "trimstream": partial(peers.ours, rows, k, share),
        "MiniBatchKMeans": partial(peers.mini_batch, rows, k, *peers.best_mini_batch(rows, k)),
    }
    for name, peer in {"KMeans": peers.kmeans, "faiss": peers.faiss_kmeans}.items():
        trials = {t: timed(partial(peer, rows[::30], k, t))[0] for t in peers.THREADS}
        n_threads = min(trials, key=trials.get)
        runs[name] = partial(peer, rows, k, n_threads)
    fed = {name: (run, len(rows)) for name, run in runs.items()}
    for name, make in peers.RIVER.items() if rows.shape[1] <= 64 else ():
        dicts = peers.as_dicts(rows[:: max(len(rows) // _RIVER_ROWS[name], 1)])
        fed[name] = lambda seed, m=make, d=dicts: peers.river_centers(m(k, seed), d), len(dicts)
    return fed


def measure(rows, k, share, reference):
    fed, runs, megabytes = contenders(rows, k, share), {}, {}
    for name, (run, _) in fed.items():
        megabytes[name], first = peak_megabytes(partial(timed, partial(run, seed=0)))
        runs[name] = [first] if first[0] > _SLOW_SECONDS else []
    quick = [name for name in fed if not runs[name]]
    for seed, name in product(range(3), quick):
        runs[name].append(timed(partial(fed[name][0], seed=seed)))
    return {
        name: Score(
            fed[name][1] / median(seconds for seconds, _ in own) / 1e6,
            median(trimmed_cost(rows, centers, share) for _, centers in own) / reference,
            megabytes[name],
        )
        for name, own in runs.items()
    }


def draw(board):
    figure = Figure(figsize=(8, 5), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, marker in zip(next(iter(board.values())), "os^Dv<>", strict=True):
        scores = [line[name] for line in board.values() if name in line]
        places = [score.rate for score in scores], [min(score.cost, 100) for score in scores]
        axes.scatter(*places, marker=marker, label=name, alpha=0.8)
    axes.set(xscale="log", yscale="log", xlabel="million rows a second")
    axes.set(ylabel="trimmed cost over the reference (100 or more at the top)")
    axes.set_title("One mark for each stream: lower right is better")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(PICTURES / "scoreboard.png")


def main(folder):
    board, limits = {}, {}
    peers.ours(scatter(0).rows, 12, 0.02)
    for name, rows, *case in streams(folder):
        board[name] = measure(rows, *case)
        limits[name] = len(rows) / min(timed(rows.max)[0] for _ in range(3)) / 1e6
        print(f"measured {name}", flush=True)
    names = list(next(iter(board.values())))
    for field, title in enumerate(["million rows a second", "trimmed cost", "peak MB"]):
        lines = [
            [stream, *(line[name][field] if name in line else "not run" for name in names)]
            + [limits[stream]] * (field == 0)
            for stream, line in board.items()
        ]
        table([title, *names] + ["one read, one thread"] * (field == 0), lines)
    draw(board)

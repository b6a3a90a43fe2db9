"""`fit`: its quality, its speed, and how its work grows."""

from functools import partial
from unittest import mock

import numpy as np

from trimstream.core import fit, trimmed_cost
from trimstream.core._paper.local_search import LocalSearch
from trimstream.core._solver.metrics import Metric
from trimstream.core._solver.points import Points
from trimstream.core._solver.seeding import penalty_seeding

from . import peers
from .hard_streams import STREAMS, scatter
from .measuring import alternating, available, table
from .real_streams import PAPER_CASES


def quality(folder):
    ratios = [
        fit(rows, case.n_clusters, case.outlier_fraction, seed=seed).cost / case.best_cost
        for case, rows in available(PAPER_CASES, folder)
        for seed in range(3)
    ]
    if ratios:
        yield "the paper's cases", f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}"
    ratios = [
        fit(rows, len(centers), share, seed=seed).cost / trimmed_cost(rows, centers, share)
        for make in STREAMS.values()
        for seed in range(3)
        for rows, centers, _, share in [make(seed)]
    ]
    yield "the hard streams", f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}"


def speed():
    rows = scatter(0, n=1_000_000, d=32, k=20).rows
    runs = {n_threads: partial(peers.kmeans, rows, 20, n_threads) for n_threads in peers.THREADS}
    seconds = alternating({"fit": partial(fit, rows, 20, 0.02, seed=0), **runs}, repeats=3)
    yield "rate of `fit` over `KMeans(n_init=1)`", min(map(seconds.get, runs)) / seconds["fit"]

    points = Points.raw(scatter(0, n=100_000, d=32, k=100).rows)
    penalty, rng = 2000.0, np.random.default_rng(0)
    seeds = {k: penalty_seeding(points, k, penalty, rng) for k in (10, 100)}
    states = {k: LocalSearch(points, centers) for k, centers in seeds.items()}
    steps = {k: lambda s=s: [s.step(penalty, rng) for _ in range(20)] for k, s in states.items()}
    seconds = alternating(steps)
    yield "time of a local-search step, k = 100 over k = 10", seconds[100] / seconds[10]


def lower_bound_instance(n, k, z):
    """Equidistant points: k / 2 heavy ones, and k / 2 light ones that hold 4z rows together."""
    shares = np.repeat([1 - 4 * z / n, 4 * z / n], k // 2) / (k // 2)
    return np.eye(k, dtype=np.float32)[np.random.default_rng(0).choice(k, n, p=shares)]


def count_distances(run):
    counts = []

    def counting(method):
        def counted(self, rows, centers, *more):
            counts.append(len(rows) * len(centers))
            return method(self, rows, centers, *more)

        return counted

    patches = {name: counting(getattr(Metric, name)) for name in ("nearest", "pairwise")}
    with mock.patch.multiple(Metric, **patches):
        return run(), sum(counts)


def metropolis_work():
    for n, k, z in [
        (10**6, 10, 10**4),
        (10**7, 10, 10**5),
        (10**6, 20, 10**4),
        (10**6, 40, 10**4),
        (10**6, 20, 10**3),
    ]:
        rows = lower_bound_instance(n, k, z)
        found, count = count_distances(partial(fit, rows, k, z / n, "metropolis", seed=0))
        bound, missed = n * k * k // z, trimmed_cost(rows, found.centers, z / n)
        yield f"{n:,}", k, f"{z:,}", f"{count:,}", f"{bound:,}", count / bound, round(missed)


def main(folder):
    table(["default `fit`, cost over the reference", "mean", "worst"], quality(folder))
    table(["speed", "ratio"], speed())
    table(["n", "k", "z", "distances", "nk²/z", "ratio", "trimmed cost"], metropolis_work())

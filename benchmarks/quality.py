"""The trimmed cost after one pass, and after Beam's combiner, over the best cost known."""

import numpy as np

from trimstream.beam_pipelines import SummaryCombineFn
from trimstream.core import trimmed_cost
from trimstream.streaming import RobustKMeans

from .hard_streams import STREAMS
from .measuring import available, table
from .real_streams import LARGE_CASES, STREAM_CASES

SEEDS = range(3)


def one_pass(rows, k, share, seed):
    model = RobustKMeans(k, share, seed=seed)
    model.learn_many(rows)
    return model.clustering


def shuffled(rows, k, share, seed):
    return one_pass(np.random.default_rng(seed).permutation(rows), k, share, seed)


def in_parts(n_parts):
    def run(rows, k, share, seed):
        combiner = SummaryCombineFn(k, share, seed=seed)
        parts = np.array_split(rows, n_parts)
        sent = (
            combiner.compact(combiner.add_input(combiner.create_accumulator(), p)) for p in parts
        )
        return combiner.extract_output(combiner.merge_accumulators(sent)).solve()

    return run


WAYS = {
    "recorded": one_pass,
    "shuffled": shuffled,
    "10 parts": in_parts(10),
    "1,000 parts": in_parts(1000),
}


def measure(name, cases):
    """`cases` has the rows, k, the share and the reference cost, for each seed."""
    ratios, flagged = {way: [] for way in WAYS}, []
    for seed, (rows, k, share, reference) in enumerate(cases):
        for way, run in WAYS.items():
            found = run(rows, k, share, seed)
            ratios[way].append(trimmed_cost(rows, found.centers, share) / reference)
            flagged += [(found.predict(rows) == -1).mean() / share]
    cells = [f"{np.mean(own):.3f} ({max(own):.3f})" for own in ratios.values()]
    return name, *cells, f"{min(flagged):.2f} to {max(flagged):.2f}"


def planted(make):
    for rows, centers, _, share in map(make, SEEDS):
        yield rows, len(centers), share, trimmed_cost(rows, centers, share)


def main(folder):
    header = ["mean (worst)", *WAYS, "flagged over the budget"]
    real = (
        measure(f"{case.name}, k = {case.n_clusters}", [(rows, *case[1:])] * len(SEEDS))
        for case, rows in available(STREAM_CASES + LARGE_CASES[1:3], folder)
    )
    table(header, real)
    table(header, (measure(name, planted(make)) for name, make in STREAMS.items()))

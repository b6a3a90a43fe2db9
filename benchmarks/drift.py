"""Recovery from a jump under forgetting, and how often `choose` finds the planted pair."""

import numpy as np

from trimstream.core import Summary, choose, trimmed_cost
from trimstream.streaming import RobustKMeans

from .hard_streams import STREAMS, scatter
from .measuring import table


def after_a_jump(memory, n, lengths, seed):
    model = RobustKMeans(12, 0.02, seed=seed, **{memory: n})
    for stream_seed, count in (2 * seed, 4 * n), (2 * seed + 1, int(lengths * n)):
        rows, centers, *_ = scatter(stream_seed, n=count, fraction=0.01 / 0.9)
        for batch in np.array_split(rows, 20):
            model.learn_many(batch)
            found = model.clustering.centers
    return trimmed_cost(rows, found, 0.02) / trimmed_cost(rows, centers, 0.02)


def recovery():
    for n in 10**3, 10**4, 10**5, 10**6:
        worst = [
            max(after_a_jump(memory, n, lengths, seed) for seed in range(3))
            for memory, lengths in (("half_life", 8), ("window", 1.25))
        ]
        yield f"{n:,}", *(f"{ratio:.3f}" for ratio in worst)


def suggestions():
    for name in "scatter", "sorted":
        choices = []
        for seed in range(20):
            summary = Summary(24, seed=seed)
            summary.add(STREAMS[name](seed).rows)
            choices.append(choose(summary))
        shares = [(choice.outlier_fraction or 0) / 0.018 for choice in choices]
        hits = sum(choice.n_clusters == 12 for choice in choices)
        yield name, f"{hits} of 20", f"{min(shares):.2f} to {max(shares):.2f}"


def main(_):
    table(["N", "worst cost after 8 half-lives", "after 1.25 windows"], recovery())
    table(["stream", "planted k suggested", "share over the planted one"], suggestions())

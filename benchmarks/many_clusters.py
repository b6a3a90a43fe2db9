"""A thousand clusters and more, beside faiss's `SuperKmeans` and its `Kmeans`."""

from functools import partial

from trimstream.core import trimmed_cost

from . import peers
from .measuring import available, table, timed
from .real_streams import Case
from .scoreboard import BATCH, OURS, REFRESHED

CASES = [Case("fashion", 1000, 0.05, 0), Case("clinc", 1000, 0.05, 0), Case("glove", 4096, 0.02, 0)]


def lines(case, rows):
    """Costs are over ours after `refresh()`."""
    k = case.n_clusters
    share = case.outlier_fraction
    ours = partial(peers.ours, rows, k, share, BATCH)
    faiss = partial(peers.faiss_kmeans, rows, k, max(peers.THREADS))
    runs = {
        REFRESHED: lambda: ours(refresh=True).centers,
        OURS: lambda: ours().centers,
        "`SuperKmeans`": partial(faiss, kind="SuperKmeans"),
        "faiss": faiss,
    }
    peers.ours(rows[:20_000], 10, share, refresh=True).predict(rows[:10])
    reference = None
    for name, run in runs.items():
        seconds, centers = timed(run)
        cost = trimmed_cost(rows, centers, share)
        reference = reference or cost
        yield case.name, k, name, seconds, f"{cost / reference:.3f}"
    seconds, _ = timed(partial(ours().predict, rows))
    yield case.name, k, "one assignment", seconds, ""


def main(folder):
    every_line = (line for found in available(CASES, folder) for line in lines(*found))
    table(["case", "k", "method", "seconds", "cost"], every_line)

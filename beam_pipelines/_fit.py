"""The transforms that fit clusters."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import apache_beam as beam

from ._combiner import SummaryCombineFn, TallyCombineFn
from ._elements import WithRejects, only_rejects, without_rejects
from ._kmeans_parallel import oversampled_tallies
from ._summarise import tallies_of, with_no_key
from ._tally import Recipe, Tally

METHODS = ("merge", "kmeans||")


class _Fit(WithRejects):
    _keyed: bool

    def __init__(
        self,
        n_clusters: int,
        outlier_fraction: float = 0.05,
        method: str = "merge",
        seed: int | None = None,
        *,
        size: int | None = None,
        features: Sequence[Hashable] | None = None,
        n_threads: int | None = None,
    ) -> None:
        super().__init__()
        if method not in METHODS:
            raise ValueError(f"method must be 'merge' or 'kmeans||', not {method!r}")
        self._method = method
        self._combiner = SummaryCombineFn(
            n_clusters, outlier_fraction, size, seed, features=features, n_threads=n_threads
        )

    def display_data(self) -> dict[str, Any]:
        return {**self._combiner.display_data(), "method": self._method}

    def expand(self, rows: beam.PCollection) -> Any:
        summaries, rejects = summaries_of(rows, self._combiner._recipe, self._method, self._keyed)
        if self._keyed:
            results = summaries | "Solve" >> beam.MapTuple(lambda key, s: (key, s.solve()))
        else:
            results = summaries | "Solve" >> beam.Map(lambda summary: summary.solve())
        return (results, rejects) if self._wants_rejects else results


class FitClusters(_Fit):
    """Rows in, and one `Clustering` out for each window and pane.

    An element is a dict, a `beam.Row`, a named tuple, a 1-D array, a 2-D block, or an Arrow table
    or batch. Blocks are far faster than single rows.

    Args:
        n_clusters: The number of clusters.
        outlier_fraction: The share of the rows to leave out as outliers.
        method: "merge" reads the rows once. "kmeans||" samples its seeds in rounds, and needs
            bounded input.
        seed: Makes the result repeatable, if the runner bundles and merges in one order.
        size: The most representatives in a summary.
        features: The columns to use, in order; for arrays, their names.
        n_threads: For each summary. The default is one for each core.
    """

    _keyed = False


class FitClustersPerKey(_Fit):
    """`(key, element)` pairs in, and a `(key, Clustering)` out for each key, window and pane.

    The elements and the arguments are those of `FitClusters`.
    """

    _keyed = True


def summaries_of(rows: Any, recipe: Recipe, method: str, keyed: bool) -> tuple[Any, Any]:
    """A `Summary` for each pane, paired with its key if there are keys, and the rejects."""
    if method == "merge":
        tallies, rejects = tallies_of(rows, recipe, keyed, "Coordinate")
    else:
        tallies, rejects = oversampled_tallies(rows, recipe, keyed)
    if not keyed and rows.is_bounded and rows.windowing.is_default():  # a result even for no rows
        combine = beam.CombineGlobally(TallyCombineFn(recipe))
        tallies = with_no_key(tallies | "Unkey" >> beam.Values() | "Default" >> combine, "Default")
    settled = tallies | "Settle" >> beam.FlatMapTuple(_settle)
    rejects = (rejects, only_rejects(settled, "Settle")) | "Rejects" >> beam.Flatten()
    summaries = without_rejects(settled, "Settle")
    return summaries if keyed else summaries | "Drop key" >> beam.Values(), rejects


def _settle(key: Hashable, tally: Tally) -> Iterator[Any]:
    summary, rejects = tally.settled()
    summary._compact()
    yield key, summary
    yield from (reject._replace(key=key).counted() for reject in rejects)

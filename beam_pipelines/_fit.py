"""The transforms that fit clusters."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import apache_beam as beam

from trimstream.core import Clustering

from ._elements import WithRejects, key_type, results_of
from ._kmeans_parallel import oversampled_tallies
from ._summarise import tallies_of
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
        metric: str = "euclidean",
    ) -> None:
        super().__init__()
        if method not in METHODS:
            raise ValueError(f"method must be 'merge' or 'kmeans||', not {method!r}")
        self._method = method
        fields = n_clusters, outlier_fraction, size, seed, n_threads, features
        self._recipe = Recipe.checked(*fields, metric)

    def display_data(self) -> dict[str, Any]:
        return {**self._recipe.display_data(), "method": self._method}

    def expand(self, rows: beam.PCollection) -> Any:
        tallies, mixed = merged_tallies(rows, self._recipe, self._method, self._keyed)
        solved = tallies | "Solve" >> beam.FlatMap(_solve, self._keyed)
        kind = beam.typehints.Tuple[key_type(rows), Clustering] if self._keyed else Clustering
        return self._outputs(results_of(solved, "Results", kind), [*mixed, solved])


class FitClusters(_Fit):
    """Rows in, and one `Clustering` out for each window and pane.

    An element is a dict, a `beam.Row`, a named tuple, a 1-D array, a 2-D block, a sparse matrix,
    or an Arrow table or batch. Blocks are far faster than single rows.

    Args:
        n_clusters: The number of clusters.
        outlier_fraction: The share of the rows to leave out as outliers.
        method: "merge" reads the rows once. "kmeans||" samples its seeds in rounds, and needs
            bounded input.
        seed: Makes the result repeatable, if the runner bundles and merges in one order.
        size: The most representatives in a summary.
        features: The columns to use, in order; for arrays, their names.
        n_threads: For each summary. The default is one for each core.
        metric: "euclidean", or "cosine" to cluster the rows' directions.
    """

    _keyed = False


class FitClustersPerKey(_Fit):
    """`(key, element)` pairs in, and a `(key, Clustering)` out for each key, window and pane.

    The elements and the arguments are those of `FitClusters`.
    """

    _keyed = True


def merged_tallies(rows: Any, recipe: Recipe, method: str, keyed: bool) -> tuple[Any, list[Any]]:
    """One `(key, Tally)` for each key and pane, and the collections that hold the rejects."""
    if method == "kmeans||":
        return oversampled_tallies(rows, recipe, keyed)
    tallies, mixed = tallies_of(rows, recipe, keyed, "Coordinate")
    return tallies, [mixed]


def _solve(pair: tuple[Hashable, Tally], keyed: bool) -> Iterator[Any]:
    key, tally = pair
    summariser, rejects = tally.settled()
    yield (key, summariser.solve()) if keyed else summariser.solve()
    yield from (reject._replace(key=key).counted() for reject in rejects)

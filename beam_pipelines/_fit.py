"""The transforms that fit clusters."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam

from trimstream.core import Clustering

from ._elements import checked_features, key_type
from ._kmeans_parallel import oversampled_tallies
from ._recipe import Recipe, own_copy
from ._rejects import WithRejects, reported, results_of
from ._summarise import Tallied, tallies_of
from ._tally import Tally

METHODS = ("merge", "kmeans||")


class _Fit(WithRejects):
    """Summarises the rows, merges the summaries, and solves once for each key and pane."""

    _keyed: bool  # whether the elements, and so the results, come in pairs with a key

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
        scales: Mapping[Any, float] | str | None = None,
        missing: str | None = None,
    ) -> None:
        super().__init__()
        if method not in METHODS:
            raise ValueError(f"method must be 'merge' or 'kmeans||', not {method!r}")
        self._method = method
        recipe = Recipe(
            n_clusters=n_clusters,
            outlier_fraction=outlier_fraction,
            size=size,
            seed=seed,
            n_threads=n_threads,
            features=checked_features(features),
            metric=metric,
            scales=own_copy(scales),
            missing=missing,
        )
        recipe.check()
        self._recipe = recipe

    def display_data(self) -> dict[str, Any]:
        return {**self._recipe.display_data(), "method": self._method}

    def expand(self, rows: beam.PCollection) -> Any:
        tallied = merged_tallies(rows, self._recipe, self._method, self._keyed)
        solved = tallied.tallies | "Solve" >> beam.FlatMap(_solve, self._keyed)
        result_type: Any = Clustering
        if self._keyed:
            result_type = beam.typehints.Tuple[key_type(rows), Clustering]
        results = results_of(solved, "Results", result_type)
        return self._outputs(results, [*tallied.mixed, solved])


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
        scales: "auto" to measure each column in a robust unit that comes from the rows, or
            `{feature: unit}`. Centres are still given in the original units.
        missing: "nan" takes NaN and None as gaps. "absent" also takes a key that a row lacks, or a
            column that a table lacks, as a gap.
    """

    _keyed = False


class FitClustersPerKey(_Fit):
    """`(key, element)` pairs in, and a `(key, Clustering)` out for each key, window and pane.

    The elements and the arguments are those of `FitClusters`.
    """

    _keyed = True


def merged_tallies(rows: beam.PCollection, recipe: Recipe, method: str, keyed: bool) -> Tallied:
    """Summarise the rows by one of the `METHODS`."""
    if method == "kmeans||":
        return oversampled_tallies(rows, recipe, keyed)
    return tallies_of(rows, recipe, keyed, "Coordinate")


def _solve(pair: tuple[Hashable, Tally], keyed: bool) -> Iterator[Any]:
    """Yield the clustering, and then the rejects for rows whose shape was not accepted."""
    key, tally = pair
    accumulator, rejects = tally.settled()
    clustering = accumulator.solve()
    if keyed:
        yield key, clustering
    else:
        yield clustering
    for reject in rejects:
        yield reported(reject, key)

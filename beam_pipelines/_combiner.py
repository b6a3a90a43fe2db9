"""The coordinator: it merges the workers' summaries."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import apache_beam as beam

from trimstream.core import Summary
from trimstream.core._seam import Accumulator

from ._audit import LOGGER
from ._elements import ROWS_READ, Reject, Shape
from ._tally import Recipe, Tally


class TallyCombineFn(beam.CombineFn):
    """Merges tallies one by one, so that it never holds more than two."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self._recipe = recipe

    def display_data(self) -> dict[str, Any]:
        return self._recipe.display_data()

    def create_accumulator(self) -> Tally:
        return Tally(self._recipe)

    def add_input(self, accumulator: Tally, element: Any) -> Tally:
        accumulator.merge(element)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Tally]) -> Tally:
        others = iter(accumulators)
        merged = next(others, None) or self.create_accumulator()
        for other in others:
            merged.merge(other)
        return merged

    def compact(self, accumulator: Tally) -> Tally:
        return accumulator.compacted()

    def extract_output(self, accumulator: Tally) -> Any:
        return accumulator.compacted()


class SummaryCombineFn(TallyCombineFn):
    """Combines rows, blocks of rows and `Summary` objects into one `Summary`.

    A combiner has no second output, so bad rows are only counted and logged. `FitClusters` also
    hands them back. The arguments are those of `FitClusters`.

    >>> combiner = SummaryCombineFn(n_clusters=1, outlier_fraction=0.25)
    >>> combiner.apply([{"x": 1}, {"x": 2}, {"x": 3}, {"x": 1e9}]).solve().centers
    array([[2.]])
    """

    def __init__(
        self,
        n_clusters: int,
        outlier_fraction: float = 0.05,
        size: int | None = None,
        seed: int | None = None,
        *,
        features: Sequence[Hashable] | None = None,
        n_threads: int | None = None,
        metric: str = "euclidean",
    ) -> None:
        fields = n_clusters, outlier_fraction, size, seed, n_threads, features
        super().__init__(Recipe.checked(*fields, metric))

    def add_input(self, accumulator: Tally, element: Any) -> Tally:
        if isinstance(element, Summary):
            rows = Accumulator.of(element)
            accumulator.add_summary(rows, _shape_of(rows))
            return accumulator
        before = accumulator.n_rows
        _report(accumulator.add(element))
        ROWS_READ.inc(accumulator.n_rows - before)
        return accumulator

    def extract_output(self, accumulator: Tally) -> Summary:
        summariser, rejects = accumulator.settled()
        _report(rejects)
        summariser.compact()
        return summariser.as_summary(open_ended=all(s is None for s in accumulator.accepted()))


def _shape_of(summary: Accumulator) -> Shape:
    """That of the elements behind it, so that any tree of combiners accepts the same rows."""
    features = summary.features.shown
    if summary.open_ended or not features:
        return None
    positional = isinstance(features, range) or features == tuple(range(len(features)))
    return len(features) if positional else frozenset(features)


def _report(rejects: Sequence[Reject]) -> None:
    if rejects:
        n_rows = sum(reject.counted().n_rows for reject in rejects)
        LOGGER.warning("rejected %d row(s): %s", n_rows, rejects[0].reason)

"""The coordinator: it merges the workers' summaries."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import apache_beam as beam

from trimstream.core import Summary
from trimstream.core._seam import Accumulator

from ._audit import LOGGER
from ._elements import Shape, checked_features
from ._recipe import Recipe, own_copy
from ._rejects import ROWS_READ, ROWS_REJECTED, Reject
from ._tally import Tally


class TallyCombineFn(beam.CombineFn):
    """Merges tallies one by one, so that it never holds more than two.

    What Beam's methods call an accumulator is a `Tally` here.
    """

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
        merged = next(others, None)  # Beam lets a combiner change only the first
        if merged is None:
            return self.create_accumulator()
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
        scales: Mapping[Any, float] | str | None = None,
        missing: str | None = None,
    ) -> None:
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
        super().__init__(recipe)

    def add_input(self, accumulator: Tally, element: Any) -> Tally:
        if isinstance(element, Summary):
            summarised = Accumulator.of(element)
            accumulator.add_summarised(summarised, _shape_of(summarised))
            return accumulator
        n_rows_before = accumulator.n_rows
        rejects = accumulator.add(element)
        _count_and_log(rejects)
        ROWS_READ.inc(accumulator.n_rows - n_rows_before)
        return accumulator

    def extract_output(self, accumulator: Tally) -> Summary:
        merged, rejects = accumulator.settled()
        _count_and_log(rejects)
        merged.compact()
        only_dicts = all(shape is None for shape in accumulator.accepted_shapes())
        return merged.as_summary(open_ended=only_dicts)


def _shape_of(summarised: Accumulator) -> Shape:
    """The shape of the elements behind a summary.

    With it, any tree of combiners accepts the same rows as a single combiner would.
    """
    names = summarised.features.shown
    if summarised.open_ended or not names:
        return None
    named_by_position = isinstance(names, range) or names == tuple(range(len(names)))
    if named_by_position:
        return len(names)
    return frozenset(names)


def _count_and_log(rejects: Sequence[Reject]) -> None:
    if not rejects:
        return
    n_rows = sum(reject.n_rows for reject in rejects)
    ROWS_REJECTED.inc(n_rows)
    LOGGER.warning("rejected %d row(s): %s", n_rows, rejects[0].reason)

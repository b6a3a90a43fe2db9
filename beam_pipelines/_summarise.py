"""Rows become tallies before any shuffle, whether or not the runner lifts combiners."""

from collections.abc import Hashable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from ._combiner import TallyCombineFn
from ._elements import ROWS_READ, is_result, key_type, not_a_pair, results_of
from ._tally import Recipe, Tally

_MAX_TALLIES = 4096
_MAX_VALUES = 2**25
_N_SHARDS = 32


class SummariseAll(beam.DoFn):
    """One tally for each bundle. It asks for no key or window, which halves the cost of a row."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self._recipe = recipe

    def start_bundle(self) -> None:
        self._tally = Tally(self._recipe)  # a retried bundle starts afresh

    def process(self, element: Any) -> Any:
        rejects = self._tally.add(element)
        return [reject.counted() for reject in rejects] if rejects else None

    def finish_bundle(self) -> Iterator[WindowedValue]:
        ROWS_READ.inc(self._tally.n_rows)
        if self._tally.n_rows:
            yield GlobalWindows.windowed_value((None, self._tally.compacted()))
        del self._tally


class SummariseEach(beam.DoFn):
    """One tally for each key and window of a bundle. They leave early if they crowd the memory."""

    def __init__(self, recipe: Recipe, at_once: bool) -> None:
        super().__init__()
        self._recipe, self._at_once = recipe, at_once

    def start_bundle(self) -> None:
        self._open: dict[tuple[Hashable, Any], tuple[Tally, Any]] = {}
        self._n_values = 0

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        if reject := not_a_pair(element):
            ROWS_READ.inc()
            yield reject.counted()
            return
        key, rows = element
        tally = self._tally(key, window, timestamp, self._recipe)
        self._n_values -= tally.n_values
        for reject in tally.add(rows):
            yield reject._replace(key=key).counted()
        yield from self._release_if_crowded(tally)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        while self._open:
            (key, window), (tally, timestamp) = self._open.popitem()
            self._count(tally)
            yield WindowedValue((key, tally.compacted()), timestamp, [window])
        self._n_values = 0

    def _count(self, tally: Tally) -> None:
        ROWS_READ.inc(tally.n_rows)

    def _tally(self, key: Hashable, window: Any, timestamp: Any, recipe: Recipe) -> Tally:
        if (key, window) not in self._open:
            self._open[key, window] = Tally(recipe), timestamp
        return self._open[key, window][0]

    def _release_if_crowded(self, grown: Tally) -> Iterator[WindowedValue]:
        self._n_values += grown.n_values
        if self._at_once or len(self._open) > _MAX_TALLIES or self._n_values > _MAX_VALUES:
            yield from self.finish_bundle()


def tallies_of(rows: beam.PCollection, recipe: Recipe, keyed: bool, label: str) -> tuple[Any, Any]:
    """One `(key, Tally)` for each key and pane, and a collection that holds the rejects.

    Rows without keys get the key None.
    """
    if not keyed and rows.windowing.is_default():
        summarise: beam.DoFn = SummariseAll(recipe)
    else:
        rows = rows if keyed else with_no_key(rows, label)
        # A trigger that counts elements must see one for each of the user's.
        summarise = SummariseEach(recipe, "AfterCount" in repr(rows.windowing.triggerfn))
    mixed = rows | f"{label}: summarise" >> beam.ParDo(summarise)
    return combined(mixed, recipe, label, rows, keyed), mixed


def with_no_key(rows: beam.PCollection, label: str) -> beam.PCollection:
    kind = beam.typehints.Tuple[None, rows.element_type or Any]
    return rows | f"{label}: key" >> beam.Map(lambda row: (None, row)).with_output_types(kind)


def combined(tallies: Any, recipe: Recipe, label: str, rows: Any, keyed: bool) -> beam.PCollection:
    """Merge in two levels, so that no worker gets every tally.

    Only where each window fires once: a second level would count repeated panes twice.
    """
    windowing, key = rows.windowing, key_type(rows) if keyed else Any
    pair, sharded = (
        beam.typehints.Tuple[own, Tally] for own in (key, beam.typehints.Tuple[key, int])
    )
    once = rows.is_bounded and isinstance(windowing.triggerfn, DefaultTrigger)
    if once and not windowing.windowfn.is_merging():
        tallies = (
            tallies
            | f"{label}: shard" >> beam.FlatMap(_sharded).with_output_types(sharded)
            | f"{label}: merge shards" >> beam.CombinePerKey(TallyCombineFn(recipe))
            | f"{label}: unshard" >> beam.MapTuple(_unsharded).with_output_types(pair)
        )
    else:
        tallies = results_of(tallies, f"{label}: results", pair)
    if rows.is_bounded and windowing.is_default() and not keyed:  # a result even for no rows
        empty = rows.pipeline | f"{label}: no rows" >> beam.Create([(None, Tally(recipe))])
        tallies = (tallies, empty) | f"{label}: at least one" >> beam.Flatten()
    return tallies | f"{label}: merge" >> beam.CombinePerKey(TallyCombineFn(recipe))


def _unsharded(key: Any, tally: Any) -> Any:
    return key[0], tally


def _sharded(value: Any) -> Iterator[Any]:
    """By content, so that a rerun groups the tallies alike."""
    if is_result(value):
        key, tally = value
        yield (key, tally.fingerprint() % _N_SHARDS), tally

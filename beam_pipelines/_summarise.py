"""Rows become tallies before any shuffle, whether or not the runner lifts combiners.

Dataflow matches the steps of a running job by their labels when it is updated. So no label in this
package may change, and neither may the type of what a step shuffles.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from ._combiner import TallyCombineFn
from ._elements import is_pair, key_type
from ._recipe import Recipe
from ._rejects import ROWS_READ, is_result, not_a_pair, reported, results_of
from ._tally import Tally

# Past either of these, a worker sends on all its tallies before the bundle ends. Higher limits take
# more memory. Lower ones send more tallies of fewer rows each, so the shuffle grows.
_MAX_TALLIES = 4096
_MAX_VALUES = 2**25  # 256 MiB of doubles
# The first level of merging has this many groups, and the second merges their results. The two
# levels share the work evenly when it is the square root of the number of tallies, so this suits
# about a thousand.
_N_SHARDS = 32


class Tallied(NamedTuple):
    """What comes of summarising a collection of rows."""

    tallies: beam.PCollection  # one `(key, Tally)` for each key and pane
    mixed: list[beam.PCollection]  # the collections that hold the rejects, among other things


class SummariseAll(beam.DoFn):
    """One tally for each bundle. It asks for no key or window, which halves the cost of a row."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self._recipe = recipe

    def start_bundle(self) -> None:
        self._tally = Tally(self._recipe)  # a retried bundle starts afresh

    def process(self, element: Any) -> Any:
        rejects = self._tally.add(element)
        if not rejects:
            return None  # for Beam, this is quicker than an empty list or a generator
        return [reject.counted() for reject in rejects]

    def finish_bundle(self) -> Iterator[WindowedValue]:
        ROWS_READ.inc(self._tally.n_rows)
        if self._tally.n_rows:
            yield GlobalWindows.windowed_value((None, self._tally.compacted()))
        del self._tally


class _Held(NamedTuple):
    """A tally that is still taking rows."""

    tally: Tally
    timestamp: Any  # of its first element, which it leaves with


class SummariseEach(beam.DoFn):
    """One tally for each key and window of a bundle. They leave early if they crowd the memory.

    With `at_once`, each element leaves as a tally of its own.
    """

    def __init__(self, recipe: Recipe, at_once: bool) -> None:
        super().__init__()
        self._recipe = recipe
        self._at_once = at_once

    def start_bundle(self) -> None:
        self._held: dict[tuple[Hashable, Any], _Held] = {}  # by key and window
        self._n_values = 0  # in all of those

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        if not is_pair(element):
            ROWS_READ.inc()
            yield not_a_pair(element).counted()
            return
        key, rows = element
        tally = self._tally_for(key, window, timestamp, self._recipe)
        n_values_before = tally.n_values
        for reject in tally.add(rows):
            yield reported(reject, key)
        self._n_values += tally.n_values - n_values_before
        if self._must_release():
            yield from self._release()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        yield from self._release()

    def _tally_for(self, key: Hashable, window: Any, timestamp: Any, recipe: Recipe) -> Tally:
        if (key, window) not in self._held:
            self._held[key, window] = _Held(Tally(recipe), timestamp)
        return self._held[key, window].tally

    def _must_release(self) -> bool:
        return self._at_once or len(self._held) > _MAX_TALLIES or self._n_values > _MAX_VALUES

    def _release(self) -> Iterator[WindowedValue]:
        """Send on every tally, each in its own window."""
        while self._held:
            (key, window), held = self._held.popitem()
            self._count_rows(held.tally)
            yield WindowedValue((key, held.tally.compacted()), held.timestamp, [window])
        self._n_values = 0

    def _count_rows(self, tally: Tally) -> None:
        ROWS_READ.inc(tally.n_rows)


def tallies_of(rows: beam.PCollection, recipe: Recipe, keyed: bool, label: str) -> Tallied:
    """Summarise the rows in one pass, and merge the tallies. Rows without keys get the key None."""
    summarise: beam.DoFn
    if not keyed and rows.windowing.is_default():
        summarise = SummariseAll(recipe)
    else:
        if not keyed:
            rows = with_no_key(rows, label)
        # A trigger that counts elements must see one for each of the user's. Its `repr` also shows
        # the triggers that are nested in it.
        counts_elements = "AfterCount" in repr(rows.windowing.triggerfn)
        summarise = SummariseEach(recipe, at_once=counts_elements)
    mixed = rows | f"{label}: summarise" >> beam.ParDo(summarise)
    return Tallied(combined(mixed, recipe, label, rows, keyed), [mixed])


def with_no_key(rows: beam.PCollection, label: str) -> beam.PCollection:
    """Pair each element with the key None."""
    pair_type = beam.typehints.Tuple[None, rows.element_type or Any]
    add_key = beam.Map(lambda row: (None, row)).with_output_types(pair_type)
    return rows | f"{label}: key" >> add_key


def combined(
    mixed: beam.PCollection, recipe: Recipe, label: str, rows: beam.PCollection, keyed: bool
) -> beam.PCollection:
    """Merge the workers' tallies of `rows` into one for each key and pane.

    Where it can, it merges in two levels, so that no worker gets every tally.
    """
    key_hint = key_type(rows) if keyed else Any
    if _fires_once(rows):
        tallies = _merged_in_shards(mixed, recipe, label, key_hint)
    else:  # a second level would count the rows of repeated panes twice
        tallies = results_of(mixed, f"{label}: results", beam.typehints.Tuple[key_hint, Tally])
    if rows.is_bounded and rows.windowing.is_default() and not keyed:
        # An empty tally makes sure of a result, even if there are no rows.
        empty = rows.pipeline | f"{label}: no rows" >> beam.Create([(None, Tally(recipe))])
        tallies = (tallies, empty) | f"{label}: at least one" >> beam.Flatten()
    return tallies | f"{label}: merge" >> beam.CombinePerKey(TallyCombineFn(recipe))


def _fires_once(rows: beam.PCollection) -> bool:
    """Whether each window is fixed from the start, and has a single pane."""
    windowing = rows.windowing
    if not rows.is_bounded or windowing.windowfn.is_merging():
        return False
    return isinstance(windowing.triggerfn, DefaultTrigger)


def _merged_in_shards(
    mixed: beam.PCollection, recipe: Recipe, label: str, key_hint: Any
) -> beam.PCollection:
    """The first level of merging, which leaves at most `_N_SHARDS` tallies for each key."""
    pair_type = beam.typehints.Tuple[key_hint, Tally]
    sharded_type = beam.typehints.Tuple[beam.typehints.Tuple[key_hint, int], Tally]
    return (
        mixed
        | f"{label}: shard" >> beam.FlatMap(_sharded).with_output_types(sharded_type)
        | f"{label}: merge shards" >> beam.CombinePerKey(TallyCombineFn(recipe))
        | f"{label}: unshard" >> beam.MapTuple(_unsharded).with_output_types(pair_type)
    )


def _sharded(value: Any) -> Iterator[Any]:
    """Add a shard to the key of a tally, and drop a reject."""
    if is_result(value):
        key, tally = value
        shard = tally.fingerprint() % _N_SHARDS  # by content, so that a rerun groups them alike
        yield (key, shard), tally


def _unsharded(key_and_shard: Any, tally: Any) -> Any:
    key, _ = key_and_shard
    return key, tally

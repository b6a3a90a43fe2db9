"""k-means‖ with penalties (Algorithm 6), as sampling rounds with side inputs.

A first pass with a small summary finds the features and the bad rows, and draws a pilot sample.
Each round is then one pass that adds seeds. A last pass summarises around the seeds.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.pvalue import AsDict

from trimstream.core._seam import Array, Batch, Oversampling

from ._elements import Shape, count_rows, is_pair, parse
from ._recipe import Recipe
from ._rejects import is_result, reported
from ._summarise import SummariseEach, Tallied, combined, tallies_of, with_no_key
from ._tally import Tally

# Single rows are gathered into blocks of this many. Longer blocks spread the fixed cost of an
# element over more rows in every round, but a worker holds the rows while it gathers them.
_BLOCK_ROWS = 8192
# The size of the first pass's summary. Its sample goes to every worker in every round, and has only
# to give one seed and a rough radius. A smaller one makes that radius, and so Θ, noisier.
_PILOT_SIZE = 512


class _Progress(NamedTuple):
    """What every worker knows of one key."""

    shapes: list[Shape]  # those that the first pass accepted
    sampling: Oversampling


ProgressByKey = dict[Hashable, _Progress]  # a key with no good rows is absent


def oversampled_tallies(rows: beam.PCollection, recipe: Recipe, keyed: bool) -> Tallied:
    """Sample seeds in rounds, and summarise the rows of each key and window around them."""
    if not rows.is_bounded or rows.windowing.windowfn.is_merging():
        raise ValueError('method="kmeans||" needs bounded input, in windows that do not merge')
    pilot_recipe = recipe._replace(n_clusters=1, size=_PILOT_SIZE)
    pilots = tallies_of(rows, pilot_recipe, keyed, "Pilot")
    started = pilots.tallies | "Open" >> beam.FlatMap(_start, recipe.n_clusters)
    progress = started | "Opened" >> beam.Filter(is_result)

    pairs = rows if keyed else with_no_key(rows, "Rounds")
    blocks = (
        pairs
        | "Gather" >> beam.BatchElements(_BLOCK_ROWS, _BLOCK_ROWS, element_size_fn=_n_rows)
        | "Line up" >> beam.FlatMap(_clean_blocks, recipe, AsDict(progress))
    )
    for number in range(1, Oversampling.n_rounds + 1):
        progress = _after_round(number, blocks, progress, recipe.n_clusters)

    summarise = _SummariseAround(recipe, at_once=False)
    worker_tallies = blocks | "Summarise" >> beam.ParDo(summarise, AsDict(progress))
    tallies = combined(worker_tallies, recipe, "Coordinate", rows, keyed)
    return Tallied(tallies, [*pilots.mixed, started])


def _after_round(
    number: int, blocks: beam.PCollection, progress: beam.PCollection, n_clusters: int
) -> beam.PCollection:
    """Add the steps of one round, and return the progress of each key after it."""
    return (
        blocks
        | f"Round {number}: bid" >> beam.Map(_offer, AsDict(progress), number)
        | f"Round {number}: choose" >> beam.CombinePerKey(Oversampling.merge_offers, n_clusters)
        | f"Round {number}: add seeds" >> beam.Map(_add_seeds, AsDict(progress))
    )


def _start(pair: tuple[Hashable, Tally], n_clusters: int) -> Iterator[Any]:
    """Yield the rejects for shapes that were not accepted, and the key's first progress."""
    key, pilot_tally = pair
    pilot, rejects = pilot_tally.settled()
    for reject in rejects:
        yield reported(reject, key)
    if pilot.weight > 0:
        sampling = Oversampling.from_pilot(pilot, n_clusters)
        yield key, _Progress(pilot_tally.accepted_shapes(), sampling)


def _n_rows(pair: Any) -> int:
    if not is_pair(pair):
        return 1
    _, element = pair
    return count_rows(element)


def _clean_blocks(
    pairs: Any, recipe: Recipe, progress: ProgressByKey
) -> Iterator[tuple[Hashable, Array]]:
    """The good rows, in the order of their key's features. The first pass reported the others."""
    for key, batch in _accepted_batches(pairs, recipe, progress):
        block = progress[key].sampling.good_rows(batch)
        if len(block):
            yield key, block


def _accepted_batches(
    pairs: Any, recipe: Recipe, progress: ProgressByKey
) -> list[tuple[Hashable, Batch]]:
    """The blocks that have an accepted shape, and then one batch of each key's single rows."""
    batches = []
    single_rows = defaultdict(list)
    for key, element in filter(is_pair, pairs):
        try:
            rows, shape = parse(element, recipe.features, recipe.missing)
            accepted = key in progress and recipe.held_shape(shape) in progress[key].shapes
        except (ValueError, TypeError):
            continue
        if not accepted:
            continue
        if isinstance(rows, Batch):
            batches.append((key, rows))
        elif progress[key].sampling.knows(rows):  # otherwise the first pass did not learn it
            single_rows[key].append(rows)
    for key, rows_of_key in single_rows.items():
        batches.append((key, progress[key].sampling.batch_of(rows_of_key)))
    return batches


def _offer(pair: tuple[Hashable, Array], progress: ProgressByKey, round_number: int) -> Any:
    key, block = pair
    return key, progress[key].sampling.offer(block, round_number)


def _add_seeds(pair: tuple[Hashable, Any], progress: ProgressByKey) -> Any:
    key, all_offers = pair
    before = progress[key]
    return key, before._replace(sampling=before.sampling.after(all_offers))


class _SummariseAround(SummariseEach):
    """The last pass, which summarises each key's clean blocks around that key's seeds."""

    def process(  # type: ignore[override]
        self,
        element: tuple[Hashable, Array],
        progress: ProgressByKey,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        key, block = element
        sampling = progress[key].sampling
        recipe = self._recipe._replace(features=sampling.names)
        tally = self._tally_for(key, window, timestamp, recipe)
        tally.seeds = sampling.held_seeds
        n_values_before = tally.n_values
        tally.add_batch(Batch(block, sampling.names), shape=frozenset(sampling.names))
        self._n_values += tally.n_values - n_values_before
        if self._must_release():
            yield from self._release()

    def _count_rows(self, tally: Tally) -> None:
        """The first pass has counted these rows."""

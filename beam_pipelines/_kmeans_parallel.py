"""k-means‖ with penalties (Algorithm 6), as sampling rounds with side inputs.

A first pass with a small summary finds the features and the bad rows, and draws a pilot sample.
The pilot gives the first seed, and each round's Θ. A last pass summarises around the seeds.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.pvalue import AsDict

from trimstream.core._seam import (
    N_ROUNDS,
    Array,
    Batch,
    Features,
    Names,
    Offer,
    Round,
    as_floats,
    good_rows,
)

from ._elements import Shape, count_rows, is_result, not_a_pair, parse
from ._summarise import SummariseEach, combined, tallies_of, with_no_key
from ._tally import Recipe, Tally

_BATCH_ROWS = 8192
_PILOT_SIZE = 512


class _Progress(NamedTuple):
    """What every worker knows of one key."""

    features: Features
    shapes: list[Shape]
    round: Round


Rounds = dict[Hashable, _Progress]


def oversampled_tallies(rows: beam.PCollection, recipe: Recipe, keyed: bool) -> tuple[Any, Any]:
    """One `(key, Tally)` for each key and window, and the collections that hold the rejects."""
    if not rows.is_bounded or rows.windowing.windowfn.is_merging():
        raise ValueError('method="kmeans||" needs bounded input, in windows that do not merge')
    small = recipe._replace(n_clusters=1, size=_PILOT_SIZE)
    pilots, mixed = tallies_of(rows, small, keyed, "Pilot")
    opened = pilots | "Open" >> beam.FlatMapTuple(_open)
    rounds, factor = opened | "Opened" >> beam.Filter(is_result), 2 * recipe.n_clusters
    blocks = (
        (rows if keyed else with_no_key(rows, "Rounds"))
        | "Gather" >> beam.BatchElements(_BATCH_ROWS, _BATCH_ROWS, element_size_fn=_size)
        | "Line up" >> beam.FlatMap(_clean_blocks, recipe.features, AsDict(rounds))
    )
    for number in range(1, N_ROUNDS + 1):
        offers = (
            blocks
            | f"Round {number}: bid" >> beam.Map(_offer, AsDict(rounds), factor, number)
            | f"Round {number}: choose" >> beam.CombinePerKey(Offer.merged, factor)
        )
        rounds = offers | f"Round {number}: add seeds" >> beam.Map(_advance, AsDict(rounds))
    tallies = blocks | "Summarise" >> beam.ParDo(_SummariseAround(recipe, False), AsDict(rounds))
    return combined(tallies, recipe, "Coordinate", rows, keyed), [mixed, opened]


def _open(key: Hashable, tally: Tally) -> Iterator[Any]:
    summariser, rejects = tally.settled()
    yield from (reject._replace(key=key).counted() for reject in rejects)
    if summariser.weight:
        features, first = summariser.first_round()
        yield key, _Progress(features, tally.accepted(), first)


def _size(element: Any) -> int:
    return 1 if not_a_pair(element) else count_rows(element[1])


def _clean_blocks(
    elements: Any, features: Names | None, rounds: Rounds
) -> Iterator[tuple[Hashable, Array]]:
    """The good rows, in the order of their key's features. The first pass reported the others."""
    singles, batches = defaultdict(list), []
    for key, element in (pair for pair in elements if not not_a_pair(pair)):
        with suppress(ValueError, TypeError):
            rows, shape = parse(element, features)
            if key in rounds and shape in rounds[key].shapes:
                if isinstance(rows, Batch):
                    batches.append((key, rows))
                elif rows.keys() <= rounds[key].features.columns.keys():
                    singles[key].append(rows)
    for key, group in singles.items():
        names = rounds[key].features.names
        values = np.fromiter((row.get(name, 0) for row in group for name in names), object)
        batches.append((key, Batch(as_floats(values).reshape(len(group), -1), names)))
    for key, batch in batches:
        if len(matrix := good_rows(batch, rounds[key].features)):
            yield key, matrix


def _offer(block: tuple[Hashable, Array], rounds: Rounds, factor: int, number: int) -> Any:
    key, rows = block
    return key, rounds[key].round.offer(rows, factor, number)


def _advance(chosen: tuple[Hashable, Offer], rounds: Rounds) -> Any:
    key, offer = chosen
    return key, rounds[key]._replace(round=rounds[key].round.with_seeds(offer.rows))


class _SummariseAround(SummariseEach):
    def process(  # type: ignore[override]
        self,
        element: tuple[Hashable, Array],
        rounds: Rounds,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        key, rows = element
        state, names = rounds[key], rounds[key].features.names
        tally = self._tally(key, window, timestamp, self._recipe._replace(features=names))
        tally.seeds = state.round.seeds
        self._n_values -= tally.n_values
        tally.add_batch(Batch(rows, names), frozenset(names))
        yield from self._release_if_crowded(tally)

    def _count(self, tally: Tally) -> None:
        """The first pass has counted these rows."""

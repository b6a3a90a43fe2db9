"""What a worker knows of one key and window: a summary for each shape of element that it met."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from trimstream.core import Summary
from trimstream.core._checks import mismatch
from trimstream.core._jit import Array
from trimstream.streaming._batches import Batch
from trimstream.streaming._feed import Feed
from trimstream.streaming._rows import naturally_sorted

from ._elements import Features, Reject, Shape, bad_rows, count_rows, parse


class Recipe(NamedTuple):
    """How every worker sets up its summaries."""

    n_clusters: int
    outlier_fraction: float
    size: int | None
    seed: int | None
    n_threads: int | None
    features: Features | None

    def summary(self) -> Summary:
        return Summary(*self[:4], n_threads=self.n_threads)


class Tally:
    """No worker can tell which shape is the right one, so the coordinator settles that."""

    def __init__(self, recipe: Recipe, seeds: Array | None = None) -> None:
        self.recipe, self.seeds = recipe, seeds
        self.feeds: dict[Shape, Feed] = {}
        self.n_rows = 0  # good or bad
        # Short cuts past `parse`, for rows like the last ones.
        self._for_dicts: Feed | None = None
        self._for_arrays: Feed | None = None

    def add(self, element: Any) -> Sequence[Reject]:
        """Add the good rows of an element, and return the bad ones."""
        try:
            if type(element) is dict and self._for_dicts:
                self._for_dicts.add_one(element)
            elif not (
                type(element) is np.ndarray
                and self._for_arrays
                and self._for_arrays.add_if_plain(element)
            ):
                rows, shape = parse(element, self.recipe.features)
                if isinstance(rows, Batch):
                    return self.add_batch(rows, shape)
                feed = self._feed(shape)
                feed.add_one(rows)
                self._remember(feed, shape)
        except (ValueError, TypeError) as error:
            self.n_rows += count_rows(element)
            return [Reject(element, str(error), count_rows(element))]
        self.n_rows += 1
        return ()

    def add_batch(self, batch: Batch, shape: Shape) -> list[Reject]:
        feed, rejects = self._feed(shape), []
        try:
            feed.add_many(batch, None, self.seeds)
        except ValueError:  # nothing was added
            rejects = bad_rows(batch)
            feed.add_many(batch.only(batch.valid_rows()), None, self.seeds)
        self.n_rows += len(batch.matrix)
        return rejects

    def add_summary(self, summary: Summary, shape: Shape) -> None:
        self._feed(shape).merge(summary)

    def merge(self, other: Tally) -> None:
        for shape, feed in other.feeds.items():
            self.add_summary(feed.summary, shape)

    def compacted(self) -> Tally:
        """Ready to travel, in no more than a summary's cap."""
        for feed in self.feeds.values():
            feed.summary._compact(self.seeds)
        self.seeds = None
        return self

    @property
    def n_values(self) -> int:
        """About how many numbers this holds in memory."""
        return sum(min(self.n_rows * len(f.packer.features), 2**23) for f in self.feeds.values())

    def fingerprint(self) -> int:
        """A hash of a few of its rows."""
        summaries = [feed.summary for feed in self.feeds.values()]
        parts = [s._buffer.contents()[0] for s in summaries]
        parts += [b.points.rows for s in summaries for b in s._history.flattened().blocks]
        return zlib.crc32(b"".join(rows[:4].tobytes() for rows in parts))

    def accepted(self) -> list[Shape]:
        """The shape with the most rows, and any other that fits it."""
        if not self.feeds:
            return []
        summaries = {shape: feed.summary for shape, feed in self.feeds.items()}
        first, *others = sorted(summaries, key=lambda s: (-summaries[s].total_weight, repr(s)))
        shapes, features = [first], set(summaries[first].features)
        fixed = first is not None
        for shape in others:
            own = set(summaries[shape].features)
            if own == features or (own & features and (shape is None or not fixed)):
                shapes.append(shape)
                fixed |= shape is not None
        return shapes

    def settled(self) -> tuple[Summary, list[Reject]]:
        """One summary of the accepted shapes, and rejects for the rows of the others."""
        shapes, summary = self.accepted(), self.recipe.summary()
        if self.recipe.features or (shapes and shapes[0] is None):
            met = {feature for shape in shapes for feature in self.feeds[shape].summary.features}
            summary._widen(self.recipe.features or naturally_sorted(met))
        for shape in shapes:
            summary._merge(self.feeds[shape].summary)
        misfits = (feed.summary for shape, feed in self.feeds.items() if shape not in shapes)
        return summary, [reject for misfit in misfits for reject in _rejects(misfit, summary)]

    def _remember(self, feed: Feed, shape: Shape) -> None:
        if shape is None and self.recipe.features is None:
            self._for_dicts = feed
        else:
            self._for_arrays = feed

    def _feed(self, shape: Shape) -> Feed:
        if shape not in self.feeds:
            summary = self.recipe.summary()
            summary._widen(self.recipe.features or ())
            self.feeds[shape] = Feed(summary)
        return self.feeds[shape]


def _rejects(misfit: Summary, accepted: Summary) -> Iterator[Reject]:
    """The rows themselves while they are few, and otherwise their summary."""
    if not misfit.total_weight:
        return
    reason, evidence = mismatch(accepted.features, misfit.features), misfit._evidence()
    if evidence.reach:
        yield Reject(misfit, reason, round(misfit.total_weight))
        return
    for row in evidence.representatives.rows.tolist():
        yield Reject(dict(zip(misfit.features, row, strict=True)), reason)

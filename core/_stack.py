"""Guha's merge-and-reduce: summaries of chunks stack up, and are reduced again under a fixed cap.

Everything here is immutable, so a read or a failed batch cannot disturb a summary.
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

import numpy as np

from ._bulk import Seeds
from ._jit import Array
from ._points import Points
from ._reduction import Quota, reduce
from ._sample import Sample
from ._settings import Limits

Weighted = TypeVar("Weighted", Points, Sample)

# Decayed this far below the heaviest, a point can no longer change a sum.
_NEGLIGIBLE = 2.0**-60


class Block(NamedTuple):
    points: Points
    level: int = 0  # how many reductions lie behind it; 0 for raw rows
    reach: float = 0.0  # no row is farther than this from its representative


class Pane(NamedTuple):
    """The summary of a stretch of the stream. A window has several, any other summary has one."""

    blocks: tuple[Block, ...] = ()
    samples: tuple[Sample, ...] = ()

    @classmethod
    def whole(cls, rows: Points) -> Pane:
        return cls((Block(rows),), (Sample.whole(rows),))

    @classmethod
    def reduced(
        cls, rows: Points, seeds: Seeds, quota: Quota, n_sampled: int, rng: np.random.Generator
    ) -> Pane:
        points, reach, labels, distances = reduce(rows, seeds, quota, rng)
        return cls(
            (Block(points, 1, reach),), (Sample.drawn(rows, labels, distances, n_sampled, rng),)
        )

    @property
    def size(self) -> int:
        return sum(block.points.size for block in self.blocks)

    @property
    def weight(self) -> float:
        return sum(block.points.weight for block in self.blocks)

    def joined(self, other: Pane) -> Pane:
        return Pane(self.blocks + other.blocks, self.samples + other.samples)

    def within(self, limits: Limits, width: int, rng: np.random.Generator) -> Pane:
        """The same weight, in no more room than the limits allow."""
        pane = self
        while pane.size > limits.size:
            pane = pane._replace(blocks=_reduce_lowest(pane.blocks, limits, width, rng))
        if sum(sample.size for sample in pane.samples) > 1.5 * limits.sample:
            pane = pane._replace(samples=(Sample.thinned(pane.samples, width, limits.sample, rng),))
        return pane

    def decayed(self, factor: float, heaviest: float) -> Pane:
        """Every weight times `factor`, without the points that are nothing beside `heaviest`."""
        least = max(_NEGLIGIBLE * heaviest, 1e-300)
        blocks = [b._replace(points=_decayed(b.points, factor, least)) for b in self.blocks]
        samples = [_decayed(sample, factor, least) for sample in self.samples]
        return Pane(tuple(b for b in blocks if b.points.size), tuple(s for s in samples if s.size))

    def with_columns(self, columns: Array, width: int) -> Pane:
        """The same points with their features moved to `columns`, and zeros elsewhere."""
        blocks = (b._replace(points=_moved(b.points, columns, width)) for b in self.blocks)
        return Pane(tuple(blocks), tuple(_moved(s, columns, width) for s in self.samples))


def _reduce_lowest(
    blocks: tuple[Block, ...], limits: Limits, width: int, rng: np.random.Generator
) -> tuple[Block, ...]:
    """Reduce as few levels as will free enough room, so that old rows are seldom moved again."""
    for level in sorted({block.level for block in blocks}):
        lowest = [block for block in blocks if block.level <= level]
        if sum(block.points.size for block in lowest) > limits.size // 2:
            break
    joined, quota = Points.join([block.points for block in lowest], width), limits.of_stack
    points, reach, *_ = reduce(
        joined, Seeds.drawn(joined, quota.near, quota.least, rng), quota, rng
    )
    reduced = Block(points, level + 1, reach + max(block.reach for block in lowest))
    return (*(block for block in blocks if block.level > level), reduced)


def _decayed(part: Weighted, factor: float, least: float) -> Weighted:
    part = part._replace(weights=part.weights * factor)
    alive = part.weights >= least
    return part if alive.all() else type(part)(*(values[alive] for values in part))


def _moved(part: Weighted, columns: Array, width: int) -> Weighted:
    return part._replace(rows=moved(part.rows, columns, width))


def moved(rows: Array, columns: Array, width: int) -> Array:
    """`rows` with its features moved to `columns`, and zeros elsewhere."""
    spread_out = np.zeros((len(rows), width), np.float64 if rows.dtype.kind in "fiub" else object)
    spread_out[:, columns[: rows.shape[1]]] = rows
    return spread_out

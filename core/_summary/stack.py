"""Guha's merge-and-reduce: summaries of chunks stack up, and are reduced again under a fixed cap.

Everything here is immutable, so a read or a failed batch cannot disturb a summary.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .._kernels.jit import Array
from .._solver.points import Points
from .reduction import Quota, reduce
from .sample import Sample
from .seeds import Seeds
from .settings import Limits

Weighted = TypeVar("Weighted", Points, Sample)

# Decayed this far below the heaviest, a point can no longer change a sum.
_NEGLIGIBLE = 2.0**-60


class Layer(NamedTuple):
    points: Points
    level: int = 0  # how many reductions lie behind it; 0 for raw rows
    reach: float = 0.0  # no row is farther than this from its representative


class Pane(NamedTuple):
    """The summary of a stretch of the stream. A window has several, any other summary has one."""

    layers: tuple[Layer, ...] = ()
    samples: tuple[Sample, ...] = ()

    @classmethod
    def whole(cls, rows: Points) -> Pane:
        return cls((Layer(rows),), (Sample.whole(rows),))

    @classmethod
    def reduced(
        cls, rows: Points, seeds: Seeds, quota: Quota, n_sampled: int, rng: np.random.Generator
    ) -> Pane:
        points, reach, labels, distances = reduce(rows, seeds, quota, rng)
        return cls(
            (Layer(points, 1, reach),), (Sample.drawn(rows, labels, distances, n_sampled, rng),)
        )

    @property
    def size(self) -> int:
        return sum(layer.points.size for layer in self.layers)

    @property
    def weight(self) -> float:
        return sum(layer.points.weight for layer in self.layers)

    def joined(self, other: Pane) -> Pane:
        return Pane(self.layers + other.layers, self.samples + other.samples)

    def within(self, limits: Limits, width: int, rng: np.random.Generator) -> Pane:
        """The same weight, in no more room than the limits allow."""
        pane = self
        while pane.size > limits.size:
            pane = pane._replace(layers=_reduce_lowest(pane.layers, limits, width, rng))
        if sum(sample.size for sample in pane.samples) > 1.5 * limits.sample:
            pane = pane._replace(samples=(Sample.thinned(pane.samples, width, limits.sample, rng),))
        return pane

    def decayed(self, factor: float, heaviest: float) -> Pane:
        """Every weight times `factor`, without the points that are nothing beside `heaviest`."""
        least = max(_NEGLIGIBLE * heaviest, 1e-300)
        layers = [b._replace(points=_decayed(b.points, factor, least)) for b in self.layers]
        samples = [_decayed(sample, factor, least) for sample in self.samples]
        return Pane(tuple(b for b in layers if b.points.size), tuple(s for s in samples if s.size))

    def arranged(self, arrange: Callable[[Array], Array]) -> Pane:
        """The same points, with their columns moved."""

        def moved(part: Weighted) -> Weighted:
            return part._replace(rows=arrange(part.rows))

        layers = (layer._replace(points=moved(layer.points)) for layer in self.layers)
        return Pane(tuple(layers), tuple(map(moved, self.samples)))


def _reduce_lowest(
    layers: tuple[Layer, ...], limits: Limits, width: int, rng: np.random.Generator
) -> tuple[Layer, ...]:
    """Reduce as few levels as will free enough room, so that old rows are seldom moved again."""
    for level in sorted({layer.level for layer in layers}):
        lowest = [layer for layer in layers if layer.level <= level]
        if sum(layer.points.size for layer in lowest) > limits.size // 2:
            break
    joined, quota = Points.join([layer.points for layer in lowest], width), limits.of_stack
    points, reach, *_ = reduce(
        joined, Seeds.drawn(joined, quota.near, quota.least, rng), quota, rng
    )
    reduced = Layer(points, level + 1, reach + max(layer.reach for layer in lowest))
    return (*(layer for layer in layers if layer.level > level), reduced)


def _decayed(part: Weighted, factor: float, least: float) -> Weighted:
    part = part._replace(weights=part.weights * factor)
    alive = part.weights >= least
    return part if alive.all() else type(part)(*(values[alive] for values in part))

"""A layer: the summary of some rows, as representatives and a sample. It is immutable."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, frozen
from .._kernels.rows import Coded
from .._solver.points import Points, join_rows
from .reduction import reduced
from .sample import Sample
from .seeds import near_seeds
from .settings import Quota


class Layer(NamedTuple):
    points: Points  # the representatives
    reaches: Array  # for each: none of its rows is farther from it
    sample: Sample
    level: int = 0  # how many reductions lie behind it; at 0 the rows are their own representatives

    @classmethod
    def of_raw(cls, rows: Points) -> Layer:
        rows = Points.raw(frozen(rows.rows.astype(np.float64)), rows.weights.copy())
        return cls(rows, np.zeros(rows.size), Sample.of_raw(rows))

    @classmethod
    def of_chunk(
        cls, rows: Points, seeds: Array, quota: Quota, n_sampled: int, rng: np.random.Generator
    ) -> Layer:
        cells = reduced(rows, seeds, quota, rng)
        return cls(cells.points, cells.reaches, Sample.drawn(rows, cells, n_sampled, rng), 1)

    @classmethod
    def joined(cls, layers: Sequence[Layer], width: int) -> Layer:
        points = Points.join([layer.points for layer in layers], width)
        samples = [layer.sample for layer in layers]
        starts = accumulate((layer.points.size for layer in layers), initial=0)
        rows = Coded(
            join_rows([sample.rows.codes for sample in samples], width, np.int8),
            np.concatenate([sample.rows.steps for sample in samples]),
            np.concatenate(
                [s.rows.owners + start for s, start in zip(samples, starts, strict=False)]
            ),
            points.rows,
        )
        _, weights, tiers, whole = zip(*samples, strict=True)
        sample = Sample(rows, np.concatenate(weights), np.concatenate(tiers), all(whole))
        reaches, level = np.concatenate([x.reaches for x in layers]), max(x.level for x in layers)
        return cls(
            points, reaches, sample if level and sample.size else Sample.of_raw(points), level
        )

    @property
    def sampled(self) -> Points:
        """The sample, with the weight of all the rows."""
        if not self.level:
            return self.points
        weights = self.sample.weights
        return Points.raw(self.sample.rows, weights * (self.points.weight / weights.sum()))

    def reduced(self, quota: Quota, rng: np.random.Generator) -> Layer:
        """The same rows, with fewer representatives."""
        seeds = near_seeds(self.points.take, self.points.weights, quota.near, rng)
        cells = reduced(self.points, seeds.rows, quota, rng)
        anchors, reaches = cells.points.rows, np.zeros(cells.points.size)
        owners = cells.owners(np.arange(self.points.size))
        moves = np.linalg.norm(self.points.rows - anchors[owners], axis=1)
        np.maximum.at(reaches, owners, self.reaches + moves)
        sample = self.sample.around(anchors, owners[self.sample.rows.owners])
        return Layer(cells.points, reaches, sample, self.level + 1)

    def decayed(self, factor: float, least: float) -> Layer:
        """Every weight times `factor`, without the points that then weigh under `least`."""
        points = self.points._replace(weights=self.points.weights * factor)
        sample = self.sample._replace(weights=self.sample.weights * factor)
        alive = points.weights >= least
        held = alive[sample.rows.owners] & (sample.weights >= least)
        if alive.all() and held.all():
            return self._replace(points=points, sample=sample)
        points = points.take(np.flatnonzero(alive))
        sample = sample.only(np.flatnonzero(held), sample.weights[held])
        owners = (alive.cumsum(dtype=np.int32) - 1)[sample.rows.owners]
        rows = replace(sample.rows, owners=owners, anchors=points.rows)
        return Layer(points, self.reaches[alive], sample._replace(rows=rows), self.level)

    def arranged(self, arrange: Callable[[Array], Array]) -> Layer:
        """The same rows, with their columns moved."""
        points = self.points._replace(rows=arrange(self.points.rows))
        rows = replace(self.sample.rows, codes=arrange(self.sample.rows.codes), anchors=points.rows)
        return self._replace(points=points, sample=self.sample._replace(rows=rows))

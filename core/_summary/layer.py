"""A layer: the summary of some rows, as representatives and a sample. It is immutable."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._kernels.forms import Matrix, join_rows, paired_distances
from .._kernels.jit import Array
from .._kernels.rows import doubles
from .._kernels.sparse import Sparse
from .._rows.units import Units
from .._solver.points import Points, draw_evenly
from .limits import Quota
from .reduction import reduced, reduced_in_units
from .sample import Sample
from .seeds import near_seeds

_UNIT_ROWS = 2048


class Layer(NamedTuple):
    points: Points  # the representatives
    reaches: Array  # for each: none of its rows is farther from it
    sample: Sample
    level: int = 0  # how many reductions lie behind it; at 0 the rows are their own representatives

    @classmethod
    def of_raw(cls, rows: Points, standardised: bool = False) -> Layer:
        rows = Points.raw(join_rows([rows.rows]), rows.weights.copy())
        exact = standardised or isinstance(rows.rows, Sparse)
        return cls(rows, np.zeros(rows.size), Sample.of_raw(rows, exact))

    @classmethod
    def of_chunk(
        cls, rows: Points, seeds: Matrix | None, quota: Quota, count: int, rng: np.random.Generator
    ) -> Layer:
        """With `count` sampled rows. Without `seeds`, they are grouped in units of their own."""
        if seeds is None:
            cells = reduced_in_units(rows, units_of(rows, rng), quota, rng)
        else:
            cells = reduced(rows, seeds, quota, rng)
        exact = seeds is None or isinstance(rows.rows, Sparse)
        return cls(cells.points, cells.reaches, Sample.drawn(rows, cells, count, exact, rng), 1)

    @classmethod
    def joined(cls, layers: Sequence[Layer], width: int) -> Layer:
        points = Points.join([layer.points for layer in layers], width)
        codes, steps, owners, weights, tiers, whole = zip(*(x.sample for x in layers), strict=True)
        starts = accumulate((layer.points.size for layer in layers), initial=0)
        owners = tuple(own + start for own, start in zip(owners, starts, strict=False))
        exact, level = layers[0].sample.exact, max(layer.level for layer in layers)
        if level and sum(map(len, weights)):
            parts = map(np.concatenate, (steps, owners, weights, tiers))
            rows = join_rows(codes, width, np.float64 if exact else np.int8)
            sample = Sample._make([rows, *parts, all(whole)])
        else:
            sample = Sample.of_raw(points, exact)
        return cls(points, np.concatenate([layer.reaches for layer in layers]), sample, level)

    @property
    def sampled(self) -> Points:
        """The sample, with the weight of all the rows."""
        if not self.level:
            return self.points
        rows, weights = self.sample.rows(self.points.rows), self.sample.weights
        return Points.raw(rows, weights * (self.points.weight / weights.sum()))

    def reduced(self, quota: Quota, rng: np.random.Generator) -> Layer:
        """The same rows, with fewer representatives."""
        points, reaches = self.points, self.reaches
        if self.sample.exact and not isinstance(points.rows, Sparse):
            cells = reduced_in_units(points, units_of(self.sampled, rng), quota, rng)
        else:
            seeds = near_seeds(points.take, points.weights, quota.n_near_seeds, rng)
            cells = reduced(points, seeds.rows, quota, rng)
        heirs, anchors = cells.owners, cells.points.rows
        farthest = np.zeros(len(anchors))
        np.maximum.at(
            farthest, heirs, reaches + np.sqrt(paired_distances(points.rows, anchors[heirs]))
        )
        sample = self.sample.handed_over(points.rows, anchors, heirs)
        return Layer(cells.points, farthest, sample, self.level + 1)

    def decayed(self, factor: float, least: float) -> Layer:
        """Every weight times `factor`, without the points that then weigh under `least`."""
        points = self.points._replace(weights=self.points.weights * factor)
        sample = self.sample._replace(weights=self.sample.weights * factor)
        alive = points.weights >= least
        held = alive[sample.owners] & (sample.weights >= least)
        if alive.all() and held.all():
            return self._replace(points=points, sample=sample)
        sample = sample.only(np.flatnonzero(held), sample.weights[held])
        sample = sample._replace(owners=(alive.cumsum(dtype=np.int32) - 1)[sample.owners])
        return Layer(points.take(np.flatnonzero(alive)), self.reaches[alive], sample, self.level)

    def arranged(self, arrange: Callable[[Matrix], Matrix]) -> Layer:
        """The same rows, with their columns moved, and perhaps as sparse ones."""
        points, codes = self.points._replace(rows=arrange(self.points.rows)), self.sample.codes
        if isinstance(points.rows, Sparse):
            codes = doubles(self.sample.rows(self.points.rows))
        codes = points.rows if codes is self.points.rows else arrange(codes)
        return self._replace(points=points, sample=self.sample._replace(codes=codes))


def units_of(points: Points, rng: np.random.Generator) -> Units:
    if points.size <= _UNIT_ROWS and points.weights.min() == points.weights.max():
        return Units.of(points.rows)
    return Units.of(points.rows_at(draw_evenly(points.weights, _UNIT_ROWS, rng)))

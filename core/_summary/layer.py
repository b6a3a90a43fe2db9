"""A layer: the summary of some rows, as representatives and a sample. It is immutable."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.forms import Matrix, join_rows, paired_distances
from .._kernels.jit import Array
from .._kernels.rows import doubles
from .._kernels.sparse import Sparse
from .._rows.units import Units
from .._solver.points import Points, draw_evenly
from .limits import Quota
from .reduction import Reduction, reduced, reduced_in_units
from .sample import Sample
from .seeds import near_seeds

# Units come from at most this many rows. Each column of them is sorted twice, and a unit that is
# off by a few hundredths does no harm.
_ROWS_FOR_UNITS = 2048


class Layer(NamedTuple):
    points: Points  # the representatives
    reaches: Array  # for each: none of its rows is farther from it
    sample: Sample
    level: int = 0  # how many reductions lie behind it; at 0 the rows are their own representatives

    @classmethod
    def of_raw(cls, rows: Points, exact_sample: bool = False) -> Layer:
        """The rows as they are, in a copy of the layer's own."""
        rows = Points.raw(join_rows([rows.rows]), rows.weights.copy())
        return cls(rows, np.zeros(rows.size), Sample.of_raw(rows, exact_sample))

    @classmethod
    def of_reduction(
        cls,
        rows: Points,
        reduction: Reduction,
        n_sampled: int,
        exact_sample: bool,
        rng: np.random.Generator,
    ) -> Layer:
        """The representatives that raw rows were reduced to, with about `n_sampled` of the rows."""
        sample = Sample.drawn(rows, reduction, n_sampled, exact_sample, rng)
        return cls(reduction.points, reduction.reaches, sample, level=1)

    @classmethod
    def joined(cls, layers: Sequence[Layer], width: int) -> Layer:
        """All the layers as one, with `width` columns. Nothing is reduced."""
        points = Points.join([layer.points for layer in layers], width)
        reaches = np.concatenate([layer.reaches for layer in layers])
        level = max(layer.level for layer in layers)
        coded = layers[0].sample.coded  # the layers of a summary all store their samples alike
        if level > 0 and any(layer.sample.size for layer in layers):
            sample = _joined_samples(layers, width, coded)
        else:  # the points are the rows themselves, or every sampled row has faded
            sample = Sample.of_raw(points, exact_sample=not coded)
        return cls(points, reaches, sample, level)

    @property
    def sampled(self) -> Points:
        """The sample, with the weight of all the rows."""
        if self.level == 0:
            return self.points
        rows = self.sample.rows(self.points.rows)
        weights = self.sample.weights
        return Points.raw(rows, weights * (self.points.weight / weights.sum()))

    def reduced(self, quota: Quota, auto_units: bool, rng: np.random.Generator) -> Layer:
        """The same rows, with fewer representatives."""
        old = self.points
        if auto_units:
            reduction = reduced_in_units(old, units_of(self.sampled, rng), quota, rng)
        else:
            seeds = near_seeds(old.take, old.weights, quota.n_near_seeds, rng)
            reduction = reduced(old, seeds.rows, quota, rng)
        new = reduction.points
        heirs = reduction.owners

        # A row is no farther from the heir than its old reach, plus the way from there to the heir.
        shifts = np.sqrt(paired_distances(old.rows, new.rows[heirs]))
        reaches = np.zeros(new.size)
        np.maximum.at(reaches, heirs, self.reaches + shifts)

        sample = self.sample.handed_over(old.rows, new.rows, heirs)
        return Layer(new, reaches, sample, self.level + 1)

    def decayed(self, factor: float, least_weight: float) -> Layer:
        """Every weight times `factor`, without whatever then weighs under `least_weight`."""
        points = self.points._replace(weights=self.points.weights * factor)
        sample = self.sample._replace(weights=self.sample.weights * factor)
        points_kept = points.weights >= least_weight
        rows_kept = points_kept[sample.owners] & (sample.weights >= least_weight)
        if points_kept.all() and rows_kept.all():
            return self._replace(points=points, sample=sample)

        points = points.take(np.flatnonzero(points_kept))
        sample = sample.only(np.flatnonzero(rows_kept), sample.weights[rows_kept])
        new_positions = points_kept.cumsum(dtype=np.int32) - 1
        sample = sample._replace(owners=new_positions[sample.owners])
        return Layer(points, self.reaches[points_kept], sample, self.level)

    def arranged(self, arrange: Callable[[Matrix], Matrix]) -> Layer:
        """The same rows, with their columns moved, and perhaps as sparse ones.

        `arrange` also gets the sample's codes. So it may change values only if the sample is exact.
        """
        rows = arrange(self.points.rows)
        codes = self.sample.codes
        if isinstance(rows, Sparse):  # a sparse sample is exact, so a coded one must be decoded
            codes = doubles(self.sample.rows(self.points.rows))
        # A raw layer may have one matrix for both, which is then arranged only once.
        codes = rows if codes is self.points.rows else arrange(codes)
        return self._replace(
            points=self.points._replace(rows=rows), sample=self.sample._replace(codes=codes)
        )


def _joined_samples(layers: Sequence[Layer], width: int, coded: bool) -> Sample:
    """The layers' samples as one, whose owners count through all the layers' representatives."""
    owners = []
    n_earlier = 0
    for layer in layers:
        owners.append(layer.sample.owners + n_earlier)
        n_earlier += layer.points.size
    samples = [layer.sample for layer in layers]
    dtype = np.int8 if coded else np.float64
    return Sample(
        codes=join_rows([sample.codes for sample in samples], width, dtype),
        steps=np.concatenate([sample.steps for sample in samples]),
        owners=np.concatenate(owners),
        weights=np.concatenate([sample.weights for sample in samples]),
        tiers=np.concatenate([sample.tiers for sample in samples]),
        whole=all(sample.whole for sample in samples),
    )


def units_of(points: Points, rng: np.random.Generator) -> Units:
    """The units of dense points. `Units` takes rows of equal weight, so others are drawn from."""
    if points.size <= _ROWS_FOR_UNITS and points.weights.min() == points.weights.max():
        return Units.of(doubles(points.rows), points.weights, 0.25)
    positions = draw_evenly(points.weights, _ROWS_FOR_UNITS, rng)
    return Units.of(points.rows_at(positions), np.ones(len(positions)), 0.25)

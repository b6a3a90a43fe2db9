"""A layer: the summary of some rows, as representatives and a sample. It is immutable."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.forms import Matrix, join_rows, paired_distances
from .._kernels.jit import Array
from .._kernels.rows import doubles
from .._kernels.sparse import Sparse
from .._solver.points import Points
from .cover import Cover
from .limits import Quota
from .reduction import Reduction, reduced, reduced_in_view
from .sample import Sample
from .seeds import near_seeds
from .settings import Settings
from .view import View

# A spread or a reach grows at most this much when the units move, which keeps it finite.
_MOST_STRETCH = 1e6
# With fewer sampled values in a column, some cluster may have none. The representatives miss no
# row, so they then serve as donors too.
_AMPLE_VALUES = 256


class Layer(NamedTuple):
    points: Points  # the representatives
    reaches: Array  # for each: none of its rows is farther from it
    sample: Sample
    level: int = 0  # how many reductions lie behind it; at 0 the rows are their own representatives
    # If its rows were grouped in units of their own: the `Units.lengths` that its spreads and
    # reaches are measured in.
    units: Array | None = None
    cover: Cover | None = None  # with a share of 0, a closer bound on the rows than the reaches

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
        return cls(reduction.points, reduction.reaches, sample, level=1, units=reduction.units)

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
        cover = None
        if any(layer.cover is not None for layer in layers):
            cover = Cover.joined([layer.covers[-1] for layer in layers], width)
        return cls(points, reaches, sample, level, cover=cover)

    @property
    def covers(self) -> list[Cover]:
        """Each bounds all the rows: that of the reaches, and then any closer one."""
        by_reaches = Cover(self.points.rows, self.reaches)
        if self.cover is None:
            return [by_reaches]
        return [by_reaches, self.cover]

    @property
    def sampled(self) -> Points:
        """The sample, with the weight of all the rows."""
        if self.level == 0:
            return self.points
        rows = self.sample.rows(self.points.rows)
        weights = self.sample.weights
        return Points.raw(rows, weights * (self.points.weight / weights.sum()))

    def reduced(self, quota: Quota, view: View, rng: np.random.Generator) -> Layer:
        """The same rows, with fewer representatives. Its spreads must be in the view's units."""
        old = self.points
        if view.changes_rows:
            reduction = reduced_in_view(old, view, quota, rng)
        else:
            seeds = near_seeds(old.take, old.weights, quota.n_near_seeds, rng)
            reduction = reduced(old, seeds.rows, quota, rng)
        new = reduction.points
        heirs = reduction.owners

        # A row is no farther from the heir than its old reach, plus the way from there to the heir.
        shifts = np.sqrt(paired_distances(view.applied(old.rows), view.applied(new.rows)[heirs]))
        reaches = np.zeros(new.size)
        np.maximum.at(reaches, heirs, self.reaches + shifts)

        sample = self.sample.handed_over(old.rows, new.rows, heirs)
        cover = None
        if quota.n_hubs:
            cover = Cover.of_cells(new, heirs, self.covers, quota.n_hubs, view, rng)
        return Layer(new, reaches, sample, self.level + 1, reduction.units, cover)

    def seen_in(self, view: View) -> Layer:
        """The layer as the kernels take it. Its spreads must be in the view's units."""
        if not view.changes_rows:
            return self
        rows = doubles(view.applied(self.points.rows))
        codes = doubles(view.applied(self.sample.codes)) if self.level else rows
        return self._replace(
            points=self.points._replace(rows=rows),
            sample=self.sample._replace(codes=codes),
            cover=None if self.cover is None else self.cover.mapped(view.applied),
        )

    def stretches(self, units: Array) -> tuple[float, float]:
        """The factors on its spreads and on its reaches, if they were measured in `units`.

        A cell is taken to be round in the units that it was made in. The reach stays a bound.
        """
        if self.units is None:
            return 1.0, 1.0
        old = self.units[self.units > 0]
        new = units[: len(self.units)][self.units > 0]
        if not len(old):  # no column varied, so the spreads are 0
            return 1.0, 1.0
        ratios = old / np.maximum(new, old / _MOST_STRETCH)
        ratios[new == 0] = 1.0  # it has stopped varying, and has no unit to compare
        return float(np.square(ratios).mean()), float(ratios.max())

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
        reaches = self.reaches[points_kept]
        cover = None if self.cover is None else self.cover.take(points_kept)
        return self._replace(points=points, reaches=reaches, sample=sample, cover=cover)

    def arranged(self, arrange: Callable[[Matrix], Matrix]) -> Layer:
        """The same rows, with their columns moved, and perhaps as sparse ones."""
        rows = arrange(self.points.rows)
        codes = self.sample.codes
        if isinstance(rows, Sparse):  # a sparse sample is exact, so a coded one must be decoded
            codes = doubles(self.sample.rows(self.points.rows))
        # A raw layer may have one matrix for both, which is then arranged only once.
        codes = rows if codes is self.points.rows else arrange(codes)
        units = None if self.units is None else np.nan_to_num(arrange(self.units[None])[0])
        points = self.points._replace(rows=rows)
        sample = self.sample._replace(codes=codes)
        cover = None
        if self.cover is not None and not isinstance(rows, Sparse):
            cover = self.cover.mapped(arrange)
        return self._replace(points=points, sample=sample, units=units, cover=cover)


def joined_with_view(
    layers: Sequence[Layer], width: int, settings: Settings, rng: np.random.Generator
) -> tuple[Layer, View]:
    """The layers as one, and the view of its sample. Its spreads and reaches are in that view."""
    joined = Layer.joined(layers, width)
    if not settings.has_views:
        return joined, View()
    view = View.of(_evidence(joined, settings), settings, rng)
    units = view.lengths
    if units is None:
        return joined, view
    sizes = [layer.points.size for layer in layers]
    stretches = np.repeat([layer.stretches(units) for layer in layers], sizes, axis=0)
    on_spreads, on_reaches = stretches.T
    points = joined.points._replace(spreads=joined.points.spreads * on_spreads)
    reaches = joined.reaches * on_reaches
    cover = joined.cover
    if cover is not None:
        cover = cover._replace(radii=cover.radii * on_reaches)
    return joined._replace(points=points, reaches=reaches, units=units, cover=cover), view


def _evidence(layer: Layer, settings: Settings) -> Points:
    """The points that a view comes from: the sample, and more where it is thin on a column."""
    sample = layer.sampled
    if not settings.missing or layer.level == 0:
        return sample
    n_gaps = np.count_nonzero(np.isnan(sample.rows), axis=0)
    thin = (n_gaps > 0) & (sample.size - n_gaps < _AMPLE_VALUES)
    have_more = np.flatnonzero((~np.isnan(layer.points.rows[:, thin])).any(axis=1))
    if not len(have_more):
        return sample
    return Points.join([sample, layer.points.take(have_more)], sample.rows.shape[1])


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

"""How rows look to the kernels: with their gaps filled, and perhaps in units of their own.

A summary keeps its rows as they came, since the right units and the best guess for a gap change as
the stream goes on. Each reduction and each solve finds a view of the rows before it, works in that
view, and brings its result back. The model and the detector share this.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .._kernels.rows import doubles
from .._kernels.sums import means
from .._rows.features import Features
from .._rows.units import Units
from .._solver.lloyd import Solution
from .._solver.points import Points, draw_evenly
from .donors import Donors
from .settings import Settings

# Units come from about this many values at most, which takes a few hundredths of a second.
_VALUES_FOR_UNITS = 2**19
# They never come from fewer rows than this, which put a well-behaved column's unit within 2% or so.
# That is also enough for a reduction, whose view decides only which rows share a cell.
_LEAST_ROWS_FOR_UNITS = 2048
# Every row with a gap is measured against every donor. Fewer would fill gaps from rows that are
# less alike, and every cluster needs several. On real streams with outages, a quarter as many cost
# up to three times as much, and more gained nothing. A reduction only groups rows, and takes fewer.
_DONORS_FOR_A_SOLVE = 1024
_DONORS_FOR_A_REDUCTION = 256
_DONORS_FOR_A_CLUSTER = 16
# A column that most rows lack counts once it has this many values. Fewer say little of its unit or
# of its clusters, so rows that have it would be flagged for that alone.
_LEAST_VALUES = 10


class View(NamedTuple):
    """With neither units nor donors, rows are seen as they are."""

    units: Units | None = None
    donors: Donors | None = None
    n_values: Array | None = None  # with donors: how many sampled rows have each column
    scant: Array | None = None  # with donors: whether that is too few to judge rows by

    @classmethod
    def of(cls, sample: Points, settings: Settings, rng: np.random.Generator) -> View:
        """The view that these settings ask for, from a sample of dense rows."""
        width = max(sample.rows.shape[1], 1)
        n_rows = max(_VALUES_FOR_UNITS // width, _LEAST_ROWS_FOR_UNITS)
        return cls._of_part(fair_part(sample, n_rows, rng), _DONORS_FOR_A_SOLVE, settings, rng)

    @classmethod
    def roughly_of(cls, points: Points, settings: Settings, rng: np.random.Generator) -> View:
        """A quicker one, for grouping these points."""
        part = fair_part(points, _LEAST_ROWS_FOR_UNITS, rng)
        return cls._of_part(part, _DONORS_FOR_A_REDUCTION, settings, rng)

    @classmethod
    def _of_part(
        cls, part: Points, n_donors: int, settings: Settings, rng: np.random.Generator
    ) -> View:
        units = Units.of(part.rows, part.weights, settings.wild_share)
        applied_units = units if settings.auto_units else None
        if not settings.missing:
            return cls(applied_units)
        n_values = np.count_nonzero(~np.isnan(part.rows), axis=0)
        scant = n_values < min(_LEAST_VALUES, part.size / 2)
        n_donors = max(n_donors, _DONORS_FOR_A_CLUSTER * settings.n_clusters)
        donor_rows = np.where(scant, np.nan, fair_part(part, n_donors, rng).rows)
        return cls(applied_units, Donors.of(donor_rows, units), n_values, scant)

    @property
    def changes_rows(self) -> bool:
        return self.units is not None or self.donors is not None

    def judged(self, features: Features) -> Features:
        """The features as a judge takes them: without a say for the scant ones."""
        if self.scant is None or not self.scant.any():
            return features
        return replace(features, unjudged=tuple(compress(features.names, self.scant)))

    @property
    def lengths(self) -> Array | None:
        """The unit of each column, if the view has units. See `Units.lengths`."""
        return None if self.units is None else self.units.lengths

    def applied(self, rows: Matrix) -> Matrix:
        if self.donors is not None and has_gaps(rows):
            rows = self.donors.filled(rows)
        if self.units is not None:
            rows = self.units.applied(rows)
        return rows

    @property
    def filling(self) -> View:
        """The view that only fills gaps, and leaves rows in the units that they came in."""
        return View(donors=self.donors)

    def restored(self, centers: Array) -> Array:
        """Places in this view, in the units that the rows came in. They are rounded."""
        if self.units is None:
            return centers
        return np.asarray(self.units.origins + centers * self.units.lengths)

    def restored_exactly(self, solution: Solution, sample: Points) -> Matrix:
        """The centres of a solution on the filled sample, without that rounding.

        Each is put beside the true mean of its rows, just as it stood beside their mean in the
        view. So a cluster of equal rows gets exactly their values.
        """
        assert self.units is not None
        rows = sample.rows
        anchors = self.restored(solution.centers)
        members = np.flatnonzero(solution.kept)
        anchors[solution.labels[members]] = rows[members]
        true_means = means(rows, solution.kept, solution.labels, anchors)
        seen_rows = self.units.applied(rows)
        seen_anchors = doubles(self.units.applied(anchors))
        seen_means = means(seen_rows, solution.kept, solution.labels, seen_anchors)
        return true_means + (solution.centers - seen_means) * self.units.lengths


def fair_part(points: Points, count: int, rng: np.random.Generator) -> Points:
    """At most `count` of the points, in doubles, and weighted to stand for them all.

    Each column has an equal say in the draw, so that a rare or faded one is in the part too.
    """
    rows = points.rows if isinstance(points.rows, np.ndarray) else doubles(points.rows)
    if points.size <= count:
        return points._replace(rows=doubles(rows))
    mass = points.weights
    if has_gaps(rows):
        present = ~np.isnan(rows)
        column_weights = np.einsum("i,ij->j", points.weights, present)
        says = 1 / np.where(column_weights > 0, column_weights, np.inf)
        mass = mass * np.einsum("ij,j->i", present, says)
    drawn, n_draws = np.unique(draw_evenly(mass, count, rng), return_counts=True)
    return Points.raw(doubles(rows[drawn]), n_draws * points.weights[drawn] / mass[drawn])


def has_gaps(rows: Array) -> bool:
    return bool(np.isnan(rows).any())


def centroids(points: Points, owners: Array, n_cells: int) -> Array:
    """The mean of the values that each cell's points have. It has a gap where they all do."""
    if not has_gaps(points.rows):
        # A mean is summed from a nearby anchor, and any one member of its cell will do for that.
        members = np.empty(n_cells, np.intp)
        members[owners] = np.arange(points.size)
        return np.asarray(means(points.rows, points.weights, owners, points.rows_at(members)))
    result = np.full((n_cells, points.rows.shape[1]), np.nan)
    for column, all_values in enumerate(points.rows.T):
        present = np.flatnonzero(~np.isnan(all_values))
        values = all_values[present]
        cells = owners[present]
        weights = points.weights[present]
        anchors = result[:, column]
        anchors[cells] = values
        offsets = np.bincount(cells, weights * (values - anchors[cells]), n_cells)
        cell_weights = np.bincount(cells, weights, n_cells)
        anchors += offsets / np.where(cell_weights > 0, cell_weights, 1.0)
    return result

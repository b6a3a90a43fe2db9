"""Balls that hold every row, for the radius of a model that may leave no row out.

A representative's reach is such a ball, but a poor one. A cell is a ring, so its centroid lies off
the cluster's centre, and its reach runs across the ring. The sum of the two is twice the distance
of the farthest row or more, and it grows with every reduction.

So each cell gets a second ball, around a hub: the centre of its cluster among the representatives
that were made with it. A later solve, or a later reduction, finds a centre close to that hub, and
little is added to the radius. This takes another pass over the rows, so only a share of 0 has it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest
from .._kernels.forms import join_rows, paired_distances
from .._kernels.jit import Array
from .._kernels.rows import doubles
from .._solver.lloyd import Objective
from .._solver.moves import Moves
from .._solver.points import Points
from .view import View, centroids


class Cover(NamedTuple):
    """For each point, a ball that holds all its rows."""

    hubs: Array  # (n, d), held as the points' rows are
    radii: Array  # (n,), not squared, and in the same units as reaches

    @classmethod
    def of_rows(cls, rows: Points) -> Cover:
        """A raw row is its own hub."""
        return cls(rows.rows, np.zeros(rows.size))

    @classmethod
    def of_cells(
        cls,
        cells: Points,
        owners: Array,
        earlier: Sequence[Cover],
        n_hubs: int,
        view: View,
        rng: np.random.Generator,
    ) -> Cover:
        """For the representatives of a reduction. Each earlier cover is of the points that went in.

        `owners` gives the representative of each of those points. The closest cover comes last.
        """
        hubs = _cluster_means(cells, n_hubs, view, rng)
        _inherit_hubs(hubs, owners, earlier[-1])
        targets = doubles(view.applied(hubs))[owners]
        bounds = [
            np.sqrt(paired_distances(view.applied(cover.hubs), targets)) + cover.radii
            for cover in earlier
        ]
        radii = np.zeros(cells.size)
        np.maximum.at(radii, owners, np.min(bounds, axis=0))
        return cls(hubs, radii)

    @classmethod
    def joined(cls, covers: Sequence[Cover], width: int) -> Cover:
        """All the covers as one, with `width` columns."""
        hubs = join_rows([cover.hubs for cover in covers], width)
        return cls(hubs, np.concatenate([cover.radii for cover in covers]))

    def take(self, positions: Array) -> Cover:
        return Cover(self.hubs[positions], self.radii[positions])

    def mapped(self, move: Callable[[Array], Array]) -> Cover:
        """The same balls, once `move` has brought their hubs to other columns or units."""
        return self._replace(hubs=doubles(move(self.hubs)))

    def bounds(self, centers: Array) -> Array:
        """For each ball, a distance from the nearest centre that no row exceeds, not squared."""
        _, distances = nearest(self.hubs, centers)
        return np.asarray(np.sqrt(distances) + self.radii)


def _cluster_means(cells: Points, n_hubs: int, view: View, rng: np.random.Generator) -> Array:
    """For each cell, the mean of its cluster. The clusters are found in the view."""
    seen = cells._replace(rows=doubles(view.applied(cells.rows)))
    objective = Objective(seen, budget=0.0)
    solution = objective.taken(Moves(objective, n_hubs, rng).fresh())
    occupied, labels = np.unique(solution.labels, return_inverse=True)
    return np.asarray(centroids(cells, labels, len(occupied))[labels])


def _inherit_hubs(hubs: Array, owners: Array, earlier: Cover) -> None:
    """Where a cell's points are not just raw rows, overwrite its hub with the mean of theirs.

    A cluster that has several centres is cut differently by each solve, and every move to a new
    hub would add to the radius. Means move less and less.
    """
    balls = np.flatnonzero(earlier.radii)
    if not len(balls):
        return
    heirs, labels = np.unique(owners[balls], return_inverse=True)
    hubs[heirs] = centroids(Points.raw(earlier.hubs[balls]), labels, len(heirs))

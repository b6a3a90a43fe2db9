"""What a worker knows of one key and window: a summary for each shape of element that it met."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from trimstream.core._seam import (
    Accumulator,
    Array,
    Batch,
    LiveClusterer,
    LiveDetector,
    Names,
    Row,
    mismatch,
    naturally_sorted,
)

from ._audit import Audit
from ._elements import Reject, Shape, bad_rows, checked_features, count_rows, parse


class Recipe(NamedTuple):
    """How every worker sets up its summaries."""

    n_clusters: int
    outlier_fraction: float
    size: int | None
    seed: int | None
    n_threads: int | None
    features: Names | None
    metric: str = "euclidean"
    detector: bool = False

    @classmethod
    def checked(cls, *fields: Any) -> Recipe:
        """Fail now, not on a worker."""
        recipe = cls(*fields)._replace(features=checked_features(fields[5]))
        recipe.summariser()
        return recipe

    def summariser(self) -> Accumulator:
        summariser = Accumulator.for_model(
            LiveDetector if self.detector else LiveClusterer,
            n_clusters=self.n_clusters,
            outlier_fraction=self.outlier_fraction,
            size=self.size,
            seed=self.seed,
            n_threads=self.n_threads,
            metric=self.metric,
        )
        summariser.include(self.features or ())
        return summariser

    def display_data(self) -> dict[str, Any]:
        return {name: str(value) for name, value in self._asdict().items()}


class Tally:
    """No worker can tell which shape is the right one, so the coordinator settles that."""

    def __init__(self, recipe: Recipe, seeds: Array | None = None) -> None:
        self.recipe, self.seeds = recipe, seeds
        self.by_shape: dict[Shape, Accumulator] = {}
        self.n_rows = 0  # good or bad
        self.audit = Audit()
        # Short cuts past `parse`, for rows like the last ones.
        self._for_dicts: Accumulator | None = None
        self._for_arrays: Accumulator | None = None

    def add(self, element: Any) -> Sequence[Reject]:
        """Add the good rows of an element, and return the bad ones."""
        try:
            if type(element) is dict and self._for_dicts:
                self._for_dicts.add_row(element)
            elif (
                type(element) is np.ndarray
                and self._for_arrays
                and (packed := self._for_arrays.features.pack_array(element))
            ):
                self._for_arrays.add_packed(packed)
            else:
                rows, shape = parse(element, self.recipe.features)
                if isinstance(rows, Batch):
                    return self.add_batch(rows, shape)
                if self.recipe.features:
                    self.audit.note_picked(element, rows, self.recipe.features)
                self._add_row(rows, shape)
        except (ValueError, TypeError) as error:
            self.n_rows += count_rows(element)
            return self.audit.noted([Reject(element, str(error), count_rows(element))])
        self.n_rows += 1
        return ()

    def add_batch(self, batch: Batch, shape: Shape) -> list[Reject]:
        rejects = []
        if not self._summariser(shape).add_good_rows(batch, self.seeds):
            rejects = self.audit.noted(bad_rows(batch))
        self.audit.note_missing(frozenset())
        self.n_rows += batch.size
        return rejects

    def add_summary(self, summariser: Accumulator, shape: Shape) -> None:
        self._summariser(shape).merge(summariser)

    def merge(self, other: Tally) -> None:
        self.audit.merge(other.audit)
        for shape, summariser in other.by_shape.items():
            self.add_summary(summariser, shape)

    def compacted(self) -> Tally:
        """Ready to travel, in no more than a summary's cap."""
        for summariser in self.by_shape.values():
            summariser.compact(self.seeds)
        self.seeds = None
        return self

    @property
    def n_values(self) -> int:
        """About how many numbers this holds in memory."""
        widths = (128 if s.features.sparse else s.features.width for s in self.by_shape.values())
        return sum(min(self.n_rows * width, 2**23) for width in widths)

    def fingerprint(self) -> int:
        return sum(summariser.fingerprint() for summariser in self.by_shape.values())

    def accepted(self) -> list[Shape]:
        """The shape with the most rows, and any other that fits it."""
        if not self.by_shape:
            return []
        first, *others = sorted(self.by_shape, key=lambda s: (-self.by_shape[s].weight, repr(s)))
        shapes, features = [first], set(self.by_shape[first].names)
        fixed = first is not None
        for shape in others:
            own = set(self.by_shape[shape].names)
            if own == features or (own & features and (shape is None or not fixed)):
                shapes.append(shape)
                fixed |= shape is not None
        return shapes

    def settled(self) -> tuple[Accumulator, list[Reject]]:
        """One summary of the accepted shapes, and rejects for the rows of the others."""
        shapes, merged = self.accepted(), self.recipe.summariser()
        if shapes and shapes[0] is None and not self.by_shape[None].features.sparse:
            met = {name for shape in shapes for name in self.by_shape[shape].features.names}
            merged.include(naturally_sorted(met))
        for shape in shapes:
            merged.merge(self.by_shape[shape])
        self.audit.report(merged.weight)
        misfits = (own for shape, own in self.by_shape.items() if shape not in shapes)
        return merged, [
            reject for own in misfits for reject in _rejects(own, merged.features.names)
        ]

    def _add_row(self, row: Row, shape: Shape) -> None:
        summariser = self._summariser(shape)
        summariser.add_row(row)
        if shape is None and self.recipe.features is None:
            self._for_dicts = summariser
        else:
            self._for_arrays = summariser

    def _summariser(self, shape: Shape) -> Accumulator:
        if shape not in self.by_shape:
            self.by_shape[shape] = self.recipe.summariser()
        return self.by_shape[shape]


def _rejects(misfit: Accumulator, accepted: Names) -> Iterator[Reject]:
    """The rows themselves while they are few, and otherwise their summary."""
    if not misfit.weight:
        return
    reason = mismatch(accepted, misfit.names)
    rows = misfit.raw_rows()
    if rows is None:
        yield Reject(misfit.as_summary(), reason, round(misfit.weight))
    else:
        yield from (Reject(row, reason) for row in rows)

"""What a worker knows of one key and window: a summary for each shape of element that it met."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from trimstream.core._seam import Accumulator, Array, Batch, Names, Row, mismatch, naturally_sorted

from ._audit import Audit, warn_of_misspelt_scales
from ._elements import Shape, count_rows, parse
from ._recipe import Recipe
from ._rejects import Reject, bad_rows

# These two make a rough guess at a tally's memory, which must be quick since each row asks for it.
# If the guess is too high, tallies leave a worker early and the shuffle grows. If it is too low,
# the worker holds more than it means to.
_VALUES_IN_A_SPARSE_ROW = 128  # its width says nothing about its non-zeros
_MAX_VALUES_IN_A_SUMMARY = 2**23  # 64 MiB of doubles; a summary stops growing as rows come


class Tally:
    """The rows that a worker has met, summarised apart for each shape.

    No worker can tell which shape is the right one, since it sees only some of the rows. So all
    shapes travel to the coordinator, and `settled` decides there.
    """

    # If an absent column is a gap, tables are held with the dicts. The features then keep the order
    # of these columns, which are the widest table's. Older pickles rely on this default.
    _table_columns: Names = ()

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.seeds: Array | None = None  # under k-means‖, what blocks are summarised around
        self.by_shape: dict[Shape, Accumulator] = {}
        self.n_rows = 0  # good or bad, that were added here and not by a merge
        self.audit = Audit()
        # Where the last single rows went. One that is like them goes there too, without `parse`.
        self._for_dicts: Accumulator | None = None
        self._for_arrays: Accumulator | None = None

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """A streaming job that is updated keeps its tallies, which an earlier release pickled."""
        self.__dict__.update(attributes)
        for shape, held in self.by_shape.items():
            if not isinstance(held, Accumulator):  # it is a plain summariser
                self.by_shape[shape] = Accumulator(held.state, held.n_threads)
                self._for_dicts = None
                self._for_arrays = None

    def add(self, element: Any) -> Sequence[Reject]:
        """Add the good rows of an element, and return the bad ones."""
        # This runs for every row, so its cases are not split into methods.
        try:
            if type(element) is dict and self._for_dicts is not None:
                self._for_dicts.add_row(element)
            elif (
                type(element) is np.ndarray
                and self._for_arrays is not None
                and (packed := self._for_arrays.features.pack_array(element))
            ):
                self._for_arrays.add_packed(packed)
            else:
                rows, shape = parse(element, self.recipe.features, self.recipe.missing)
                if self.recipe.features:
                    picked = rows.names if isinstance(rows, Batch) else rows
                    self.audit.note_picked(element, picked, self.recipe.features)
                if isinstance(rows, Batch):
                    return self.add_batch(rows, shape)
                self._add_row(rows, shape)
        except (ValueError, TypeError) as error:
            return self._reject_whole(element, str(error))
        self.n_rows += 1
        return ()

    def add_batch(self, batch: Batch, shape: Shape) -> list[Reject]:
        """Add the good rows of a parsed block, and return the bad ones."""
        held_shape = self.recipe.held_shape(shape)
        all_good = self._accumulator_for(held_shape).add_good_rows(batch, self.seeds)
        if held_shape is None:
            self._note_table(batch.names)
        rejects = []
        if not all_good:
            rejects = bad_rows(batch)
            self.audit.note_rejects(rejects)
        self.n_rows += batch.size
        return rejects

    def add_summarised(self, summarised: Accumulator, shape: Shape) -> None:
        """Add rows that were summarised elsewhere, and leave `summarised` untouched."""
        held_shape = self.recipe.held_shape(shape)
        self._accumulator_for(held_shape).merge(summarised)
        if isinstance(shape, frozenset):
            self._note_table(summarised.names)
        features = self.recipe.features
        if features and summarised.weight > 0 and set(features) <= set(summarised.names):
            self.audit.note_missing(frozenset())

    def merge(self, other: Tally) -> None:
        """Add the rows and the audit of `other`, which is left untouched."""
        self.audit.merge(other.audit)
        for shape, accumulator in other.by_shape.items():
            self._accumulator_for(shape).merge(accumulator)
        self._note_table(other._table_columns)

    def compacted(self) -> Tally:
        """Shrink this tally for the shuffle, and return it."""
        for accumulator in self.by_shape.values():
            accumulator.compact(self.seeds)
        self.seeds = None
        return self

    @property
    def n_values(self) -> int:
        """About how many numbers this holds in memory."""
        total = 0
        for accumulator in self.by_shape.values():
            features = accumulator.features
            width = _VALUES_IN_A_SPARSE_ROW if features.sparse else features.width
            total += min(self.n_rows * width, _MAX_VALUES_IN_A_SUMMARY)
        return total

    def fingerprint(self) -> int:
        """A hash of a few of its rows, which is the same on any worker."""
        return sum(accumulator.fingerprint() for accumulator in self.by_shape.values())

    def accepted_shapes(self) -> list[Shape]:
        """The shape with the most rows, and then any other that fits it.

        A shape fits if it has the same features. Dicts have no fixed columns, so they need only
        share a feature with the other side. But they cannot join two different fixed shapes.
        """
        if not self.by_shape:
            return []
        main_shape, *other_shapes = sorted(self.by_shape, key=self._heaviest_first)
        main_names = set(self.by_shape[main_shape].names)
        accepted = [main_shape]
        for shape in other_shapes:
            names = set(self.by_shape[shape].names)
            only_dicts_so_far = accepted == [None]
            may_differ = shape is None or only_dicts_so_far
            overlaps = not names.isdisjoint(main_names)
            if names == main_names or (may_differ and overlaps):
                accepted.append(shape)
        return accepted

    def settled(self) -> tuple[Accumulator, list[Reject]]:
        """One summary of the accepted shapes, and rejects for the rows of the others."""
        accepted = self.accepted_shapes()
        merged = self._merged(accepted)
        self.audit.report(merged.weight, absent_is_gap=self.recipe.missing == "absent")
        if merged.features.scale_of:
            warn_of_misspelt_scales(merged.features.scale_of, merged.names)
        rejects = []
        for shape, accumulator in self.by_shape.items():
            if shape not in accepted:
                rejects += _misfit_rows(accumulator, merged.features.names)
        return merged, rejects

    def _heaviest_first(self, shape: Shape) -> tuple[float, str]:
        """A key for sorting. The text breaks ties, so that the order of arrival does not."""
        return -self.by_shape[shape].weight, repr(shape)

    def _merged(self, shapes: list[Shape]) -> Accumulator:
        """A new summary of the rows of these shapes, of which the first is the main one."""
        merged = self.recipe.new_accumulator()
        mainly_dicts = bool(shapes) and shapes[0] is None
        if mainly_dicts and not self.by_shape[None].features.sparse:
            # The order in which the workers met the keys is chance, so the names are sorted.
            names = {name for shape in shapes for name in self.by_shape[shape].features.names}
            merged.include([name for name in self._table_columns if name in names])
            merged.include(naturally_sorted(names))
        for shape in shapes:
            merged.merge(self.by_shape[shape])
        return merged

    def _add_row(self, row: Row, shape: Shape) -> None:
        """Add a parsed row, and open the short cut for the rows that follow."""
        accumulator = self._accumulator_for(shape)
        accumulator.add_row(row)
        if self.recipe.features is not None:
            # Dicts get no short cut, since their keys must be picked. Arrays get theirs only once
            # the audit has nothing more to learn from them.
            if self.audit.has_seen_every_feature:
                self._for_arrays = accumulator
        elif shape is None:
            self._for_dicts = accumulator
        else:
            self._for_arrays = accumulator

    def _note_table(self, columns: Names) -> None:
        """Keep the widest. The text breaks ties, so that the order of arrival does not."""
        if self.recipe.missing != "absent":
            return
        self._table_columns = max(
            self._table_columns, columns, key=lambda names: (len(names), repr(names))
        )

    def _reject_whole(self, element: Any, reason: str) -> list[Reject]:
        reject = Reject(element, reason, count_rows(element))
        self.n_rows += reject.n_rows
        self.audit.note_rejects([reject])
        return [reject]

    def _accumulator_for(self, shape: Shape) -> Accumulator:
        if shape not in self.by_shape:
            self.by_shape[shape] = self.recipe.new_accumulator()
        return self.by_shape[shape]


def _misfit_rows(misfit: Accumulator, accepted_names: Names) -> list[Reject]:
    """A reject for each row while they are few, and otherwise one that holds their summary."""
    if misfit.weight == 0:
        return []
    reason = mismatch(accepted_names, misfit.names)
    rows = misfit.raw_rows()
    if rows is None:
        return [Reject(misfit.as_summary(), reason, n_rows=round(misfit.weight))]
    return [Reject(row, reason) for row in rows]

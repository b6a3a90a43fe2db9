"""What a worker of a distributed job builds, merges and hands on."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from ._clustering.from_summary import solve
from ._clustering.result import Clustering
from ._kernels.forms import dense
from ._kernels.jit import Array
from ._live.model import LiveModel
from ._live.parameters import Parameters
from ._public_summary import Summary, is_open_ended, summariser_of, summary_around
from ._rows.arrival import Arrival
from ._rows.batch import Batch, Names
from ._rows.features import Entries
from ._rows.values import BadRowError
from ._summary.summariser import Summariser

Model = TypeVar("Model", bound=LiveModel)


class Accumulator(Summariser):
    """A summariser with the whole steps that a worker needs, so that none looks at its state."""

    open_ended = False  # whether it came from a `Summary` of dicts, whose keys may come and go

    @classmethod
    def for_model(cls, kind: type[LiveModel], **parameters: Any) -> Accumulator:
        """An empty one, which a model of that kind and with those parameters could continue."""
        given = Parameters(**parameters)
        empty = Summariser.empty(
            kind.settings_for(given), given.seed, given.n_threads, given.scales
        )
        return cls(empty.state, empty.n_threads)

    @classmethod
    def of(cls, summary: Summary) -> Accumulator:
        """The rows of a user's summary, which stays untouched."""
        copy = summariser_of(summary).copy()
        accumulator = cls(copy.state, copy.n_threads)
        accumulator.open_ended = is_open_ended(summary)
        return accumulator

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the rows alone, without `open_ended`."""
        return Accumulator, (self.state, self.n_threads)

    @property
    def weight(self) -> float:
        """The total weight of its rows."""
        return self.state.weight

    @property
    def names(self) -> Names:
        """The names of all its features, including new ones in rows that are still queued."""
        return self.state.features.names

    def add_good_rows(self, batch: Batch, seeds: Array | None = None) -> bool:
        """Add the good rows, around any `seeds`, and return whether every row was good.

        Rows that come with seeds must all be good, and have just the summary's features.
        """
        if seeds is not None and self.state.buffer.size + batch.size >= self.state.limits.chunk:
            seeds = self._among_rows(seeds, batch)
        try:
            self.add(Arrival.checked(batch), seeds)
        except BadRowError:  # nothing was added
            self.add(Arrival.skipping(batch), seeds)
            return False
        return True

    def compact(self, seeds: Array | None = None) -> None:
        if seeds is not None and self.state.buffer.size > 0:
            seeds = self._among_rows(seeds)
        super().compact(seeds)

    def raw_rows(self) -> list[Entries] | None:
        """Its rows as they came, or None if they are sparse or have been summarised."""
        state = self.state
        snapshot = state.snapshot().raw
        if snapshot.level > 0 or state.features.sparse:
            return None
        rows = dense(state.features.unscaled(snapshot.points.rows)).tolist()
        return [dict(zip(state.features.names, row, strict=True)) for row in rows]

    def solve(self) -> Clustering:
        """Cluster its rows."""
        return solve(self).clustering

    def as_summary(self, open_ended: bool = False) -> Summary:
        """A public summary that shares its rows. An `open_ended` one takes any keys."""
        return summary_around(self, open_ended)

    def as_model(self, kind: type[Model], seed: int | None) -> Model:
        """A model that goes on from these rows. It has yet to solve."""
        parameters = Parameters.behind(self, seed, on_invalid="raise")
        return kind.continuing(self, parameters)

    def _among_rows(self, seeds: Array, batch: Batch | None = None) -> Array:
        """The seeds, moved into the range of the waiting rows and of any that are about to join.

        Those rows are grouped in a view of their own. If they lack a column, or hardly vary in it,
        seeds from other workers would stand so far out in it that no other column had a say. Where
        the rows have only gaps, the seeds get gaps too, which that view fills alike.
        """
        state = self.state
        if not state.settings.has_views:
            return seeds
        rows = state.buffer.rows
        if batch is not None:
            rows = np.vstack([rows, state.features.checked(batch)])
        return np.asarray(seeds.clip(np.fmin.reduce(rows), np.fmax.reduce(rows)))

"""What a worker of a distributed job builds, merges and hands on."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, TypeVar

from ._clustering.from_summary import solve
from ._clustering.result import Clustering
from ._kernels.forms import dense
from ._kernels.jit import Array
from ._live.model import LiveModel
from ._live.parameters import Parameters
from ._paper.kmeans_parallel import Round
from ._public_summary import Summary, is_open_ended, summariser_of, summary_around
from ._rows.arrival import Arrival
from ._rows.batch import Batch
from ._rows.features import Features
from ._rows.values import MAX_FEATURES, BadRowError
from ._summary.summariser import Summariser

Model = TypeVar("Model", bound=LiveModel)


class Accumulator(Summariser):
    """A summariser with the whole steps that a worker needs, so that none looks at its state."""

    open_ended = False  # whether it came from a `Summary` of dicts, whose keys may come and go

    @classmethod
    def for_model(cls, kind: type[LiveModel], **parameters: Any) -> Accumulator:
        """An empty one, which a model of that kind and with those parameters could continue."""
        given = Parameters(**parameters)
        empty = Summariser.empty(kind.settings_for(given), given.seed, given.n_threads)
        return cls(empty.state, empty.n_threads)

    @classmethod
    def of(cls, summary: Summary) -> Accumulator:
        copy = summariser_of(summary).copy()
        accumulator = cls(copy.state, copy.n_threads)
        accumulator.open_ended = is_open_ended(summary)
        return accumulator

    def __reduce__(self) -> tuple[Any, ...]:
        return Accumulator, (self.state, self.n_threads)

    @property
    def weight(self) -> float:
        return self.state.weight

    @property
    def names(self) -> tuple[Hashable, ...]:
        """Those of all its features, with any in the rows that still queue."""
        return self.state.features.names

    def add_good_rows(self, batch: Batch, seeds: Array | None = None) -> bool:
        """Add the rows that are not bad, around any `seeds`. Returns whether that was all."""
        try:
            self.add(Arrival.checked(batch), seeds)
        except BadRowError:  # nothing was added
            self.add(Arrival.skipping(batch), seeds)
            return False
        return True

    def raw_rows(self) -> list[dict[Hashable, float]] | None:
        """Its rows, while they are dense and so few that it holds them as they came."""
        state = self.state
        snapshot = state.snapshot()
        if snapshot.level or state.features.sparse:
            return None
        rows = dense(snapshot.points.rows).tolist()
        return [dict(zip(state.features.names, row, strict=True)) for row in rows]

    def first_round(self) -> tuple[Features, Round]:
        """The dense features and the first round of k-means‖, with these rows as its pilot."""
        state = self.state
        if state.features.width > MAX_FEATURES or state.features.n_columns:
            raise ValueError(
                f'method="kmeans||" takes at most {MAX_FEATURES:,} features: use "merge"'
            )
        pilot = state.snapshot().sampled
        if state.features.sparse:
            pilot = pilot._replace(rows=dense(pilot.rows))
        first = Round.first(pilot, state.settings.outlier_fraction, state.seed, state.rng())
        return replace(state.features, sparse=False), first

    def solve(self) -> Clustering:
        return solve(self)

    def as_summary(self, open_ended: bool = False) -> Summary:
        return summary_around(self, open_ended)

    def as_model(self, kind: type[Model], seed: int | None) -> Model:
        """A model that goes on from these rows. It has yet to solve."""
        return kind.continuing(self, Parameters.behind(self, seed, on_invalid="raise"))


def good_rows(batch: Batch, features: Features) -> Array:
    """The rows that a summary with these features would learn, as kernels take them."""
    arrival = Arrival.skipping(batch)
    if features.cosine:
        arrival = arrival.with_directions()
    return arrival.read(features, slice(None))

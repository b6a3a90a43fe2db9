"""The live summary that the public `Summary`, the river model and Beam all feed."""

from __future__ import annotations

import secrets
import zlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .._kernels.jit import Array
from .._kernels.threads import threads
from .._rows.batch import Batch
from .._rows.features import Features, Row, naturally_sorted
from .._rows.parameters import checked_scales, checked_seed, checked_threads
from .._rows.values import MAX_WEIGHT, BadRowError, as_float, checked_weights, weight_fault
from .settings import Settings
from .state import State

_QUEUE_BYTES = 2**18
_BYTES_BESIDE_A_ROW = 48


class Summariser:
    """Holds a `State`, and replaces it whole with each change.

    Single rows queue as packed bytes, and reach the state many at a time. When they do makes no
    difference to it, since its chunks end at fixed counts of rows.
    """

    def __init__(self, state: State, n_threads: int | None = None) -> None:
        self.n_threads = checked_threads(n_threads)
        self._hold(state)

    @classmethod
    def empty(cls, settings: Settings, seed: Any, n_threads: Any, scales: Any = None) -> Summariser:
        seed = secrets.randbits(63) if seed is None else checked_seed(seed)
        return cls(State(settings, seed, Features((), checked_scales(scales))), n_threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return Summariser, (self.state, self.n_threads)

    @property
    def features(self) -> Features:
        return self._held[0].features

    @property
    def state(self) -> State:
        """The state with every row so far."""
        state, queue = self._held
        if queue:
            weights, names = np.array(queue[1::2]), state.features.names
            rows = np.frombuffer(b"".join(queue[::2])).reshape(len(weights), len(names))
            with threads(self.n_threads):
                self._hold(state := state.with_batch(Batch(rows, names), weights))
        return state

    def add_row(self, x: Row, weight: Any = 1.0) -> float:
        """Add one row and return its weight, or raise `BadRowError` and add nothing."""
        packed, unknown = self._held[0].features.pack(x)
        if type(weight) is not float or not 0 < weight <= MAX_WEIGHT:
            if not 0 <= as_float(weight) <= MAX_WEIGHT:
                raise BadRowError(weight_fault(weight))
            if not (weight := as_float(weight)):
                return 0.0
        if unknown:
            self.include(naturally_sorted(unknown))
            packed, _ = self.features.pack(x)
        self.add_packed(packed, weight)
        return weight

    def add_packed(self, packed: bytes, weight: float = 1.0) -> None:
        """Add one row that `features` has packed."""
        queue = self._held[1]
        queue += packed, weight
        if len(queue) * (len(packed) + _BYTES_BESIDE_A_ROW) >= 2 * _QUEUE_BYTES:
            _ = self.state

    def add_batch(self, batch: Batch, weights: Any = None, seeds: Array | None = None) -> None:
        """Add rows with any of the known features, and more. A bad one raises, and adds nothing."""
        self._change(State.with_batch, batch, checked_weights(weights, batch.size), seeds)

    def include(self, names: Sequence[Hashable]) -> None:
        self._change(State.including, names)

    def merge(self, other: Summariser) -> None:
        self._change(State.merged, other.state)

    def compact(self, seeds: Array | None = None) -> None:
        """Get ready to travel: no more waiting rows than there may be representatives."""
        if self.state.buffer.size > self.state.limits.size:
            self._change(State.flushed, seeds)

    def copy(self) -> Summariser:
        state = self.state
        return Summariser(state._replace(buffer=state.buffer.detached()), self.n_threads)

    def fingerprint(self) -> int:
        """A hash of a few of its rows."""
        layers = self.state.history.layers
        parts = [self.state.buffer.rows, *(layer.points.rows for layer in layers)]
        return zlib.crc32(b"".join(rows[:4].tobytes() for rows in parts))

    def _change(self, step: Callable[..., State], *arguments: Any) -> None:
        with threads(self.n_threads):
            self._hold(step(self.state, *arguments))

    def _hold(self, state: State) -> None:
        # One assignment, so that no interrupt can part the two.
        self._held: tuple[State, list[Any]] = state, []  # the queue: a row, its weight, a row, ...

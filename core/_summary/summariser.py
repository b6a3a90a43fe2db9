"""The live summary that the public `Summary`, the river model and Beam all feed."""

from __future__ import annotations

import secrets
import threading
import zlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.forms import dense
from .._kernels.jit import Array
from .._kernels.threads import threads
from .._rows.arrival import Arrival
from .._rows.batch import Batch, Names
from .._rows.features import Entries, Features, Row, naturally_sorted
from .._rows.parameters import checked_scales, checked_seed, checked_threads
from .._rows.values import MAX_WEIGHT, BadRowError, as_float, weight_fault
from .buffer import Buffer
from .growth import flushed, with_names, with_rows, with_summary
from .limits import dense_bytes
from .settings import Settings
from .state import State

_QUEUE_BYTES = 2**18
_BYTES_BESIDE_A_ROW = 48


class Summariser:
    """Holds a `State`, and replaces it whole with each change.

    Single rows queue up, and reach the state many at a time. When they do makes no difference to
    it, since its chunks end at fixed counts of rows. Whoever adds them from several threads must
    hold `lock`. The other methods take it themselves.
    """

    _held: tuple[State, list[Any]]  # with the queue: a row, its marks, a row, ...
    features: Features  # for sparse rows, without the new ones that are still in the queue

    def __init__(self, state: State, n_threads: int | None = None) -> None:
        self.n_threads, self.lock = checked_threads(n_threads), threading.RLock()
        self._hold(state)

    @classmethod
    def empty(cls, settings: Settings, seed: Any, n_threads: Any, scales: Any = None) -> Summariser:
        seed = secrets.randbits(63) if seed is None else checked_seed(seed)
        features = Features((), checked_scales(scales), settings.metric == "cosine")
        if features.cosine and features.scale_of:
            raise ValueError("scales do not go with the metric 'cosine': scale the rows first")
        return cls(State(settings, seed, features), n_threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return Summariser, (self.state, self.n_threads)

    @property
    def state(self) -> State:
        """The state with every row so far."""
        with self.lock:
            state, queue = self._held
            if queue:
                with threads(self.n_threads):
                    self._hold(state := with_rows(state, _arrival(queue, state.features)))
            return state

    def add_row(self, x: Row, weight: Any = 1.0, seconds: float | None = None) -> float:
        """Add one row and return its weight, or raise `BadRowError` and add nothing."""
        row: Any = self.features.pack_usual(x)
        if not row or type(weight) is not float or not 0 < weight <= MAX_WEIGHT:
            row, weight = self._unusual(x, weight)
        if weight:
            queue = self._held[1]
            queue += row, weight if seconds is None else (weight, seconds)
            self._room -= len(row) + _BYTES_BESIDE_A_ROW
            if self._room < 0:
                _ = self.state
        return weight

    def add_packed(self, row: bytes) -> None:
        """Add one row that `features` has packed."""
        self._held[1].extend((row, 1.0))
        self._room -= len(row) + _BYTES_BESIDE_A_ROW
        if self._room < 0:
            _ = self.state

    def add(self, arrival: Arrival, seeds: Array | None = None) -> None:
        """Add rows with any of the known features, and more. A bad one raises, and adds nothing."""
        self._change(with_rows, arrival, seeds)

    def include(self, names: Sequence[Hashable]) -> None:
        """Beyond the limit of dense rows, they turn sparse."""
        self._change(with_names, names, len(names))

    def rename(self, names: Names) -> None:
        self._change(lambda state: state._replace(features=replace(state.features, names=names)))

    def configure(self, settings: Settings, seed: int | None = None) -> None:
        """Go on under other settings, which must forget and measure as these did."""
        if self.features.sparse:
            settings.check_sparse()
        else:
            width = self.features.width
            settings.check_memory(width, dense_bytes(settings, width))
        seed = self.state.seed if seed is None else seed
        self._change(lambda state: state._replace(settings=settings, seed=seed))

    def merge(self, other: Summariser) -> None:
        self._change(with_summary, other.state)

    def compact(self, seeds: Array | None = None) -> None:
        """Get ready to travel: no more waiting rows than there may be representatives."""
        if self.state.buffer.size > self.state.limits.size:
            self._change(flushed, seeds)

    def copy(self) -> Summariser:
        state = self.state
        buffer = Buffer.of(state.buffer.rows, state.buffer.weights, state.buffer.times)
        return Summariser(state._replace(buffer=buffer), self.n_threads)

    def fingerprint(self) -> int:
        """A hash of a few of its rows."""
        layers = self.state.history.layers
        parts = [self.state.buffer.rows, *(layer.points.rows for layer in layers)]
        return zlib.crc32(b"".join(dense(rows[:4]).tobytes() for rows in parts))

    def _unusual(self, x: Row, weight: Any) -> tuple[bytes | Entries, float]:
        """The row as the queue takes it, and its weight. Its new features join if it has any."""
        features = self.features
        row, unknown = (features.entries(x), None) if features.sparse else features.pack(x)
        if not 0 <= (amount := as_float(weight)) <= MAX_WEIGHT:
            raise BadRowError(weight_fault(weight))
        if not (unknown and amount):
            return row, amount
        depth = sum(map(bool, features.entries(x).values()))
        self._change(with_names, naturally_sorted(unknown), depth)
        return self._unusual(x, amount)

    def _change(self, step: Callable[..., State], *arguments: Any) -> None:
        with self.lock, threads(self.n_threads):
            self._hold(step(self.state, *arguments))

    def _hold(self, state: State) -> None:
        # One statement with no call in it, so that no interrupt can part them.
        self._held, self._room, self.features = (state, []), _QUEUE_BYTES, state.features


def _arrival(queue: list[Any], features: Features) -> Arrival:
    rows, marks = queue[::2], np.array(queue[1::2])
    if features.sparse:
        batch = Batch.of_dicts(rows)
    else:
        matrix = np.frombuffer(b"".join(rows)).reshape(len(rows), features.width)
        batch = Batch(matrix, features.names)
    return Arrival(batch, marks) if marks.ndim == 1 else Arrival(batch, marks[:, 0], marks[:, 1])

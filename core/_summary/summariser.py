"""The live summary that the public `Summary`, the river model and Beam all feed."""

from __future__ import annotations

import math
import secrets
import threading
import warnings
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
from .wrong_times import N_VOTERS

# Single rows queue up to this many bytes. A change of the state has a fixed cost, which a longer
# queue spreads over more rows. But it takes memory, and the row that fills it waits for all.
_QUEUE_BYTES = 2**21
# About what Python needs to hold a row in the queue, beside its values. It bounds narrow rows too.
_BYTES_BESIDE_A_ROW = 48

_SEED_BITS = 63  # a seed that is drawn fits a signed 64-bit integer
# A fingerprint only has to tell summaries apart, so it reads this many rows of each part.
_FINGERPRINT_ROWS = 4

# Each row is followed by its marks: a weight, or a pair of a weight and a time. One flat list is
# the cheapest to add to, and one extension adds both, so that no interrupt can part them.
Queue = list[Any]


class Summariser:
    """Holds a `State`, and replaces it whole with each change.

    Single rows queue up, and reach the state many at a time. When they do makes no difference to
    it, since its chunks end at fixed counts of rows. Whoever adds them from several threads must
    hold `lock`. The other methods take it themselves.
    """

    _held: tuple[State, Queue]
    _bytes_left: int  # until the queue is full
    last_row: Any  # the last single row that was added, as the queue took it
    features: Features  # for sparse rows, without the new ones that are still in the queue

    def __init__(self, state: State, n_threads: int | None = None) -> None:
        self.n_threads = checked_threads(n_threads)
        self.lock = threading.RLock()
        self._hold(state)
        # The latest time of a single row, and how many rows since have been far behind it.
        self._latest = -math.inf
        self._n_behind = 0

    @classmethod
    def empty(cls, settings: Settings, seed: Any, n_threads: Any, scales: Any = None) -> Summariser:
        """A summariser with no rows, from a user's parameters. A bad one raises."""
        seed = secrets.randbits(_SEED_BITS) if seed is None else checked_seed(seed)
        cosine = settings.metric == "cosine"
        features = Features(
            (),
            {} if settings.auto_units else checked_scales(scales),
            cosine,
            missing=settings.missing,
        )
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
                    state = self._go_on(state, with_rows(state, _arrival(queue, state.features)))
            return state

    @property
    def settings(self) -> Settings:
        state, _ = self._held
        return state.settings

    @property
    def seed(self) -> int:
        state, _ = self._held
        return state.seed

    @property
    def n_rows(self) -> int:
        """How many rows were added. Unlike the state, this leaves the queue as it is."""
        state, queue = self._held
        return state.clock + len(queue) // 2

    def add_row(self, x: Row, weight: Any = 1.0, seconds: float | None = None) -> float:
        """Add one row and return its weight, or raise `BadRowError` and add nothing."""
        row: Any = self.features.pack_usual(x)
        if not row or type(weight) is not float or not 0 < weight <= MAX_WEIGHT:
            row, weight = self._checked_slowly(x, weight)
        if weight:
            # This repeats `add_packed`, since a call would add to the time of every row.
            marks = weight if seconds is None else (weight, seconds)
            _, queue = self._held
            queue += (row, marks)
            self.last_row = row
            self._bytes_left -= len(row) + _BYTES_BESIDE_A_ROW
            if self._bytes_left < 0:
                self._empty_queue()
            if seconds is not None:
                self._follow_time(seconds)
        return weight

    def add_packed(self, row: bytes) -> None:
        """Add one row that `features` has packed."""
        _, queue = self._held
        queue += (row, 1.0)
        self._bytes_left -= len(row) + _BYTES_BESIDE_A_ROW
        if self._bytes_left < 0:
            self._empty_queue()

    def add(self, arrival: Arrival, seeds: Array | None = None) -> None:
        """Add rows with any of the known features, and more. A bad one raises, and adds nothing."""
        self._change(with_rows, arrival, seeds)

    def include(self, names: Sequence[Hashable]) -> None:
        """Add any of these features that are new. Past the limit of dense rows, it turns sparse."""
        self._change(with_names, names, len(names))

    def rename(self, names: Names) -> None:
        """Give the features other names. Their columns stay where they are."""

        def renamed(state: State) -> State:
            return state._replace(features=replace(state.features, names=names))

        self._change(renamed)

    def configure(self, settings: Settings, seed: int | None = None) -> None:
        """Go on under other settings, which must forget and measure as these did."""
        if self.features.sparse:
            settings.check_sparse()
        else:
            width = self.features.width
            settings.check_memory(width, dense_bytes(settings, width))
        if seed is None:
            seed = self.state.seed
        self._change(lambda state: state._replace(settings=settings, seed=seed))

    def merge(self, other: Summariser) -> None:
        """Add every row of `other`, which is left untouched."""
        self._change(with_summary, other.state)

    def compact(self, seeds: Array | None = None) -> None:
        """Get ready to travel: no more waiting rows than there may be representatives."""
        if self.state.buffer.size > self.state.limits.size:
            self._change(flushed, seeds)

    def copy(self) -> Summariser:
        """One that goes on by itself. It shares all but the spare room of the buffer."""
        state = self.state
        buffer = Buffer.of(state.buffer.rows, state.buffer.weights, state.buffer.times)
        return Summariser(state._replace(buffer=buffer), self.n_threads)

    def fingerprint(self) -> int:
        """A hash of a few of its rows."""
        state = self.state
        parts = [state.buffer.rows, *(layer.points.rows for layer in state.history.layers)]
        first_rows = [dense(rows[:_FINGERPRINT_ROWS]).tobytes() for rows in parts]
        return zlib.crc32(b"".join(first_rows))

    def _checked_slowly(self, x: Row, weight: Any) -> tuple[bytes | Entries, float]:
        """Any row as the queue takes it, and its weight. Its new features join, if it counts."""
        features = self.features
        row: bytes | Entries
        if features.sparse:  # its new features join when the queue is emptied
            row = features.entries(x)
            new_names = None
        else:
            row, new_names = features.pack(x)
        checked_weight = as_float(weight)
        if not 0 <= checked_weight <= MAX_WEIGHT:
            raise BadRowError(weight_fault(weight))
        if not new_names or checked_weight == 0:
            return row, checked_weight
        non_zeros = [value for value in features.entries(x).values() if value]
        self._change(with_names, naturally_sorted(new_names), len(non_zeros))
        return self._checked_slowly(x, checked_weight)  # pack it again, for the wider features

    def _follow_time(self, seconds: float) -> None:
        """Empty the queue as soon as it could expose a wrong time, so the warning is prompt."""
        state, _ = self._held
        if seconds >= self._latest - state.settings.span:
            self._latest = max(self._latest, seconds)
            self._n_behind = 0
            return
        self._n_behind += 1
        if self._n_behind == N_VOTERS:
            self._latest = self.state.now

    def _empty_queue(self) -> None:
        _ = self.state  # reading the state moves the queued rows into it

    def _change(self, step: Callable[..., State], *arguments: Any) -> None:
        """Replace the state by `step(state, *arguments)`. If that raises, it stays as it was."""
        with self.lock, threads(self.n_threads):
            state = self.state
            self._go_on(state, step(state, *arguments))

    def _go_on(self, old: State, new: State) -> State:
        """Take the new state, and then warn if it has mended a time."""
        self._hold(new)
        if new.correction is not old.correction:
            warnings.warn(str(new.correction), stacklevel=2)
        return new

    def _hold(self, state: State) -> None:
        """Take this state, with an empty queue."""
        # This must stay one statement with no call in it, so that no interrupt can part the three.
        self._held, self._bytes_left, self.features = (state, []), _QUEUE_BYTES, state.features


def _arrival(queue: Queue, features: Features) -> Arrival:
    """The queued rows as one batch."""
    rows = queue[::2]
    marks = np.array(queue[1::2])
    if features.sparse:
        batch = Batch.of_dicts(rows)
    else:
        matrix = np.frombuffer(b"".join(rows)).reshape(len(rows), features.width)
        batch = Batch(matrix, features.names)
    if marks.ndim == 1:
        return Arrival(batch, marks)
    weights, times = marks.T
    return Arrival(batch, weights, times)

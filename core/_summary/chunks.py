"""Full chunks of rows become layers, side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import Matrix, widen
from .._kernels.jit import Array
from .._kernels.threads import in_order
from .._solver.points import Points
from .buffer import Buffer
from .history import History, Piece
from .layer import Layer
from .limits import Limits
from .seeds import PROBE_SIZE, Seeds, near_seeds, pilot_of
from .settings import Settings

_LONGEST_PIECE = 2**17
_SHARING = 16  # pieces that try the same seeds

Reader = Callable[[Any], Matrix]  # gives the rows of a slice or of some positions, checked


class Chunk(NamedTuple):
    """Rows that are read on the thread that summarises them, and are not ours."""

    read: Reader
    places: Any  # a range, or positions
    weights: Array
    times: Array | None = None

    @classmethod
    def of(cls, buffer: Buffer) -> Chunk:
        return cls(buffer.rows.__getitem__, range(buffer.size), buffer.weights, buffer.times)

    def only(self, rows: slice | Array) -> Chunk:
        if isinstance(self.places, range) and not isinstance(rows, slice):
            places = self.places.start + rows
        else:
            places = self.places[rows]
        times = None if self.times is None else self.times[rows]
        return Chunk(self.read, places, self.weights[rows], times)

    def rows(self) -> Matrix:
        places = self.places
        return self.read(slice(places.start, places.stop) if isinstance(places, range) else places)

    def points(self) -> Points:
        return Points.raw(self.rows(), np.ascontiguousarray(self.weights))

    def end(self, clock: int) -> float:
        """The time of its latest row, if `clock` rows came before it."""
        return clock + len(self.weights) if self.times is None else float(self.times.max())

    def aged(self, settings: Settings) -> Chunk:
        """With the weights at the time of the latest row."""
        if settings.half_life is None:
            return self
        times = np.arange(len(self.weights)) if self.times is None else self.times
        factors = settings.fading(times.max() - times)
        return self._replace(weights=self.weights * np.where(factors > 1e-200, factors, 0.0))

    def pieces(self, settings: Settings) -> Iterator[Chunk]:
        """One for each pane. A long chunk is cut up too, so that threads share it."""
        if not (size := len(self.weights)):
            return
        if self.times is not None and settings.window is not None:
            ends = settings.pane_ends(self.times)
            ends[ends <= self.times.max() - settings.window] = -np.inf  # all forgotten at once
            yield from (self.only(np.flatnonzero(ends == end)) for end in np.unique(ends))
        else:
            step = math.ceil(size / math.ceil(size / _LONGEST_PIECE))
            yield from (self.only(slice(at, at + step)) for at in range(0, size, step))


class Reducer(NamedTuple):
    """How chunks become layers. Each piece has its own generator, so threads change nothing."""

    settings: Settings
    limits: Limits
    seed: int
    most_raw: int  # a piece of no more rows is kept as it is
    imposed: Seeds | None = None  # in place of the pieces' own

    def pieces(self, chunks: list[Chunk], history: History) -> Iterator[Piece]:
        parts = [part for chunk in chunks for part in chunk.pieces(self.settings)]
        jobs = self._jobs(parts, history)
        return in_order(call, list(jobs) if len(parts) == 1 else jobs)

    def _jobs(self, parts: list[Chunk], history: History) -> Iterator[Callable[[], Piece]]:
        settings, (clock, now, _, shared), held = self.settings, history, history.weight
        for part in parts:
            part, time, n_rows = part.aged(settings), part.end(clock), len(part.weights)
            rng, seeds = np.random.default_rng([self.seed, clock, 0]), self.imposed
            # Shared seeds are renewed at fixed times, so no piece waits for the one before it.
            due = clock % (_SHARING * min(self.limits.chunk, _LONGEST_PIECE)) < n_rows
            if due and seeds is None and n_rows > self.most_raw and not settings.auto_units:
                take = partial(_points_at, part)
                seeds = shared = near_seeds(take, part.weights, self.limits.quota.n_near_seeds, rng)
            held *= settings.fading(max(time - now, 0))
            yield partial(self._piece, part, time, held, rng, seeds, shared)
            clock += n_rows
            now = max(now, time)
            held += float(part.weights.sum())

    def _piece(
        self,
        part: Chunk,
        time: float,
        held: float,
        rng: np.random.Generator,
        seeds: Seeds | None,
        shared: Seeds | None,
    ) -> Piece:
        """After rows that weigh `held`. Its part of the sample is its share of the weight."""
        limits, settings = self.limits, self.settings
        points, n_rows = part.points(), len(part.weights)
        if settings.half_life is not None and not points.weights.all():
            points = points.take(np.flatnonzero(points.weights))
        if points.size <= self.most_raw:
            return Piece(n_rows, time, Layer.of_raw(points, settings.exact_sample), shared)
        if seeds is None and not settings.auto_units:
            seeds = _seeds_for(points, shared, limits.quota.n_near_seeds, rng)
        share = 1.0 if settings.window else 1 / (1 + held / points.weight)
        # Rounded up to a few fixed steps, so that rounding in `held` cannot make batches matter.
        share = 2 ** (math.ceil(4 * math.log2(max(share, 1e-9)) - 0.037) / 4)
        count = int(share * (limits.radius_sample if seeds and seeds.clear else limits.sample))
        layer = Layer.of_chunk(points, seeds and seeds.rows, limits.quota, max(count, 16), rng)
        return Piece(n_rows, time, layer, shared)


def _points_at(chunk: Chunk, positions: Array) -> Points:
    return chunk.only(positions).points()


def _seeds_for(points: Points, shared: Seeds | None, count: int, rng: np.random.Generator) -> Seeds:
    if shared is not None:
        shared = shared._replace(rows=widen(shared.rows, points.rows.shape[1]))
        size = min(PROBE_SIZE, points.size // 32 + 64)
        if shared.fit(pilot_of(points.take, points.weights, size, rng)):
            return shared
    return near_seeds(points.take, points.weights, count, rng)

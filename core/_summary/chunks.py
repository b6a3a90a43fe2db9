"""Full chunks of rows become layers, side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.threads import in_order
from .._solver.points import Points, widen
from .history import History
from .layer import Layer
from .seeds import PROBE_SIZE, Seeds, near_seeds, pilot_of
from .settings import Settings

_LONGEST_PIECE = 2**17
_SHARING = 16  # pieces that try the same seeds

Reader = Callable[[Any], Array]  # gives the rows of a slice or of some positions, checked


class Chunk(NamedTuple):
    """Consecutive rows. They are read on the thread that summarises them, and are not ours."""

    read: Reader
    start: int
    weights: Array
    width: int

    def points(self, settings: Settings) -> Points:
        """Without the rows that have decayed to nothing."""
        rows = self.read(slice(self.start, self.start + len(self.weights)))
        points = Points.raw(rows, np.ascontiguousarray(aged(self.weights, settings)))
        return points if points.weights[0] else points.take(np.flatnonzero(points.weights))

    def seeds(self, settings: Settings, rng: np.random.Generator) -> Seeds:
        weights, count = aged(self.weights, settings), settings.limits(self.width).quota.near
        return near_seeds(
            lambda at: Points.raw(self.read(self.start + at), weights[at]), weights, count, rng
        )

    def pieces(self) -> Iterator[Chunk]:
        """A long chunk is cut up, so that threads share it."""
        size = len(self.weights)
        step = math.ceil(size / math.ceil(size / _LONGEST_PIECE))
        for at in range(0, size, step):
            yield self._replace(start=self.start + at, weights=self.weights[at : at + step])


def aged(weights: Array, settings: Settings) -> Array:
    """The weights of consecutive rows, at the time of the last."""
    if settings.half_life is None:
        return weights
    factors = np.exp2(np.arange(1 - len(weights), 1) / settings.half_life)
    return weights * np.where(factors > 1e-200, factors, 0.0)


class Piece(NamedTuple):
    """What has become of a piece of a chunk."""

    n_rows: int
    layer: Layer
    shared: Seeds | None  # for the next pieces to try


def summarised(
    chunks: list[Chunk],
    history: History,
    settings: Settings,
    seed: int,
    imposed: Array | None = None,
) -> Iterator[Piece]:
    """Each piece draws from a generator of its own, so threads change nothing."""

    def jobs() -> Iterator[Callable[[], Piece]]:
        time, held, shared = history.clock, history.weight, history.seeds
        for piece in pieces:
            n_rows, limits = len(piece.weights), settings.limits(piece.width)
            rng = np.random.default_rng([seed, time, 0])
            seeds = None if imposed is None else Seeds(imposed[: limits.quota.cells // 6 + 1])
            # Shared seeds are renewed at fixed times, so no piece waits for the one before it.
            due = time % (_SHARING * min(limits.chunk, _LONGEST_PIECE)) < n_rows
            if due and seeds is None and n_rows > limits.size // 2:
                seeds = shared = piece.seeds(settings, rng)
            time, held = time + n_rows, held * 0.5 ** (n_rows / (settings.half_life or math.inf))
            yield partial(_summarised, piece, held, settings, rng, seeds, shared)
            held += float(aged(piece.weights, settings).sum())

    pieces = [piece for chunk in chunks for piece in chunk.pieces()]
    return in_order(call, list(jobs()) if len(pieces) == 1 else jobs())


def _summarised(
    piece: Chunk,
    held: float,
    settings: Settings,
    rng: np.random.Generator,
    seeds: Seeds | None,
    shared: Seeds | None,
) -> Piece:
    """After rows that weigh `held`. Its part of the sample is its share of the weight so far."""
    points, limits = piece.points(settings), settings.limits(piece.width)
    if points.size <= limits.size // 2:
        return Piece(len(piece.weights), Layer.of_raw(points), shared)
    if seeds is None and shared is not None:
        seeds = shared._replace(rows=widen(shared.rows, piece.width))
        probe = pilot_of(points.take, points.weights, min(PROBE_SIZE, points.size // 32 + 64), rng)
        seeds = seeds if seeds.fit(probe) else None
    seeds = seeds or near_seeds(points.take, points.weights, limits.quota.near, rng)
    share = 1.0 if settings.window else 1 / (1 + held / points.weight)
    # Rounded up to a few fixed steps, so that rounding in `held` cannot make batch sizes matter.
    share = 2 ** (math.ceil(4 * math.log2(max(share, 1e-9)) - 0.037) / 4)
    n_sampled = max(int(share * (limits.radius_sample if seeds.clear else limits.sample)), 16)
    return Piece(
        len(piece.weights), Layer.of_chunk(points, seeds.rows, limits.quota, n_sampled, rng), shared
    )

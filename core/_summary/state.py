"""All that a summary holds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.trimming import budget_of
from .._rows.features import Features
from .buffer import Buffer
from .chunks import Chunk, Reducer
from .history import History
from .layer import Layer
from .limits import Limits, dense_limits, sparse_limits
from .settings import Settings


class State(NamedTuple):
    """It is immutable, so a read, a bad row or an interrupt cannot disturb a summary."""

    settings: Settings
    seed: int
    features: Features
    history: History = History()
    buffer: Buffer = Buffer()
    weighted: bool = False  # whether any row had a weight other than 1
    depth: float = 0.0  # for sparse rows: about how many non-zeros each has

    @property
    def clock(self) -> int:
        """How many rows have been added."""
        return self.history.clock + self.buffer.size

    @property
    def waiting(self) -> Chunk:
        return Chunk.of(self.buffer)

    @property
    def now(self) -> float:
        """The latest time, in seconds or in rows."""
        clock, now, *_ = self.history
        return max(now, self.waiting.end(clock)) if self.buffer.size else now

    @property
    def weight(self) -> float:
        settings, now = self.settings, self.now
        weights, times = self.buffer.weights, self.buffer.times
        if settings.forgets:
            times = now - np.arange(len(weights))[::-1] if times is None else times
            held = settings.pane_ends(times) > now - settings.window if settings.window else 1.0
            weights = weights * held * settings.fading(now - times)
        return self.history.at(now, settings).weight + float(weights.sum())

    @property
    def memory(self) -> float:
        """About how many of the latest rows count."""
        settings = self.settings
        span = self.weight if settings.timed else settings.half_life or settings.window or math.inf
        return min(span, self.clock)

    @property
    def limits(self) -> Limits:
        if self.features.sparse:
            return sparse_limits(self.settings, self.depth)
        return dense_limits(self.settings, self.features.width)

    def budget(self, outlier_fraction: float, total_weight: float) -> float:
        weighted = self.weighted or self.settings.half_life is not None
        return budget_of(outlier_fraction, total_weight, weighted)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.clock, 2])

    def snapshot(self) -> Layer:
        """The history and the waiting rows, as one. The summary must not be empty."""
        history, limits = self.history, self.limits
        reducer = Reducer(self.settings, limits, self.seed, limits.size)
        for piece in reducer.pieces([self.waiting], history):
            history = history.followed_by(piece, self.settings)
        return Layer.joined(history.layers, self.features.width)

"""All that a summary holds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.trimming import budget_of
from .._rows.features import Features
from .buffer import Buffer
from .chunks import Chunk, Reducer
from .history import History
from .layer import Layer, joined_with_view
from .limits import Limits, dense_limits, sparse_limits
from .settings import Settings
from .view import View
from .wrong_times import Correction

# The last word of the seed of a state's generator. Those of `chunks` and `growth` have others.
_STATE_STREAM = 2
_VIEW_STREAM = 3


class Snapshot(NamedTuple):
    """All the rows of a summary as one layer, and how the kernels are to see them."""

    raw: Layer  # as the rows came, gaps and all
    view: View
    history: History  # the layers that `raw` joins

    def pane_ends(self) -> Array:
        """For each sampled row of a window, when its pane closes."""
        ends = [end for end, stack in self.history.panes for _ in stack]
        return np.repeat(ends, [layer.sample.size for layer in self.history.layers])

    def seen(self) -> Layer:
        return self.raw.seen_in(self.view)


class State(NamedTuple):
    """It is immutable, so a read, a bad row or an interrupt cannot disturb a summary."""

    settings: Settings
    seed: int
    features: Features
    history: History = History()  # the rows that have been summarised
    buffer: Buffer = Buffer()  # the rows that wait
    weighted: bool = False  # whether any row had a weight other than 1
    depth: float = 0.0  # for sparse rows: about how many non-zeros each has
    correction: Correction | None = None  # the last wrong time that was mended. It is not saved.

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
        history = self.history
        if self.buffer.size == 0:
            return history.now
        return max(history.now, self.waiting.end(history.clock))

    @property
    def weight(self) -> float:
        """The weight of all the rows, as far as they still count."""
        now = self.now
        return self.history.at(now, self.settings).weight + float(self._waiting_weights(now).sum())

    @property
    def memory(self) -> float:
        """About how many of the latest rows count."""
        weight = self.weight if self.settings.timed else math.inf  # which takes a while
        return self.settings.memory(self.clock, weight)

    @property
    def limits(self) -> Limits:
        if self.features.sparse:
            return sparse_limits(self.settings, self.depth)
        return dense_limits(self.settings, self.features.width)

    def budget(self, outlier_fraction: float, total_weight: float) -> float:
        """The weight that may be trimmed. Rows that fade are weighted rows too."""
        weighted = self.weighted or self.settings.half_life is not None
        return budget_of(outlier_fraction, total_weight, weighted)

    def rng(self) -> np.random.Generator:
        """A generator for a solve or a merge. It depends only on the seed and the count of rows."""
        return np.random.default_rng([self.seed, self.clock, _STATE_STREAM])

    def snapshot(self) -> Snapshot:
        """The history and the waiting rows, as one. The summary must not be empty."""
        limits = self.limits
        # The result is not stored, so as many rows may stay raw as there may be representatives.
        reducer = Reducer(self.settings, limits, self.seed, limits.size)
        history = self.history
        for piece in reducer.pieces([self.waiting], history):
            history = history.followed_by(piece, self.settings)
        if not self.settings.has_views:  # which spares making a generator
            return Snapshot(Layer.joined(history.layers, self.features.width), View(), history)
        rng = np.random.default_rng([self.seed, self.clock, _VIEW_STREAM])
        return Snapshot(
            *joined_with_view(history.layers, self.features.width, self.settings, rng), history
        )

    def _waiting_weights(self, now: float) -> Array:
        """What each waiting row weighs now. The buffer has the weights that they came with."""
        settings = self.settings
        weights = self.buffer.weights
        if not settings.forgets:
            return weights
        times = self.buffer.times
        if times is None:
            times = now - np.arange(len(weights))[::-1]
        if settings.window is not None:
            in_window = settings.pane_ends(times) > now - settings.window
            return np.where(in_window, weights, 0.0)
        return weights * settings.fading(now - times)

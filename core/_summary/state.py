"""All that a summary holds, and what adding and merging make of it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.trimming import budget_of
from .._rows.batch import Batch
from .._rows.features import Features
from .buffer import Buffer
from .chunks import Chunk, Reader, aged, summarised
from .history import History
from .layer import Layer
from .settings import Limits, Settings


class State(NamedTuple):
    """It is immutable, so a read, a bad row or an interrupt cannot disturb a summary."""

    settings: Settings
    seed: int
    features: Features
    history: History = History()
    buffer: Buffer = Buffer()
    weighted: bool = False  # whether any row had a weight other than 1

    @property
    def clock(self) -> int:
        """How many rows have been added."""
        return self.history.clock + self.buffer.size

    @property
    def weight(self) -> float:
        past = self.history.advanced(self.buffer.size, self.settings)
        return past.weight + float(aged(self.buffer.weights, self.settings).sum())

    @property
    def memory(self) -> float:
        """About how many of the latest rows count."""
        return min(self.settings.half_life or self.settings.window or math.inf, self.clock)

    @property
    def limits(self) -> Limits:
        return self.settings.limits(self.features.width)

    def chunk_length(self, start: int) -> int:
        """Chunks end at fixed counts of rows, so the sizes of the batches change nothing."""
        length, pane = self.limits.chunk, self.settings.pane
        return length if pane is None else min(length, pane - start % pane)

    def budget(self, outlier_fraction: float, total_weight: float) -> float:
        weighted = self.weighted or self.settings.half_life is not None
        return budget_of(outlier_fraction, total_weight, weighted)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.clock, 2])

    def including(self, names: Sequence[Hashable]) -> State:
        """With any of these features that are new. They are 0 in earlier rows."""
        features = self.features.including(names)
        if features is self.features:
            return self
        full = self.buffer.size >= self.settings.limits(features.width).chunk
        state = self.flushed() if full else self
        return state._replace(features=features, buffer=state.buffer.widened(features.width))

    def with_batch(self, batch: Batch, weights: Array, seeds: Array | None = None) -> State:
        """With these rows too. Chunks gather around any `seeds`."""
        state = self.including(batch.names)
        if not weights.all():  # such rows take no time, but must be good all the same
            state.features.checked(batch.only(np.flatnonzero(weights == 0)))
            batch, weights = batch.only(np.flatnonzero(weights)), weights[weights > 0]
        if not batch.size:
            return self
        return state.appended(lambda part: state.features.checked(batch.only(part)), weights, seeds)

    def appended(self, read: Reader, weights: Array, seeds: Array | None = None) -> State:
        """Summarise every chunk that fills, and let the other rows wait."""
        state, chunks, done = self, [], 0
        end = max(self.chunk_length(self.history.clock) - self.buffer.size, 0)
        while end <= len(weights):
            part = slice(done, end)
            if not done and self.buffer.size:
                chunks.append(_as_chunk(self.buffer.appended(read(part), weights[part], 0)))
            else:
                chunks.append(Chunk(read, done, weights[part], self.features.width))
            done, end = end, end + self.chunk_length(self.clock + end)
        if chunks:
            state = self._absorbing(chunks, seeds)
        return state._replace(
            buffer=state.buffer.appended(
                read(slice(done, None)), weights[done:], self.limits.chunk
            ),
            weighted=self.weighted or bool((weights != 1).any()),
        )

    def flushed(self, seeds: Array | None = None) -> State:
        """With the waiting rows summarised now."""
        return self._absorbing([_as_chunk(self.buffer)], seeds) if self.buffer.size else self

    def merged(self, other: State) -> State:
        """With every row of `other`, and the union of the features."""
        if differences := self.settings.differences(other.settings):
            raise ValueError(f"cannot merge: {'; '.join(differences)}")
        if self.features.scale_of != other.features.scale_of:
            raise ValueError("cannot merge: the features were standardised by different scales")
        state = self.including(other.features.names)
        if self.settings.forgets:  # rows that are appended would age the earlier ones
            state, other = state.flushed(), other.flushed()
        arrange = partial(state.features.arranged, names=other.features.names)
        past = other.history.mapped(lambda layer: layer.arranged(arrange))
        history = state.history.merged(past, self.settings)
        history = history.within_limits(self.settings, state.features.width, state.rng())
        state = state._replace(history=history, weighted=self.weighted or other.weighted)
        return state.appended(lambda part: arrange(other.buffer.rows[part]), other.buffer.weights)

    def snapshot(self) -> Layer:
        """The history and the waiting rows, as one. The summary must not be empty."""
        history, chunk = self.history, _as_chunk(self.buffer)
        if self.buffer.size > self.limits.size:
            for piece in summarised([chunk], history, self.settings, self.seed):
                history = history.followed_by(*piece, self.settings)
        elif self.buffer.size:
            layer = Layer.of_raw(chunk.points(self.settings))
            history = history.followed_by(self.buffer.size, layer, None, self.settings)
        return Layer.joined(history.layers, self.features.width)

    def _absorbing(self, chunks: list[Chunk], seeds: Array | None) -> State:
        history, settings, width = self.history, self.settings, self.features.width
        for piece in summarised(chunks, history, settings, self.seed, seeds):
            history = history.followed_by(*piece, settings)
            rng = np.random.default_rng([self.seed, history.clock, 1])
            history = history.within_limits(settings, width, rng)
        return self._replace(history=history, buffer=Buffer().widened(width))


def _as_chunk(buffer: Buffer) -> Chunk:
    return Chunk(buffer.rows.__getitem__, 0, buffer.weights, buffer.width)

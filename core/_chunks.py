"""Full chunks of rows are summarised side by side, and join the history in their order."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ._bulk import Seeds
from ._checks import as_floats, scaled, tamed
from ._history import History
from ._jit import Array
from ._points import Points, widen
from ._reduction import Quota
from ._settings import Settings
from ._stack import Pane
from ._threads import in_order

_SHARING = 16  # chunks that try the same seeds


class Chunk(NamedTuple):
    """Rows as the caller gave them: unchecked, unscaled, and not ours to keep."""

    rows: Array
    weights: Array | None
    scales: Array | None

    def aged_weights(self, settings: Settings) -> Array:
        return aged(np.ones(len(self.rows)) if self.weights is None else self.weights, settings)

    def points(self, settings: Settings) -> Points:
        """Scaled, and without the rows that have decayed to nothing. Still unchecked."""
        rows, weights = scaled(as_floats(self.rows), self.scales), self.aged_weights(settings)
        if not weights[0] and settings.half_life is not None:
            rows, weights = tamed(rows)[weights > 0], weights[weights > 0]
        return Points.raw(rows, weights)


class Job(NamedTuple):
    chunk: Chunk
    time: int  # at its end
    held: float  # the weight of the rows before it
    shared: Array | None  # seeds to use if its clusters are clear by them
    imposed: Array | None = None  # seeds to use in any case


def aged(weights: Array, settings: Settings) -> Array:
    """The weights of consecutive rows, at the time of the last."""
    if settings.half_life is None:
        return weights
    factors = np.exp2(np.arange(1 - len(weights), 1) / settings.half_life)
    return weights * np.where(factors > 1e-200, factors, 0.0)


def absorb(
    history: History, chunks: list[Chunk], settings: Settings, seed: int, imposed: Array | None
) -> History:
    """The history after these chunks. Each draws from its own generator, whatever its thread."""

    def task(job: Job) -> tuple[Job, Pane]:
        return job, summarise(job, settings, np.random.default_rng([seed, job.time, 0]))

    jobs = _jobs(history, chunks, settings, seed, imposed)
    for job, pane in in_order(task, jobs) if len(chunks) > 1 else map(task, jobs):
        n_rows, width = job.chunk.rows.shape
        history = history.advanced(n_rows, settings, pane.weight)._replace(seeds=job.shared)
        history = history.including(pane, job.time, settings)
        history = history.within_limits(settings, width, np.random.default_rng([seed, job.time, 1]))
    return history


def summarise(job: Job, settings: Settings, rng: np.random.Generator) -> Pane:
    """One chunk's summary. Its part of the sample is its share of the weight so far."""
    points, limits = job.chunk.points(settings), settings.limits(job.chunk.rows.shape[1])
    if points.size <= limits.size // 2:
        return Pane.whole(Points.raw(tamed(points.rows).astype(np.float64), points.weights.copy()))
    share = 1.0 if settings.window else points.weight / (points.weight + job.held)
    # A power of two, so that rounding in `held` cannot make batch sizes matter.
    n_sampled = max(limits.sample >> math.floor(0.37 - math.log2(max(share, 1e-9))), 16)
    return Pane.reduced(
        points, _seeds(job, points, limits.of_chunk, rng), limits.of_chunk, n_sampled, rng
    )


def _seeds(job: Job, points: Points, quota: Quota, rng: np.random.Generator) -> Seeds:
    if job.imposed is not None:  # each needs room for two rings, in half of the cells
        return Seeds.probed(job.imposed[: quota.cells // 4], points, rng)
    if job.shared is not None:
        seeds = Seeds.probed(widen(job.shared, points.rows.shape[1]), points, rng)
        if seeds.clear:
            return seeds
    return Seeds.drawn(points, quota.near, quota.least, rng)


def _jobs(
    history: History, chunks: list[Chunk], settings: Settings, seed: int, imposed: Array | None
) -> Iterator[Job]:
    """Shared seeds are renewed at fixed times, so no chunk waits for the one before it."""
    time, held, shared = history.clock, history.weight, history.seeds
    for chunk in chunks:
        limits, own = settings.limits(chunk.rows.shape[1]), imposed
        due = time % (_SHARING * limits.chunk) < len(chunk.rows) > limits.size // 2
        time += len(chunk.rows)
        if due and imposed is None:
            quota, rng = limits.of_chunk, np.random.default_rng([seed, time, 3])
            own, _, clear = Seeds.drawn(chunk.points(settings), quota.near, quota.least, rng)
            shared = own if clear else None
        if settings.half_life is not None:
            held *= 0.5 ** (len(chunk.rows) / settings.half_life)
        yield Job(chunk, time, held, shared, own)
        plain = chunk.weights is None and settings.half_life is None
        held += len(chunk.rows) if plain else float(chunk.aged_weights(settings).sum())

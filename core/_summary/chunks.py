"""Full chunks of rows are summarised side by side, and join the history in their order."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.threads import in_order
from .._solver.points import Points, widen
from .history import History
from .reduction import Quota
from .seeds import Seeds
from .settings import Settings
from .stack import Pane

_SHARING = 16  # chunks that try the same seeds


class Chunk(NamedTuple):
    """Consecutive rows. They are read on the thread that summarises them, and are not ours."""

    read: Callable[[], Array]
    weights: Array
    width: int

    def points(self, settings: Settings) -> Points:
        """Without the rows that have decayed to nothing."""
        rows, weights = self.read(), aged(self.weights, settings)
        if not weights[0]:
            rows, weights = rows[weights > 0], weights[weights > 0]
        return Points.raw(rows, np.array(weights))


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
        n_rows, width = len(job.chunk.weights), job.chunk.width
        history = history.advanced(n_rows, settings, pane.weight)._replace(seeds=job.shared)
        history = history.including(pane, job.time, settings)
        history = history.within_limits(settings, width, np.random.default_rng([seed, job.time, 1]))
    return history


def summarise(job: Job, settings: Settings, rng: np.random.Generator) -> Pane:
    """One chunk's summary. Its part of the sample is its share of the weight so far."""
    points, limits = job.chunk.points(settings), settings.limits(job.chunk.width)
    if points.size <= limits.size // 2:
        return Pane.whole(Points.raw(points.rows.astype(np.float64), points.weights))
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
        limits, own = settings.limits(chunk.width), imposed
        due = time % (_SHARING * limits.chunk) < len(chunk.weights) > limits.size // 2
        time += len(chunk.weights)
        if due and imposed is None:
            quota, rng = limits.of_chunk, np.random.default_rng([seed, time, 3])
            own, _, clear = Seeds.drawn(chunk.points(settings), quota.near, quota.least, rng)
            shared = own if clear else None
        if settings.half_life is not None:
            held *= 0.5 ** (len(chunk.weights) / settings.half_life)
        yield Job(chunk, time, held, shared, own)
        held += float(aged(chunk.weights, settings).sum())

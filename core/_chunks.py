"""Full chunks of rows are summarised side by side, and join the history in their order."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ._checks import as_floats, scaled, tamed
from ._history import History
from ._jit import Array
from ._points import Points
from ._settings import Settings
from ._stack import Pane
from ._threads import in_order


class Chunk(NamedTuple):
    """Rows as the caller gave them: unchecked, unscaled, and not ours to keep."""

    rows: Array
    weights: Array | None
    scales: Array | None

    def aged_weights(self, settings: Settings) -> Array:
        return aged(np.ones(len(self.rows)) if self.weights is None else self.weights, settings)


def aged(weights: Array, settings: Settings) -> Array:
    """The weights of consecutive rows, at the time of the last."""
    if settings.half_life is None:
        return weights
    factors = np.exp2(np.arange(1 - len(weights), 1) / settings.half_life)
    return weights * np.where(factors > 1e-200, factors, 0.0)


def absorb(
    history: History, chunks: list[Chunk], settings: Settings, seed: int, seeds: Array | None
) -> History:
    """The history after these chunks. Each draws from its own generator, whatever its thread."""

    def task(job: tuple[Chunk, int, float]) -> Pane:
        chunk, time, held = job
        return summarise(chunk, held, settings, np.random.default_rng([seed, time, 0]), seeds)

    jobs = list(_jobs(history, chunks, settings))
    panes = in_order(task, jobs) if len(jobs) > 1 else map(task, jobs)
    for (chunk, time, _), pane in zip(jobs, panes, strict=True):
        history = history.advanced(len(chunk.rows), settings, pane.weight)
        history = history.including(pane, time, settings)
        rng = np.random.default_rng([seed, time, 1])
        history = history.within_limits(settings, chunk.rows.shape[1], rng)
    return history


def summarise(
    chunk: Chunk, held: float, settings: Settings, rng: np.random.Generator, seeds: Array | None
) -> Pane:
    """One chunk's summary. Its part of the sample is its share of the weight, beside `held`."""
    limits = settings.limits(chunk.rows.shape[1])
    rows, weights = scaled(as_floats(chunk.rows), chunk.scales), chunk.aged_weights(settings)
    if not weights[0] and settings.half_life is not None:
        rows, weights = tamed(rows)[weights > 0], weights[weights > 0]
    if len(rows) <= limits.size // 2:
        return Pane.whole(Points.raw(tamed(rows).astype(np.float64), weights.copy()))
    points = Points.raw(rows, weights)
    share = 1.0 if settings.window else points.weight / (points.weight + held)
    # A power of two, so that rounding in `held` cannot make batch sizes matter.
    n_sampled = limits.sample >> math.floor(0.37 - math.log2(max(share, 1e-9)))
    return Pane.reduced(points, limits.of_chunk, max(n_sampled, 16), rng, seeds)


def _jobs(
    history: History, chunks: list[Chunk], settings: Settings
) -> Iterator[tuple[Chunk, int, float]]:
    """Each chunk, with the time at its end and the weight of the rows before it."""
    time, held = history.clock, history.weight
    for chunk in chunks:
        time += len(chunk.rows)
        if settings.half_life is not None:
            held *= 0.5 ** (len(chunk.rows) / settings.half_life)
        yield chunk, time, held
        plain = chunk.weights is None and settings.half_life is None
        held += len(chunk.rows) if plain else float(chunk.aged_weights(settings).sum())

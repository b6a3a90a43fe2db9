"""Guha's merge-and-reduce: layers stack up, and are reduced again under a fixed cap."""

import numpy as np

from .._solver.points import Points, without_faint
from .layer import Layer, joined_with_view
from .limits import Limits
from .sample import choose_rows
from .settings import Settings

Stack = tuple[Layer, ...]

# How far the sample may outgrow its limit before it is thinned. Thinning copies all of it, so less
# slack would cost time, and more would cost memory.
_SAMPLE_SLACK = 1.3


def within(
    stack: Stack, limits: Limits, width: int, settings: Settings, rng: np.random.Generator
) -> Stack:
    """The same weight, in no more room than the limits allow."""
    if sum(layer.sample.size for layer in stack) > _SAMPLE_SLACK * limits.sample:
        stack = _with_thinner_samples(stack, limits.sample, rng)
    while _n_representatives(stack) > limits.size:
        lower, higher = _split_by_level(stack, limits.size // 2)
        joined, view = joined_with_view(lower, width, settings, rng)
        stack = (*higher, joined.reduced(limits.quota, view, rng))
    return stack


def without_faded(
    stack: Stack, faint: float, width: int, settings: Settings, rng: np.random.Generator
) -> Stack:
    """The same weight, with the raw rows that weigh less than `faint` thinned to a few.

    Under a short half-life nearly every row is that faint, and so none need ever be reduced.
    """
    raw = [layer.points for layer in stack if layer.level == 0]
    if not raw:
        return stack
    points = Points.join(raw, width)
    thinning = without_faint(points.weights, faint, rng)
    if thinning is None:
        return stack
    positions, weights = thinning
    kept = Layer.of_raw(points.take(positions)._replace(weights=weights), settings.exact_sample)
    return (*(layer for layer in stack if layer.level > 0), kept)


def _n_representatives(stack: Stack) -> int:
    return sum(layer.points.size for layer in stack)


def _split_by_level(stack: Stack, count: int) -> tuple[Stack, Stack]:
    """The fewest low levels that have over `count` representatives, and the other layers.

    Each reduction blurs its rows a little more, so those of the high levels are seldom moved again.
    """
    for level in sorted({layer.level for layer in stack}):
        lower = tuple(layer for layer in stack if layer.level <= level)
        if _n_representatives(lower) > count:
            break
    higher = tuple(layer for layer in stack if layer.level > level)
    return lower, higher


def _with_thinner_samples(stack: Stack, count: int, rng: np.random.Generator) -> Stack:
    """Choose about `count` rows from all the samples together, and leave each in its layer."""
    tiers = np.concatenate([layer.sample.tiers for layer in stack])
    weights = np.concatenate([layer.sample.weights for layer in stack])
    # One label serves for all, since each sample is already in the order of its cells.
    labels = np.zeros(len(tiers), np.int64)
    chosen, new_weights = choose_rows(weights, tiers, labels, count, rng)

    layers = []
    start = 0
    for layer in stack:
        end = start + layer.sample.size
        first, beyond = chosen.searchsorted([start, end])
        # A view of the weights would keep those of all the layers alive.
        sample = layer.sample.only(chosen[first:beyond] - start, new_weights[first:beyond].copy())
        layers.append(layer._replace(sample=sample))
        start = end
    return tuple(layers)

"""Guha's merge-and-reduce: layers stack up, and are reduced again under a fixed cap."""

import numpy as np

from .layer import Layer
from .limits import Limits
from .sample import choose_rows

Stack = tuple[Layer, ...]

SAMPLE_SLACK = 1.3  # how far the sample may outgrow its limit before it is thinned


def within(stack: Stack, limits: Limits, width: int, rng: np.random.Generator) -> Stack:
    """The same weight, in no more room than the limits allow."""
    if sum(layer.sample.size for layer in stack) > SAMPLE_SLACK * limits.sample:
        stack = _with_thinner_samples(stack, limits.sample, rng)
    while sum(layer.points.size for layer in stack) > limits.size:
        stack = _with_lowest_reduced(stack, limits, width, rng)
    return stack


def _with_lowest_reduced(
    stack: Stack, limits: Limits, width: int, rng: np.random.Generator
) -> Stack:
    """Reduce as few levels as will free enough room, so that old rows are seldom moved again."""
    for level in sorted({layer.level for layer in stack}):
        lowest = [layer for layer in stack if layer.level <= level]
        if sum(layer.points.size for layer in lowest) > limits.size // 2:
            break
    higher = (layer for layer in stack if layer.level > level)
    return (*higher, Layer.joined(lowest, width).reduced(limits.quota, rng))


def _with_thinner_samples(stack: Stack, count: int, rng: np.random.Generator) -> Stack:
    tiers = np.concatenate([layer.sample.tiers for layer in stack])
    weights = np.concatenate([layer.sample.weights for layer in stack])
    chosen, weights = choose_rows(weights, tiers, np.zeros(len(tiers), np.int64), count, rng)
    layers, start = [], 0
    for layer in stack:
        own = slice(*chosen.searchsorted([start, start + layer.sample.size]))
        layers.append(
            layer._replace(sample=layer.sample.only(chosen[own] - start, weights[own].copy()))
        )
        start += layer.sample.size
    return tuple(layers)

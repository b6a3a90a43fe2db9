"""Scales for columns of mixed units, by a measure that outliers do not distort."""

from collections.abc import Hashable, Iterable

import numpy as np

from .batch import Batch
from .features import Features

_SAMPLED_VALUES = 2**22
# Tails to cut off, each with the range that it leaves of a standard normal. The quartiles come
# first. The others serve columns that are mostly one value.
_RANGES = ((0.25, 1.349), (0.1, 2.563), (0.05, 3.290))


def robust_scales(batches: Iterable[Batch]) -> dict[Hashable, float]:
    """Each feature's interquartile range in a uniform sample, as a standard deviation."""
    rng, rate, features = np.random.default_rng(0), 1.0, Features()
    parts = [np.empty((0, 0))]
    for batch in batches:
        features = features.including(batch.names)
        parts.append(features.checked(batch.only(np.flatnonzero(rng.random(batch.size) < rate))))
        if sum(map(len, parts)) > max(_SAMPLED_VALUES // features.width, 2000):
            parts, rate = [part[rng.random(len(part)) < 0.5] for part in parts], rate / 2
    sample = np.vstack([features.arranged(part, features.names) for part in parts])
    scales = np.zeros(features.width)
    for tail, normal_range in _RANGES if len(sample) else ():
        low, high = np.quantile(sample, [tail, 1 - tail], axis=0)
        scales = np.where(scales > 0, scales, (high - low) / normal_range)
    return dict(zip(features.names, np.where(scales > 0, scales, 1.0).tolist(), strict=True))

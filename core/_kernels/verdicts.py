"""From a row's distance to its label and its score."""

import math

from .jit import Array, inner, kernel

OUTLIER = -1  # the label

_LARGEST_SQUARE = 1e308  # an infinite distance counts as this
_LARGEST_SCORE = 1e100  # leaves room for the arithmetic of whatever consumes the scores


@inner
def verdict(
    closest: int, squared_distance: float, label_radius: float, radius: float
) -> tuple[int, float]:
    """The label, which is -1 beyond `label_radius`, and the score."""
    distance = math.sqrt(min(squared_distance, _LARGEST_SQUARE))
    label = OUTLIER if distance > label_radius else closest
    if radius > 0:
        score = distance / radius
    elif distance > 0:  # with a radius of 0 any distance is too far, so the score starts at 2
        score = 2.0 + distance
    else:
        score = 0.0
    return label, min(score, _LARGEST_SCORE)


@kernel
def judge_all(
    closest: Array,  # (n,), read
    distances: Array,  # (n,), read
    label_radius: float,
    radius: float,
    labels: Array,  # (n,) or (0,), written
    scores: Array,  # (n,) or (0,), written
) -> None:
    for row in range(len(labels)):
        labels[row], _ = verdict(closest[row], distances[row], label_radius, radius)
    for row in range(len(scores)):
        _, scores[row] = verdict(closest[row], distances[row], label_radius, radius)

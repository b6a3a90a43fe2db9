"""The threshold: how high a score must be for its row to be flagged."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.trimming import cutoff

# The bulk of the rows is all but this share. Anomalies are taken to be fewer.
_TAIL_SHARE = 0.2
# A row is far at this multiple of the remoteness that bounds the bulk.
_FAR = 3.0
# The fence lies this many steps beyond the bulk, where a step is the ratio from the median score
# to the bulk's highest. It lies one step farther for each tenfold smaller share.
_FENCE_STEPS = 3
_SHARE_FOR_THOSE_STEPS = 0.05
_LEAST_STEP = 1.1  # or nearly equal scores would put the fence among them
_LEAST_SHARE = 1e-6  # stands for a share of 0
_ROUNDING = 1e-9  # the row that sets the threshold must not be flagged by rounding


class Threshold(NamedTuple):
    """Scores are divided by it, so that above 1 is an outlier."""

    squared_score: float

    @classmethod
    def fitted(
        cls, squares: Array, remoteness: Array, weights: Array, labels: Array, share: float
    ) -> Threshold:
        """The squared score that `share` of the ordinary rows exceed.

        Clear anomalies are not ordinary, or a burst of them would raise the threshold.
        """
        ordinary = squares <= _fence(squares, weights, share)
        ordinary &= ~_in_a_cluster_apart(remoteness, weights, labels)
        ordinary_weights = weights[ordinary]
        highest = cutoff(squares[ordinary], ordinary_weights, share * ordinary_weights.sum())
        return cls(highest * (1 + _ROUNDING))


def _fence(squares: Array, weights: Array, share: float) -> float:
    """It extends the trend of the bulk's scores, so it suits heavy tails too."""
    median = cutoff(squares, weights, 0.5 * weights.sum())
    top_of_bulk = cutoff(squares, weights, _TAIL_SHARE * weights.sum())
    step = max(top_of_bulk / median, _LEAST_STEP)
    extra_steps = max(math.log10(_SHARE_FOR_THOSE_STEPS / max(share, _LEAST_SHARE)), 0)
    return float(top_of_bulk * step ** (_FENCE_STEPS + extra_steps))


def _in_a_cluster_apart(remoteness: Array, weights: Array, labels: Array) -> Array:
    """Whether each row is far, and most of its cluster is too, as in a burst."""
    far = remoteness > _FAR * cutoff(remoteness, weights, _TAIL_SHARE * weights.sum())
    far_weights = np.bincount(labels, np.where(far, weights, 0.0))
    stands_apart = far_weights > 0.5 * np.bincount(labels, weights)
    return np.asarray(far & stands_apart[labels])

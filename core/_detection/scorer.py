"""The detector's judge: it measures a row, blends the measures, and divides by the threshold."""

from __future__ import annotations

import math

import numpy as np

from .._judge import Judge
from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .._kernels.verdicts import OUTLIER
from .._rows.features import Entries, Features, Row
from .blend import Blend
from .landscape import Landscape
from .threshold import Threshold

_INLIER = 0  # the label of every row that is not flagged


class BlankScorer(Judge):
    """Stands in until there are rows enough. It checks each row, and scores it 0."""

    def __init__(self, features: Features, n_threads: int | None) -> None:
        self.features = features
        self.fitted_names = features.names
        self.radius = 1.0
        self.n_threads = n_threads

    def one(self, x: Row, nearest: bool = False) -> tuple[int, float]:
        self.features.pack(x)
        return _INLIER, 0.0

    def contributions(self, x: Row) -> Entries:
        self.features.pack(x)
        return {}

    def measure(self, rows: Matrix) -> tuple[Array, Array]:
        return np.full(len(rows), _INLIER), np.zeros(len(rows))


class Scorer(Judge):
    def __init__(
        self,
        landscape: Landscape,
        blend: Blend,
        threshold: Threshold,
        features: Features,
        n_threads: int | None,
    ) -> None:
        self.landscape = landscape
        self.blend = blend
        self.threshold = threshold
        self._relative_blend = blend.divided_by(threshold.squared_score)
        self.features = features
        self.fitted_names = features.names
        self.radius = 1.0
        self.n_threads = n_threads

    def one(self, x: Row, nearest: bool = False) -> tuple[int, float]:
        packed, unknown = self.features.pack(x)
        n_new_features = 0
        if unknown:
            n_new_features = sum(1 for value in self.features.to_judge(unknown).values() if value)
        remoteness, oddness = self.landscape.measure_one(packed, n_new_features)
        score = self._relative_blend.squared_score(remoteness, oddness) ** 0.5
        return (OUTLIER if score > 1 and not nearest else _INLIER), score

    def contributions(self, x: Row) -> Entries:
        """The squared score is nearly a weighted sum of the squared distances to the centres."""
        packed, unknown = self.features.pack(x)
        spreads = self.landscape.spreads
        oddness, squared_offsets, parts = self.landscape.break_down(packed)
        cluster_weights = self._relative_blend.remoteness_weight * parts
        least_odd = (np.nansum(squared_offsets, axis=1) / spreads).argmin()
        cluster_weights[least_odd] += (
            self._relative_blend.oddness_rate(oddness) / spreads[least_odd]
        )

        by_column = (cluster_weights @ squared_offsets).tolist()
        named = zip(self.features.names, by_column, strict=True)
        contributions = {name: part for name, part in named if not math.isnan(part)}
        of_a_new_feature = self.landscape.n_rows * float(cluster_weights.sum())
        for name, value in self.features.to_judge(unknown or {}).items():
            contributions[name] = of_a_new_feature if value else 0.0
        return contributions

    def measure(self, rows: Matrix) -> tuple[Array, Array]:
        measures = self.landscape.measure(rows)
        squares = self._relative_blend.squared_score(measures.remoteness, measures.oddness)
        return np.full(len(rows), _INLIER), squares

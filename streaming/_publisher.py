"""Decides when a model solves, and holds the clustering that its reads agree on."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from trimstream.core import Clustering, Summary
from trimstream.core._points import widen
from trimstream.core._solver import THOROUGH, Effort

_LAG = 0.1  # the share of the weight that a read may have missed

Centers = dict[int, dict[Hashable, float]]


@dataclass
class Publisher:
    """The model counts `weight_left` and `rows_left` down. Below 0, the next read solves."""

    clustering: Clustering
    weight_left: float = 0.0
    rows_left: int = 0
    solved_at: int = 0  # the summary's clock at the last solve
    searched_at: int = 0  # and at the last thorough one
    _centers: Centers | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_centers": None}

    @property
    def centers(self) -> Centers:
        if self._centers is None:
            rows = enumerate(self.clustering.centers.tolist())
            self._centers = {
                i: dict(zip(self.clustering.features, row, strict=True)) for i, row in rows
            }
        return self._centers

    def expire(self) -> None:
        """Make the next read reflect every row."""
        self.weight_left = -math.inf

    def solve(self, summary: Summary, thorough: bool = False) -> None:
        """Solve from the published centres. Search afresh too, if much is new.

        Between single rows the search stays quick, to keep pauses short. After a batch it is
        thorough whenever the stream has doubled.
        """
        settings, clock = summary._settings, summary._clock
        memory = min(settings.half_life or settings.window or math.inf, clock)
        since = self.searched_at if self.weight_left == -math.inf else self.solved_at
        thorough |= not len(self.clustering.centers) or clock - since > max(memory / 2, 1)
        effort = THOROUGH if thorough else Effort.for_update(clock - self.solved_at)
        self._publish(summary._solve(effort=effort, previous=self.clustering))
        self.solved_at, self.searched_at = clock, clock if thorough else self.searched_at
        self.weight_left = _LAG * summary.total_weight
        self.rows_left = settings.limits(len(summary.features)).chunk
        if settings.forgets:
            self.rows_left = min(self.rows_left, int(_LAG * memory))
        if settings.window and settings.pane:  # a pane that leaves may hold any weight
            self.rows_left = min(self.rows_left, (settings.window - clock - 1) % settings.pane)

    def widen(self, summary: Summary) -> None:
        """Give the centres a 0 for each feature that is new since they were solved."""
        old = self.clustering
        centers = widen(old.centers, len(summary.features))
        self._publish(summary._clustering(centers, old.weights, old.radius, old.cost))

    def _publish(self, clustering: Clustering) -> None:
        self.clustering, self._centers = clustering, None

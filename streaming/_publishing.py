"""Decides when a model solves and how hard, and holds the clustering that its reads agree on."""

from collections.abc import Hashable
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from trimstream.core import Clustering
from trimstream.core._seam import (
    PROMPT,
    THOROUGH,
    UPDATE,
    Document,
    Effort,
    Summariser,
    clustering_from,
    clustering_of,
    labeller_of,
    solve,
)

_LAG = 0.1  # the share of the weight that a read may have missed
_ROWS_FOR_A_ROUND = 512

Centers = dict[int, dict[Hashable, float]]


class Due(Enum):
    """Whether the next read must solve, and why."""

    NO = auto()
    AFTER_ROWS = auto()  # single rows have used up the lag that is allowed
    AFTER_BATCH = auto()  # a batch or a merge came, which a read must reflect in full


class Publication:
    """One clustering, in each of the forms that reads need."""

    def __init__(self, clustering: Clustering) -> None:
        self.clustering, self.labeller = clustering, labeller_of(clustering)

    @cached_property
    def centers(self) -> Centers:
        names, rows = self.clustering.features, self.clustering.centers.tolist()
        return {label: dict(zip(names, row, strict=True)) for label, row in enumerate(rows)}


class Publisher:
    """Is told what the summariser has learned, and solves it when a read finds that due."""

    _publication: Publication

    def __init__(self, summariser: Summariser, saved: Document | None = None) -> None:
        self.summariser = summariser
        saved = saved or _unsolved(summariser)
        self._publish(*clustering_from(saved["clustering"], summariser.state))
        self._weight_left = float(saved["weight_left"] or 0.0)
        self._rows_left = int(saved["rows_left"])
        self._solved_at = int(saved["solved_at"])  # the summary's clock at the last solve
        self._searched_at = int(saved["searched_at"])  # and at the last one with a full search
        self._refreshed = bool(saved.get("refreshed"))  # whether the last solve was thorough
        self._due = Due.AFTER_BATCH if saved["weight_left"] is None else Due.NO
        self.note_row(0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Publisher, (self.summariser, self.document())

    def note_row(self, weight: float) -> None:
        self._weight_left -= weight
        self._rows_left -= weight > 0
        if (self._weight_left < 0 or self._rows_left < 0) and self._due is _NOT_DUE:
            self._due = Due.AFTER_ROWS

    def note_batch(self) -> None:
        if self.summariser.state.clock > self._solved_at:
            self._due = Due.AFTER_BATCH

    def note_merge(self) -> None:
        self._due, self._searched_at = Due.AFTER_BATCH, 0

    def read(self) -> Publication:
        if self._due is not _NOT_DUE:
            self._solve(self._effort())
        elif self._publication.clustering.features is not self.summariser.features.names:
            self._publish(*self._parts().values())  # with a 0 for each new feature
        return self._publication

    def refresh(self) -> None:
        if (
            self._due is not Due.NO
            or self._solved_at != self.summariser.state.clock
            or not self._refreshed
        ):
            self._solve(THOROUGH)

    def document(self) -> Document:
        self._publish(*self._parts().values())
        return {
            "clustering": self._parts(),
            "weight_left": None if self._due is Due.AFTER_BATCH else self._weight_left,
            "rows_left": self._rows_left,
            "solved_at": self._solved_at,
            "searched_at": self._searched_at,
            "refreshed": self._refreshed,
        }

    def _effort(self) -> Effort:
        """In proportion to what is new, so that frequent reads stay cheap."""
        state = self.summariser.state
        since = self._searched_at if self._due is Due.AFTER_BATCH else self._solved_at
        if state.clock - since > max(state.memory / 2, 1) or not len(
            self._publication.clustering.centers
        ):
            return PROMPT
        return UPDATE._replace(n_rounds=int(state.clock - self._solved_at >= _ROWS_FOR_A_ROUND))

    def _solve(self, effort: Effort) -> None:
        """Solve from the published centres, and allow a new lag."""
        state, previous = self.summariser.state, self._publication.clustering
        settings, clock = state.settings, state.clock
        self._publication = Publication(solve(self.summariser, effort=effort, previous=previous))
        self._solved_at, self._refreshed = clock, effort is THOROUGH
        self._searched_at = clock if effort in (PROMPT, THOROUGH) else self._searched_at
        self._weight_left, self._rows_left = _LAG * state.weight, state.limits.chunk
        if settings.forgets:
            self._rows_left = min(self._rows_left, int(_LAG * state.memory))
        if settings.window and settings.pane:  # a pane that leaves may hold any weight
            self._rows_left = min(self._rows_left, (settings.window - clock - 1) % settings.pane)
        self._due = Due.NO

    def _publish(self, *parts: Any) -> None:
        self._publication = Publication(clustering_of(self.summariser, *parts))

    def _parts(self) -> Document:
        clustering = self._publication.clustering
        return {
            name: getattr(clustering, name) for name in ("centers", "weights", "radius", "cost")
        }


_NOT_DUE = Due.NO  # looking a member up would be a tenth of the time of a row


def _unsolved(summariser: Summariser) -> Document:
    nothing = {"centers": np.empty((0, 0)), "weights": np.empty(0), "radius": 0, "cost": 0}
    progress = {"rows_left": 0, "solved_at": 0, "searched_at": 0}
    return {
        "clustering": nothing,
        "weight_left": None if summariser.state.weight else 0,
        **progress,
    }

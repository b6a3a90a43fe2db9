"""Decides when a model solves and how hard, and holds the result that its reads agree on."""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Any

from trimstream.core._seam import (
    NUDGE,
    PROMPT,
    THOROUGH,
    UPDATE,
    Document,
    Effort,
    Features,
    Judge,
    Summariser,
)

_ROWS_FOR_A_ROUND = 512


class Due(Enum):
    """Whether the next read must solve, and why."""

    NO = auto()
    AFTER_ROWS = auto()  # single rows have used up the lag that is allowed
    AFTER_BATCH = auto()  # a batch, a merge or a new setting came, which a read must reflect


_NOT_DUE = Due.NO  # looking a member up would be a tenth of the time of a row


class Publisher(ABC):
    """Is told what the summariser has learned, and solves it when a read finds that due.

    A read takes the summariser's lock only if it must solve. Every other caller holds it.
    """

    judge: Judge  # the published one

    def __init__(self, summariser: Summariser, saved: Document | None = None) -> None:
        self.summariser, saved = summariser, saved or {}
        left = saved.get("weight_left", None if summariser.state.clock else 0)
        self._weight_left, self._rows_left = float(left or 0.0), int(saved.get("rows_left", 0))
        self._deadline = float(saved.get("deadline", 0.0))  # in seconds
        self._solved_at = int(saved.get("solved_at", 0))  # the summary's clock at the last solve
        self._searched_at = int(saved.get("searched_at", 0))  # and at the last full search
        self._refreshed = bool(saved.get("refreshed"))  # whether the last solve was thorough
        self._due = Due.AFTER_BATCH if left is None else Due.NO
        self._features: Features | None = None  # those that the last read saw
        self.note_row(0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.summariser, self.document())

    def note_row(self, weight: float) -> None:
        self._weight_left -= weight
        self._rows_left -= weight > 0
        if (self._weight_left < 0 or self._rows_left < 0) and self._due is _NOT_DUE:
            self._due = Due.AFTER_ROWS

    def note_time(self, seconds: float) -> None:
        if seconds > self._deadline:
            self._rows_left = 0

    def note_batch(self) -> None:
        if self.summariser.state.clock > self._solved_at:
            self._due = Due.AFTER_BATCH

    def note_upheaval(self) -> None:
        """After a merge, or a change of settings."""
        self._due, self._searched_at, self._refreshed = Due.AFTER_BATCH, -(2**62), False

    def read(self, scoring: bool = False) -> Judge:
        if self._due is not _NOT_DUE or self._features is not self.summariser.features:
            with self.summariser.lock:
                if self._due is not Due.NO:
                    self._solve(self._effort())
                self._catch_up()
        return self.judge

    read_live = read  # for one row, to be scored or labelled

    def refresh(self) -> None:
        if not self._refreshed or self._solved_at != self.summariser.state.clock:
            self._solve(THOROUGH)

    def document(self) -> Document:
        self._catch_up()
        return {
            "weight_left": None if self._due is Due.AFTER_BATCH else self._weight_left,
            "rows_left": self._rows_left,
            "deadline": self._deadline,
            "solved_at": self._solved_at,
            "searched_at": self._searched_at,
            "refreshed": self._refreshed,
        }

    @abstractmethod
    def _publish(self, effort: Effort) -> None:
        """Solve the summary, and set `judge`."""

    @abstractmethod
    def _lag(self, forgets: bool) -> float:
        """The share of the weight that a read may have missed."""

    def _catch_up(self) -> None:
        self._features = self.summariser.features

    def _effort(self) -> Effort:
        """In proportion to what is new, so that frequent reads stay cheap."""
        state, last = self.summariser.state, self._solved_at
        clock, memory = state.clock, state.memory
        since = self._searched_at if self._due is Due.AFTER_BATCH else max(last, self._searched_at)
        if clock - since > max(memory / 2, 1) or not last:
            return PROMPT
        if clock - last >= _ROWS_FOR_A_ROUND:
            return UPDATE
        # Fresh starts come at intervals, or early centres could stay stuck for good.
        interval = min(2 ** int(math.log2(max(memory / 2, 1))), _ROWS_FOR_A_ROUND)
        return NUDGE._replace(fresh=clock // interval != last // interval)

    def _solve(self, effort: Effort) -> None:
        """Solve, and allow a new lag."""
        self._publish(effort)
        state = self.summariser.state
        settings, clock, lag = state.settings, state.clock, self._lag(state.settings.forgets)
        self._solved_at, self._refreshed = clock, effort is THOROUGH
        self._searched_at = clock if effort in (PROMPT, THOROUGH) else self._searched_at
        self._weight_left, self._rows_left = lag * state.weight, state.limits.chunk
        now, span = state.now, settings.half_life or settings.window or 0.0
        # A pane that leaves may hold any weight.
        leaving = -(now - span) % settings.pane or settings.pane if settings.pane else math.inf
        if settings.timed:
            self._deadline = float(now + min(lag * span, leaving * (1 - 1e-6)))
        elif settings.forgets:
            self._rows_left = int(min(self._rows_left, lag * state.memory, leaving - 1))
        self._due = Due.NO

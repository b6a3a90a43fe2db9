"""When a live model solves, and how hard."""

import math
from enum import Enum, auto
from typing import NamedTuple

from .._solver.search import NUDGE, PROMPT, THOROUGH, UPDATE, Effort
from .._storage.container import Document
from .._summary.settings import Settings
from .._summary.state import State

# This many new rows pay for a round of the search. After fewer, the centres are only nudged.
_ROWS_FOR_A_ROUND = 512
_LONG_AGO = -(2**62)  # as a count of rows
_JUST_BEFORE = 1 - 1e-6  # so that a row on the very edge of a pane makes a solve due


class Due(Enum):
    """Whether the next read must solve, and why."""

    NO = auto()
    AFTER_ROWS = auto()  # single rows have used up the lag that is allowed
    AFTER_BATCH = auto()  # a batch, a merge or a new setting came, which a read must reflect


NOT_DUE = Due.NO  # each row checks this, and a global is far quicker to read than `Due.NO`


class Lag(NamedTuple):
    """How much a model may learn before a read solves."""

    share: float  # of the weight that it held at the last solve
    n_rows: int


class Schedule:
    """Is told what a model learns, and says whether a solve is due. It has no lock of its own."""

    def __init__(self, state: State, saved: Document) -> None:
        """With nothing `saved`, any rows that are there have yet to be solved."""
        weight_left = saved.get("weight_left", None if state.clock else 0)
        self.due = Due.AFTER_BATCH if weight_left is None else Due.NO
        # How much more may be learned before a read solves, and until when, in seconds.
        self._weight_left = float(weight_left or 0.0)
        self._rows_left = int(saved.get("rows_left", 0))
        self._deadline = float(saved.get("deadline", 0.0))
        # The count of rows at the last solve, and at the last full search.
        self._solved_at = int(saved.get("solved_at", 0))
        self._searched_at = int(saved.get("searched_at", 0))
        self._was_thorough = bool(saved.get("refreshed"))
        self.note_row(0.0)

    def document(self) -> Document:
        return {
            "weight_left": None if self.due is Due.AFTER_BATCH else self._weight_left,
            "rows_left": self._rows_left,
            "deadline": self._deadline,
            "solved_at": self._solved_at,
            "searched_at": self._searched_at,
            "refreshed": self._was_thorough,
        }

    def note_row(self, weight: float) -> None:
        if weight:
            self._weight_left -= weight
            self._rows_left -= 1
        if (self._weight_left < 0 or self._rows_left < 0) and self.due is NOT_DUE:
            self.due = Due.AFTER_ROWS

    def note_time(self, seconds: float) -> None:
        if seconds > self._deadline:
            self._rows_left = 0

    def note_evidence(self) -> None:
        """The rows have shown that the clustering no longer fits."""
        self._rows_left = -1
        self.note_row(0.0)

    def note_batch(self, state: State) -> None:
        if state.clock > self._solved_at:
            self.due = Due.AFTER_BATCH

    def note_upheaval(self) -> None:
        """After a merge or a change of settings, the next read searches afresh."""
        self.due = Due.AFTER_BATCH
        self._searched_at = _LONG_AGO
        self._was_thorough = False

    def is_refreshed(self, state: State) -> bool:
        return self._was_thorough and self._solved_at == state.clock

    def effort(self, state: State, follows_rows: bool = False) -> Effort:
        """In proportion to what is new, so that frequent reads stay cheap.

        `follows_rows` says that the centres have moved with the rows since the last solve.
        """
        half_memory = max(state.memory / 2, 1)
        n_new = state.clock - self._solved_at
        if self.due is Due.AFTER_BATCH or self._searched_at == _LONG_AGO:
            is_much_new = state.clock - self._searched_at > half_memory
        else:  # frequent small solves make up for a full search
            is_much_new = n_new > half_memory and not follows_rows
        if is_much_new or not self._solved_at:
            return PROMPT
        if n_new >= _ROWS_FOR_A_ROUND:
            return UPDATE
        if follows_rows:  # its solves are few, so each must be able to find a new cluster
            return NUDGE._replace(fresh=True)
        # Fresh starts come at intervals, or early centres could stay stuck for good.
        interval = min(2 ** int(math.log2(half_memory)), _ROWS_FOR_A_ROUND)
        in_a_new_interval = state.clock // interval != self._solved_at // interval
        return NUDGE._replace(fresh=in_a_new_interval)

    def note_solve(self, n_rows: int, effort: Effort) -> None:
        self._solved_at = n_rows
        self._was_thorough = effort is THOROUGH
        if effort in (PROMPT, THOROUGH):
            self._searched_at = n_rows

    def allow(self, lag: Lag, settings: Settings, now: float, weight: float) -> None:
        """After a solve: how much may be learned before the next. The rows `weight` that `now`."""
        self._weight_left = lag.share * weight
        self._rows_left = lag.n_rows
        until_a_pane_leaves = _until_a_pane_leaves(settings, now)
        if settings.timed:
            seconds_left = min(lag.share * settings.span, until_a_pane_leaves * _JUST_BEFORE)
            self._deadline = float(now + seconds_left)
        elif settings.forgets:
            memory = settings.memory(self._solved_at, weight)
            self._rows_left = int(min(lag.n_rows, lag.share * memory, until_a_pane_leaves - 1))
        self.due = Due.NO


def _until_a_pane_leaves(settings: Settings, now: float) -> float:
    """In rows or in seconds. It may take any weight with it, so a solve is due then."""
    if settings.window is None or settings.pane is None:
        return math.inf
    window_start = now - settings.window
    return -window_start % settings.pane or settings.pane

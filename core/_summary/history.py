"""The summarised past of a stream, and how it is forgotten."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._rows.times import LATEST
from .layer import Layer
from .limits import Limits
from .seeds import Seeds
from .settings import Settings
from .stack import Stack, within, without_faded

# A point that has faded to this share of the newest rows' weight can change no sum of doubles.
_NEGLIGIBLE = 2.0**-60
# Even if no rows arrive, a point goes before its weight can underflow to 0.
_LEAST_WEIGHT = 1e-300


class ReducedPiece(NamedTuple):
    """What has become of a piece of a chunk."""

    n_rows: int
    time: float  # of its latest row
    layer: Layer
    shared: Seeds | None  # for the next pieces to try
    faint: float = 0.0  # rows that have faded below this weight may be thinned


class History(NamedTuple):
    """Time is counted in rows, or in seconds if the settings say so. Weights are those of `now`.

    A pane is the stack of a stretch of the stream. A window has several, any other summary one.
    """

    clock: int = 0  # how many rows it stands for
    now: float = -LATEST
    panes: tuple[tuple[float, Stack], ...] = ()  # each with the time that it closes, oldest first
    seeds: Seeds | None = None  # for the next chunks to try

    @property
    def layers(self) -> Stack:
        return tuple(layer for _, stack in self.panes for layer in stack)

    @property
    def weight(self) -> float:
        return float(sum(layer.points.weight for layer in self.layers))

    def at(self, time: float, settings: Settings, arriving_weight: float = 0.0) -> History:
        """The history at a later time, when rows of that weight arrive. Time never runs back."""
        now = max(self.now, time)
        panes = self.panes
        if settings.half_life is not None and now > self.now:
            factor = settings.fading(now - self.now)
            least_weight = max(_NEGLIGIBLE * arriving_weight, _LEAST_WEIGHT)
            panes = self.mapped(lambda layer: layer.decayed(factor, least_weight)).panes
        if settings.window is not None:
            panes = tuple((end, stack) for end, stack in panes if end > now - settings.window)
        return self._replace(now=now, panes=panes)

    def followed_by(self, piece: ReducedPiece, settings: Settings) -> History:
        """With the piece's layer on top of its pane."""
        end = float(settings.pane_ends(piece.time))
        pane = (end, (piece.layer,))
        history = self.merged(History(now=piece.time, panes=(pane,)), settings)
        return history._replace(clock=self.clock + piece.n_rows, seeds=piece.shared)

    def merged(self, other: History, settings: Settings) -> History:
        """The layers of both, at the later of their times. The clock and the seeds stay ours."""
        ours = self.at(other.now, settings, other.weight)
        theirs = other.at(self.now, settings)
        stacks = dict(ours.panes)
        for end, stack in theirs.panes:
            stacks[end] = stacks.get(end, ()) + stack
        return ours._replace(panes=tuple(sorted(stacks.items())))

    def ending_at(self, clock: int, settings: Settings) -> History:
        """For a history that counts rows: the same at another count. Each row keeps its age."""
        if clock == self.clock:
            return self._replace(now=clock)
        shift = clock - self.clock
        stacks: dict[float, Stack] = {}
        for end, stack in self.panes:
            latest_row = min(end, self.clock)  # the newest pane may not be full
            new_end = float(settings.pane_ends(shift + latest_row))
            stacks[new_end] = stacks.get(new_end, ()) + stack
        return self._replace(now=clock, panes=tuple(stacks.items()))

    def mapped(self, change: Callable[[Layer], Layer]) -> History:
        """With each layer changed, and without those that this empties."""
        panes = []
        for end, stack in self.panes:
            changed = map(change, stack)
            remaining = tuple(layer for layer in changed if layer.points.size)
            panes.append((end, remaining))
        return self._replace(panes=tuple(panes))

    def without_faded(
        self, faint: float, width: int, settings: Settings, rng: np.random.Generator
    ) -> History:
        panes = [
            (end, without_faded(stack, faint, width, settings, rng)) for end, stack in self.panes
        ]
        return self._replace(panes=tuple(panes))

    def within(
        self, limits: Limits, width: int, settings: Settings, rng: np.random.Generator
    ) -> History:
        """With each pane reduced as far as the limits require."""
        panes = [(end, within(stack, limits, width, settings, rng)) for end, stack in self.panes]
        return self._replace(panes=tuple(panes))

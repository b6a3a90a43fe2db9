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
from .stack import Stack, within

_NEGLIGIBLE = 2.0**-60  # decayed this far below the newest rows, a point can change no sum


class Piece(NamedTuple):
    """What has become of a piece of a chunk."""

    n_rows: int
    time: float  # of its latest row
    layer: Layer
    shared: Seeds | None  # for the next pieces to try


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

    def at(self, time: float, settings: Settings, arriving: float = 0.0) -> History:
        """The history at a later time, when rows arrive that weigh `arriving` together."""
        now, panes = max(self.now, time), self.panes
        if settings.half_life is not None and now > self.now:
            factor, least = settings.fading(now - self.now), max(_NEGLIGIBLE * arriving, 1e-300)
            panes = self.mapped(lambda layer: layer.decayed(factor, least)).panes
        if settings.window is not None:
            panes = tuple((end, stack) for end, stack in panes if end > now - settings.window)
        return self._replace(now=now, panes=panes)

    def followed_by(self, piece: Piece, settings: Settings) -> History:
        pane = float(settings.pane_ends(piece.time)), (piece.layer,)
        joined = self.merged(History(0, piece.time, (pane,)), settings)
        return joined._replace(clock=self.clock + piece.n_rows, seeds=piece.shared)

    def merged(self, other: History, settings: Settings) -> History:
        """Both at the later of their times."""
        history = self.at(other.now, settings, other.weight)
        panes = dict(history.panes)
        for end, stack in other.at(self.now, settings).panes:
            panes[end] = panes.get(end, ()) + stack
        return history._replace(panes=tuple(sorted(panes.items())))

    def ending_at(self, clock: int, settings: Settings) -> History:
        """For a history that counts rows: the same at another count. Each row keeps its age."""
        if clock == self.clock:
            return self._replace(now=clock)
        panes: dict[float, Stack] = {}
        for end, stack in self.panes:
            moved = float(settings.pane_ends(clock - self.clock + min(end, self.clock)))
            panes[moved] = panes.get(moved, ()) + stack
        return self._replace(now=clock, panes=tuple(panes.items()))

    def mapped(self, change: Callable[[Layer], Layer]) -> History:
        """With each layer changed, and without those that this empties."""
        panes = ((end, map(change, stack)) for end, stack in self.panes)
        kept = ((end, tuple(layer for layer in new if layer.points.size)) for end, new in panes)
        return self._replace(panes=tuple(kept))

    def within(self, limits: Limits, width: int, rng: np.random.Generator) -> History:
        panes = ((end, within(stack, limits, width, rng)) for end, stack in self.panes)
        return self._replace(panes=tuple(panes))

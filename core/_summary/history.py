"""The summarised past of a stream, and how it is forgotten."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .layer import Layer
from .seeds import Seeds
from .settings import Settings
from .stack import Stack, within

_NEGLIGIBLE = 2.0**-60  # decayed this far below the newest rows, a point can change no sum


class History(NamedTuple):
    """Time is counted in rows. Weights are those at `clock`.

    A pane is the stack of a stretch of the stream. A window has several, any other summary one.
    """

    clock: int = 0
    panes: tuple[tuple[int, Stack], ...] = ()  # each with the time at which it closes, oldest first
    seeds: Seeds | None = None  # for the next chunks to try

    @property
    def layers(self) -> Stack:
        return tuple(layer for _, stack in self.panes for layer in stack)

    @property
    def weight(self) -> float:
        return float(sum(layer.points.weight for layer in self.layers))

    def advanced(self, n_rows: int, settings: Settings, arriving: float = 0.0) -> History:
        """The history after `n_rows` more rows, which weigh `arriving` together."""
        clock, panes = self.clock + n_rows, self.panes
        if settings.half_life is not None and n_rows:
            factor, least = (
                0.5 ** (n_rows / settings.half_life),
                max(_NEGLIGIBLE * arriving, 1e-300),
            )
            panes = self.mapped(lambda layer: layer.decayed(factor, least)).panes
        if settings.window is not None:
            panes = tuple((end, stack) for end, stack in panes if end > clock - settings.window)
        return self._replace(clock=clock, panes=panes)

    def followed_by(
        self, n_rows: int, layer: Layer, seeds: Seeds | None, settings: Settings
    ) -> History:
        history = self.advanced(n_rows, settings, layer.points.weight)._replace(seeds=seeds)
        return history.including((layer,), history.clock, settings)

    def including(self, stack: Stack, time: int, settings: Settings) -> History:
        """Add the summary of rows that arrived at about `time`."""
        end = 0 if settings.pane is None else time + -time % settings.pane
        panes = dict(self.panes)
        panes[end] = panes.get(end, ()) + stack
        return self._replace(panes=tuple(sorted(panes.items())))

    def merged(self, other: History, settings: Settings) -> History:
        """Both streams are taken to end now, so each row keeps its age."""
        history = self
        for end, stack in other.panes:
            age = other.clock - min(end, other.clock)
            history = history.including(stack, self.clock - age, settings)
        return history

    def mapped(self, change: Callable[[Layer], Layer]) -> History:
        """With each layer changed, and without those that this empties."""
        panes = ((end, map(change, stack)) for end, stack in self.panes)
        return self._replace(
            panes=tuple((end, tuple(x for x in new if x.points.size)) for end, new in panes)
        )

    def within_limits(self, settings: Settings, width: int, rng: np.random.Generator) -> History:
        limits = settings.limits(width)
        return self._replace(
            panes=tuple((end, within(stack, limits, width, rng)) for end, stack in self.panes)
        )

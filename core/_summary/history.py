"""The summarised past of a stream, and how it is forgotten."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array
from .settings import Settings
from .stack import Pane


class History(NamedTuple):
    """Time is counted in rows. Weights are those at `clock`."""

    clock: int = 0
    panes: tuple[tuple[int, Pane], ...] = ()  # each with the time at which it closes, oldest first
    seeds: Array | None = None  # of clear clusters, for the next chunks to try

    @property
    def weight(self) -> float:
        return float(sum(pane.weight for _, pane in self.panes))

    def flattened(self) -> Pane:
        layers = tuple(layer for _, pane in self.panes for layer in pane.layers)
        return Pane(layers, tuple(sample for _, pane in self.panes for sample in pane.samples))

    def advanced(self, n_rows: int, settings: Settings, arriving: float = 0.0) -> History:
        """The history after `n_rows` more rows, which weigh `arriving` together."""
        clock, panes = self.clock + n_rows, self.panes
        if settings.half_life is not None and n_rows:
            factor = 0.5 ** (n_rows / settings.half_life)
            panes = tuple((end, pane.decayed(factor, arriving)) for end, pane in panes)
        if settings.window is not None:
            panes = tuple((end, pane) for end, pane in panes if end > clock - settings.window)
        return self._replace(clock=clock, panes=panes)

    def including(self, pane: Pane, time: int, settings: Settings) -> History:
        """Add the summary of rows that arrived at about `time`."""
        end = 0 if settings.pane is None else time + -time % settings.pane
        panes = dict(self.panes)
        panes[end] = panes.get(end, Pane()).joined(pane)
        return self._replace(panes=tuple(sorted(panes.items())))

    def merged(self, other: History, settings: Settings) -> History:
        """Both streams are taken to end now, so each row keeps its age."""
        history = self
        for end, pane in other.panes:
            age = other.clock - min(end, other.clock)
            history = history.including(pane, self.clock - age, settings)
        return history

    def arranged(self, arrange: Callable[[Array], Array]) -> History:
        return self._replace(panes=tuple((end, pane.arranged(arrange)) for end, pane in self.panes))

    def within_limits(self, settings: Settings, width: int, rng: np.random.Generator) -> History:
        limits = settings.limits(width)
        panes = tuple((end, pane.within(limits, width, rng)) for end, pane in self.panes)
        return self._replace(panes=panes)

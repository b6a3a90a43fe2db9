"""A round's part and its rival, which another thread makes while the round before is played.

They take about half of a round. Each has a generator of its own, and its guide is always the best
solution of one round earlier. So the count of threads changes nothing.
"""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from .._kernels.threads import Ahead
from .lloyd import Solution, Step
from .moves import Moves


class Opening(NamedTuple):
    moves: Moves  # on the round's part
    rival: Step


class Openings:
    """Those of at most `n_rounds` rounds, on parts of the points of `moves`. It must be closed."""

    def __init__(self, moves: Moves, part_size: int, n_rounds: int) -> None:
        self._moves = moves
        self._part_size = part_size
        self._n_unstarted = n_rounds
        self._started: deque[Ahead[np.random.Generator, Opening]] = deque()

    def next(self, guide: Solution) -> Opening:
        """This round's opening. `guide` is the best solution so far."""
        if self._started:
            self._start(guide)
            return self._started.popleft().result()
        # The first is made here, while the other thread starts on the second.
        (rng,) = self._moves.rng.spawn(1)
        self._n_unstarted -= 1
        self._start(guide)
        return self._opening(guide, rng)

    def close(self) -> None:
        for opening in self._started:
            opening.abandon()

    def _start(self, guide: Solution) -> None:
        if self._n_unstarted:
            self._n_unstarted -= 1
            (rng,) = self._moves.rng.spawn(1)
            self._started.append(Ahead(partial(self._opening, guide), rng))

    def _opening(self, guide: Solution, rng: np.random.Generator) -> Opening:
        part = self._moves.objective.part(self._part_size, rng, guide)
        moves = self._moves._replace(objective=part, rng=rng)
        return Opening(moves, rival=moves.fresh(moves.random_penalty_factor()))

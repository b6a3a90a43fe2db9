"""Full chunks of rows become layers, side by side.

A chunk is cut into pieces, and each piece becomes one layer. What a piece needs from those before
it is worked out in order, before its job starts. So the jobs can run on any number of threads.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import Matrix, join_rows
from .._kernels.jit import Array
from .._kernels.threads import in_order
from .._solver.points import Points
from .buffer import Buffer
from .cover import Cover
from .history import History, ReducedPiece
from .layer import Layer
from .limits import LEAST_SAMPLE, Limits
from .reduction import reduced, reduced_in_view
from .seeds import Seeds, near_seeds, shared_or_new_seeds
from .settings import Settings
from .view import View, has_gaps

# Rows. Shorter pieces would give more threads work, but each pays for a probe and makes a layer.
_LONGEST_PIECE = 2**17

# So many pieces try the same seeds. Renewing them holds up the other threads. But once the stream
# has left them behind, each piece must draw its own until they are renewed.
_PIECES_SHARING_SEEDS = 16

# A row that has faded further gets the weight 0, before a product with it can underflow.
_LEAST_FADING = 1e-200
# Rows are thinned once they have faded to this share, which takes three half-lives. The draw then
# adds under 2% to the variance of a centre. Each further half-life would hold as many rows again.
_FAINT_SHARE = 2.0**-3

# A piece's share of the sample is rounded up to one of a few steps, so that rounding in the weight
# held cannot make the sizes of batches matter. Four to a doubling sample at most a fifth too many.
_STEPS_IN_A_DOUBLING = 4
# Equal pieces have shares such as 1/2 and 1/4. This odd part of a step keeps those off the edges.
_STEP_OFFSET = 0.037
_LEAST_SHARE = 1e-9  # keeps the logarithm finite

# The last word of the seed of a piece's generator. Those of `State` and `growth` have others.
_PIECE_STREAM = 0

Reader = Callable[[Any], Matrix]  # gives the rows of a slice or of some positions, checked


class Chunk(NamedTuple):
    """Rows that are read only on the thread that summarises them. They may be the caller's."""

    read: Reader
    positions: Any  # of its rows, for `read`: a range or an array
    weights: Array
    times: Array | None = None

    @classmethod
    def of(cls, buffer: Buffer) -> Chunk:
        return cls(buffer.rows.__getitem__, range(buffer.size), buffer.weights, buffer.times)

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def weight(self) -> float:
        if self._has_one_weight:
            return float(self.weights[0]) * self.size
        return float(self.weights.sum())

    @property
    def is_weighted(self) -> bool:
        """Whether any row has a weight other than 1."""
        if self._has_one_weight:
            return bool(self.weights[0] != 1)
        return bool((self.weights != 1).any())

    @property
    def _has_one_weight(self) -> bool:
        """A long batch without weights repeats a single value, which numpy is slow to go over."""
        return self.size > 0 and self.weights.strides == (0,)

    def only(self, selection: slice | Array) -> Chunk:
        """Some of the rows, still unread."""
        if isinstance(self.positions, range) and not isinstance(selection, slice):
            positions = self.positions.start + selection
        else:
            positions = self.positions[selection]
        times = None if self.times is None else self.times[selection]
        return Chunk(self.read, positions, self.weights[selection], times)

    def followed_by(self, other: Chunk) -> Chunk:
        """The rows of both, in a copy. They must have times."""
        assert self.times is not None and other.times is not None
        rows = join_rows([self.rows(), other.rows()])
        weights = np.append(self.weights, other.weights)
        return Chunk.of(Buffer.of(rows, weights, np.append(self.times, other.times)))

    def rows(self) -> Matrix:
        if isinstance(self.positions, range):  # a slice needs no copy
            return self.read(slice(self.positions.start, self.positions.stop))
        return self.read(self.positions)

    def points(self) -> Points:
        return Points.raw(self.rows(), np.ascontiguousarray(self.weights))

    def points_at(self, selection: Array) -> Points:
        return self.only(selection).points()

    def end(self, clock: int) -> float:
        """The time of its latest row, if `clock` rows came before it."""
        if self.times is None:
            return clock + self.size
        return float(self.times.max())

    def aged(self, settings: Settings) -> Chunk:
        """With the weights at the time of the latest row."""
        if settings.half_life is None:
            return self
        times = np.arange(self.size) if self.times is None else self.times
        factors = settings.fading(times.max() - times)
        factors = np.where(factors > _LEAST_FADING, factors, 0.0)
        return self._replace(weights=self.weights * factors)

    def pieces(self, settings: Settings) -> list[Chunk]:
        """One for each pane of a window by the clock. Or else equal ones, for threads to share."""
        if self.size == 0:
            return []
        if self.times is not None and settings.window is not None:
            pane_ends = settings.pane_ends(self.times)
            # The panes that are already out of the window make one piece, which is then forgotten.
            pane_ends[pane_ends <= self.times.max() - settings.window] = -np.inf
            return [self.only(np.flatnonzero(pane_ends == end)) for end in np.unique(pane_ends)]
        n_pieces = math.ceil(self.size / _LONGEST_PIECE)
        length = math.ceil(self.size / n_pieces)
        return [self.only(slice(start, start + length)) for start in range(0, self.size, length)]


class _Job(NamedTuple):
    """A piece, with all that it needs to know of the stream before it."""

    piece: Chunk  # with its weights aged
    time: float  # of its latest row
    earlier_weight: float  # of all the rows before it, at that time
    rng: np.random.Generator
    seeds: Seeds | None  # any that are already settled for it: imposed, or just drawn from it
    shared: Seeds | None  # for it to try otherwise, and to hand on
    faint: float  # as in `ReducedPiece`


class Reducer(NamedTuple):
    """How chunks become layers. Each piece has its own generator, so threads change nothing."""

    settings: Settings
    limits: Limits
    seed: int
    longest_raw: int  # a piece of no more rows is kept as it is
    imposed: Seeds | None = None  # every piece gathers around these, in the rows' given units

    def pieces(self, chunks: list[Chunk], history: History) -> Iterator[ReducedPiece]:
        """What becomes of the chunks that follow `history`, in the order of the stream."""
        pieces = [piece for chunk in chunks for piece in chunk.pieces(self.settings)]
        tasks = (partial(self._reduce, job) for job in self._jobs(pieces, history))
        if len(pieces) == 1:  # a task that is known to be alone may use the threads itself
            return in_order(call, list(tasks))
        return in_order(call, tasks)

    def _jobs(self, pieces: list[Chunk], history: History) -> Iterator[_Job]:
        """Follow the clock, the weight and the shared seeds from each piece to the next."""
        clock = history.clock
        now = history.now
        earlier_weight = history.weight
        shared = history.seeds
        for piece in pieces:
            time = piece.end(clock)
            faint = self._faint_weight(piece)
            piece = piece.aged(self.settings)
            rng = np.random.default_rng([self.seed, clock, _PIECE_STREAM])
            seeds = self.imposed
            if self._renews_seeds(piece, clock):
                n_seeds = self.limits.quota.n_near_seeds
                seeds = near_seeds(piece.points_at, piece.weights, n_seeds, rng)
                shared = seeds
            earlier_weight *= self.settings.fading(max(time - now, 0))
            yield _Job(piece, time, earlier_weight, rng, seeds, shared, faint)
            clock += piece.size
            now = max(now, time)
            earlier_weight += piece.weight

    def _faint_weight(self, piece: Chunk) -> float:
        """By the clock nothing is thinned, since after a quiet spell every row would be faint.

        Nor is it with a share of 0, where the radius must cover every row.
        """
        settings = self.settings
        if settings.half_life is None or settings.timed or settings.outlier_fraction == 0:
            return 0.0
        return _FAINT_SHARE * float(piece.weights.min())

    def _renews_seeds(self, piece: Chunk, clock: int) -> bool:
        """Shared seeds are renewed at fixed counts of rows, so no piece waits for another's end."""
        if self.settings.auto_units:  # each piece has units of its own, and so seeds of its own
            return False
        if self.imposed is not None or piece.size <= self.longest_raw:
            return False
        period = _PIECES_SHARING_SEEDS * min(self.limits.chunk, _LONGEST_PIECE)
        if clock % period >= piece.size:
            return False
        return not (self.settings.missing and has_gaps(piece.rows()))

    def _reduce(self, job: _Job) -> ReducedPiece:
        """Read a piece's rows, and make its layer. This runs on any thread."""
        points = job.piece.points()
        if self.settings.half_life is not None and not points.weights.all():
            points = points.take(np.flatnonzero(points.weights))
        if points.size <= self.longest_raw:
            layer = Layer.of_raw(points, self.settings.exact_sample)
        else:
            layer = self._reduced_layer(points, job)
        return ReducedPiece(job.piece.size, job.time, layer, job.shared, job.faint)

    def _reduced_layer(self, points: Points, job: _Job) -> Layer:
        quota = self.limits.quota
        rng = job.rng
        full_sample = self.limits.sample
        view = View()
        if self.settings.auto_units or (self.settings.missing and has_gaps(points.rows)):
            view = View.roughly_of(points, self.settings, rng)
            imposed = None if self.imposed is None else self.imposed.rows
            reduction = reduced_in_view(points, view, quota, rng, imposed)
        else:
            seeds = job.seeds or shared_or_new_seeds(points, job.shared, quota.n_near_seeds, rng)
            reduction = reduced(points, seeds.rows, quota, rng)
            if seeds.clear:
                full_sample = self.limits.radius_sample
        share = self._share_of_sample(points.weight, job.earlier_weight)
        n_sampled = max(int(share * full_sample), LEAST_SAMPLE)
        layer = Layer.of_reduction(points, reduction, n_sampled, self.settings.exact_sample, rng)
        if not quota.n_hubs:
            return layer
        earlier = [Cover.of_rows(points)]
        cover = Cover.of_cells(layer.points, reduction.owners, earlier, quota.n_hubs, view, rng)
        return layer._replace(cover=cover)

    def _share_of_sample(self, weight: float, earlier_weight: float) -> float:
        """A piece's share of the sample is about its share of all the weight so far."""
        if self.settings.window is not None:  # it may be all that its pane will hold
            return 1.0
        share = max(1 / (1 + earlier_weight / weight), _LEAST_SHARE)
        step = math.ceil(_STEPS_IN_A_DOUBLING * math.log2(share) - _STEP_OFFSET)
        return 2 ** (step / _STEPS_IN_A_DOUBLING)

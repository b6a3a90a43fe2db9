"""What new features, new rows and another summary make of a state."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from .._kernels.jit import Array
from .._kernels.sparse import Sparse
from .._rows.arrival import Arrival
from .buffer import Buffer
from .chunks import Chunk, Reducer
from .limits import dense_bytes, dense_limits
from .seeds import Seeds
from .settings import Settings
from .state import State
from .vocabulary import as_sparse, rearranged, suits_sparse, without_unused_names


def with_names(state: State, names: Sequence[Hashable], depth: float | None = None) -> State:
    """With any of these features that are new. They are 0 in earlier rows.

    `depth` is the mean count of non-zeros, for rows that came in a sparse form.
    """
    if depth is not None and suits_sparse(state, names, depth):
        state = as_sparse(state, depth)
    if (features := state.features.including(names)) is state.features:
        return state
    if not features.sparse:
        state.settings.check_memory(features.width, dense_bytes(state.settings, features.width))
        if state.buffer.size >= dense_limits(state.settings, features.width).chunk:
            state = flushed(state)
    return state._replace(features=features, buffer=state.buffer.widened(features.width))


def with_rows(old: State, arrival: Arrival, seeds: Array | None = None) -> State:
    """With these rows too. Chunks gather around any `seeds`."""
    arrival = arrival.with_directions() if old.features.cosine else arrival
    batch, count = arrival.batch, len(arrival.weights)
    if not count:
        return old
    state = as_sparse(old, 0, batch.n_columns) if batch.n_columns else old
    state = with_names(
        state, batch.names, batch.depth if isinstance(batch.matrix, Sparse) else None
    )
    if state.features.sparse:
        share = count / (count + min(state.clock, state.limits.sample))
        state = state._replace(depth=(1 - share) * state.depth + share * batch.depth)
    read = partial(arrival.read, state.features)
    state = _appended(state, Chunk(read, range(count), arrival.weights, arrival.times), seeds)
    return state if state.history is old.history else without_unused_names(state)


def flushed(state: State, seeds: Array | None = None) -> State:
    """With the waiting rows summarised now."""
    return _absorbing(state, [state.waiting], seeds) if state.buffer.size else state


def with_summary(state: State, other: State) -> State:
    """With every row of `other`, and the union of the features."""
    settings, theirs = state.settings, other.features
    if differences := settings.differences(other.settings):
        raise ValueError(f"cannot merge: {'; '.join(differences)}")
    if state.features.scale_of != theirs.scale_of:
        raise ValueError("cannot merge: the features were standardised by different scales")
    state = as_sparse(state, other.depth, theirs.n_columns) if theirs.sparse else state
    state = with_names(state, theirs.names, theirs.width)
    if settings.forgets and not settings.timed:  # appended rows would age the earlier ones
        state, other = flushed(state), flushed(other)
    features, history = state.features, state.history
    other = rearranged(other, features, partial(features.arranged, names=theirs.names))
    past, clock = other.history, history.clock + other.history.clock
    if not settings.timed:  # streams that forget by rows are taken to end together
        clock = history.clock or clock if settings.forgets else clock
        history, past = history.ending_at(clock, settings), past.ending_at(clock, settings)
    history = history.merged(past, settings)._replace(clock=clock)
    history = history.within(state.limits, features.width, state.rng())
    state = state._replace(history=history, weighted=state.weighted or other.weighted)
    return without_unused_names(_appended(state, other.waiting))


def _appended(state: State, rows: Chunk, seeds: Array | None = None) -> State:
    """Summarise every chunk that fills, and let the other rows wait."""
    chunks, done, most, buffer = [], 0, state.limits.chunk, state.buffer
    weighted = state.weighted or bool((rows.weights != 1).any())
    end = max(_chunk_length(state.settings, state.history.clock, most) - buffer.size, 0)
    while end <= len(rows.weights):
        chunks.append(rows.only(slice(done, end)))
        done, end = end, end + _chunk_length(state.settings, state.clock + end, most)
    if chunks:
        if buffer.size:
            first = chunks[0]
            chunks[0] = Chunk.of(buffer.appended(first.rows(), first.weights, first.times, 0))
        state, rows = _absorbing(state, chunks, seeds), rows.only(slice(done, None))
    buffer = state.buffer.appended(rows.rows(), rows.weights, rows.times, most)
    return state._replace(buffer=buffer, weighted=weighted)


def _chunk_length(settings: Settings, start: int, most: int) -> int:
    """Chunks end at fixed counts of rows, so the sizes of the batches change nothing."""
    pane = None if settings.timed else settings.pane
    return most if pane is None else min(most, int(pane - start % pane))


def _absorbing(state: State, chunks: list[Chunk], seeds: Array | None) -> State:
    history, limits, features = state.history, state.limits, state.features
    imposed = None if seeds is None else Seeds(seeds[: limits.quota.n_cells // 6 + 1])
    reducer = Reducer(state.settings, limits, state.seed, limits.size // 2, imposed)
    for piece in reducer.pieces(chunks, history):
        history = history.followed_by(piece, state.settings)
        rng = np.random.default_rng([state.seed, history.clock, 1])
        history = history.within(limits, features.width, rng)
    nothing = features.arranged(np.zeros((0, features.width), np.float32), features.names)
    return state._replace(history=history, buffer=Buffer.of(nothing, np.empty(0)))

"""What new features, new rows and another summary make of a state."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from .._kernels.jit import Array
from .._kernels.sparse import Sparse
from .._rows.arrival import Arrival
from .._rows.batch import Batch
from .._rows.features import Features
from .buffer import Buffer
from .chunks import Chunk, Reducer
from .history import History
from .limits import CELLS_FOR_A_NEAR_SEED, dense_bytes, dense_limits
from .seeds import Seeds
from .settings import Settings
from .state import State
from .vocabulary import as_sparse, rearranged, suits_sparse, without_unused_names
from .wrong_times import N_VOTERS, mended

# The last word of the seed of a stack's generator. Those of `chunks` and `State` have others.
_STACK_STREAM = 1


def with_names(state: State, names: Sequence[Hashable], depth: float | None = None) -> State:
    """With any of these features that are new. Earlier rows count as lacking them.

    `depth` is the mean count of non-zeros, for rows that came in a sparse form.
    """
    if depth is not None and suits_sparse(state, names, depth):
        state = as_sparse(state, depth)
    features = state.features.including(names)
    if features is state.features:
        return state
    if not features.sparse:
        settings = state.settings
        settings.check_memory(features.width, dense_bytes(settings, features.width))
        # Wider rows have shorter chunks, which the waiting rows may already fill.
        if state.buffer.size >= dense_limits(settings, features.width).chunk:
            state = flushed(state)
    if features.missing == "absent":  # a narrower row would count as 0 in the new columns
        return rearranged(state, features, partial(features.arranged, names=state.features.names))
    return state._replace(features=features, buffer=state.buffer.widened(features.width))


def with_rows(old: State, arrival: Arrival, seeds: Array | None = None) -> State:
    """With these rows too. Chunks gather around any `seeds`."""
    if old.features.cosine:
        arrival = arrival.with_directions()
    n_rows = len(arrival.weights)
    if n_rows == 0:
        return old
    state = _ready_for(old, arrival.batch, n_rows)
    read = partial(arrival.read, state.features)
    rows = Chunk(read, range(n_rows), arrival.weights, arrival.times)
    state = _appended(state, rows, seeds)
    if state.history is old.history:  # nothing was summarised, so no name can have lost its use
        return state
    return without_unused_names(state)


def flushed(state: State, seeds: Array | None = None) -> State:
    """With the waiting rows summarised now."""
    if state.buffer.size == 0:
        return state
    return _with_chunks_summarised(state, [state.waiting], seeds)


def with_summary(state: State, other: State) -> State:
    """With every row of `other`, and the union of the features."""
    _check_mergeable(state, other)
    settings = state.settings
    theirs = other.features
    if theirs.sparse:
        state = as_sparse(state, other.depth, theirs.n_columns)
    state = with_names(state, theirs.names, depth=theirs.width)
    if settings.forgets and not settings.timed:  # appended rows would age the earlier ones
        state = flushed(state)
        other = flushed(other)
    features = state.features
    other = rearranged(other, features, partial(features.arranged, names=theirs.names))

    history = _merged_histories(state.history, other.history, settings)
    history = history.within(state.limits, features.width, state.settings, state.rng())
    state = state._replace(history=history, weighted=state.weighted or other.weighted)
    state = _appended(state, other.waiting)
    return without_unused_names(state)


def _check_mergeable(state: State, other: State) -> None:
    given_scales = state.features.scale_of or other.features.scale_of
    if given_scales and state.settings.auto_units != other.settings.auto_units:
        raise ValueError("cannot merge: one has scales='auto', and the other was given its scales")
    differences = state.settings.differences(other.settings)
    if differences:
        raise ValueError(f"cannot merge: {'; '.join(differences)}")
    if state.features.scale_of != other.features.scale_of:
        raise ValueError("cannot merge: the features were standardised by different scales")


def _merged_histories(ours: History, theirs: History, settings: Settings) -> History:
    """Streams with times line up by those. Streams that count rows are taken to end together."""
    clock = ours.clock + theirs.clock
    if not settings.timed:
        if settings.forgets and ours.clock > 0:  # the clock is their time, and a merge takes none
            clock = ours.clock
        ours = ours.ending_at(clock, settings)
        theirs = theirs.ending_at(clock, settings)
    return ours.merged(theirs, settings)._replace(clock=clock)


def _ready_for(state: State, batch: Batch, n_rows: int) -> State:
    """With the form, the features and the depth that `n_rows` rows of this batch call for."""
    if batch.n_columns:
        state = as_sparse(state, 0, batch.n_columns)
    depth = batch.depth if isinstance(batch.matrix, Sparse) else None
    state = with_names(state, batch.names, depth)
    if not state.features.sparse:
        return state
    # The depth is a running mean, in which the past counts for no more rows than the sample has.
    n_earlier = min(state.clock, state.limits.sample)
    share = n_rows / (n_rows + n_earlier)
    return state._replace(depth=(1 - share) * state.depth + share * batch.depth)


def _appended(state: State, rows: Chunk, seeds: Array | None = None) -> State:
    """Summarise every chunk that fills, and let the other rows wait."""
    weighted = state.weighted or rows.is_weighted
    longest = state.limits.chunk
    n_held_back = 0
    if state.settings.timed:
        # A row is summarised only once its followers have had their say on its time.
        n_held_back = N_VOTERS
        state, rows = _with_times_mended(state, rows)
        state, rows = _without_overhang(state, rows, longest)
    chunks, rest = _cut_into_chunks(state, rows, longest, n_held_back)
    if chunks:
        state = _with_chunks_summarised(state, chunks, seeds)
    buffer = state.buffer.appended(rest.rows(), rest.weights, rest.times, longest + n_held_back)
    return state._replace(buffer=buffer, weighted=weighted)


def _with_times_mended(state: State, rows: Chunk) -> tuple[State, Chunk]:
    """Settle the times of the last waiting rows, and of all but the last of the new ones."""
    if rows.times is None:  # there are no rows
        return state, rows
    buffer = state.buffer
    waiting_times = np.empty(0) if buffer.times is None else buffer.times
    unsettled = waiting_times[-N_VOTERS:]
    now = waiting_times[:-N_VOTERS].max(initial=state.history.now)
    times, correction = mended(np.append(unsettled, rows.times), now, state.settings.span)
    if correction is None:
        return state, rows
    if len(unsettled):
        buffer = buffer.with_last_times(times[: len(unsettled)])
    state = state._replace(buffer=buffer, correction=correction)
    return state, rows._replace(times=times[len(unsettled) :])


def _without_overhang(state: State, rows: Chunk, longest: int) -> tuple[State, Chunk]:
    """Rows that were held back beyond a full chunk belong to the next one, with the new rows."""
    if state.buffer.size <= longest or rows.size == 0:
        return state, rows
    chunk = state.waiting.only(slice(longest))
    overhang = state.waiting.only(slice(longest, None))
    buffer = Buffer.of(chunk.rows(), chunk.weights, chunk.times)
    return state._replace(buffer=buffer), overhang.followed_by(rows)


def _cut_into_chunks(
    state: State, rows: Chunk, longest: int, n_held_back: int
) -> tuple[list[Chunk], Chunk]:
    """The full chunks that the waiting rows and these make, and the rest of these."""
    settings = state.settings
    buffer = state.buffer
    chunks = []
    start = 0
    end = max(_chunk_length(settings, state.history.clock, longest) - buffer.size, 0)
    while end + n_held_back <= rows.size:
        chunks.append(rows.only(slice(start, end)))
        start = end
        end += _chunk_length(settings, state.clock + start, longest)
    if not chunks:
        return [], rows
    if buffer.size:  # the waiting rows begin the first chunk
        first = chunks[0]
        filled = buffer.appended(first.rows(), first.weights, first.times, full_size=0)
        chunks[0] = Chunk.of(filled)
    return chunks, rows.only(slice(start, None))


def _chunk_length(settings: Settings, clock: int, longest: int) -> int:
    """The length of the chunk that starts after `clock` rows. It ends with any pane of rows.

    Chunks end at fixed counts of rows, so the sizes of the batches change nothing.
    """
    pane = settings.pane
    if pane is None or settings.timed:
        return longest
    left_in_pane = int(pane - clock % pane)
    return min(longest, left_in_pane)


def _with_chunks_summarised(state: State, chunks: list[Chunk], seeds: Array | None) -> State:
    """With these chunks in the history, and an empty buffer. They must include the waiting rows."""
    limits = state.limits
    imposed = None
    if seeds is not None:
        most_seeds = limits.quota.n_cells // CELLS_FOR_A_NEAR_SEED + 1  # never none
        imposed = Seeds(seeds[:most_seeds])
    # A reduction may leave half the size, so a piece that is no longer is not worth one.
    longest_raw = limits.size // 2
    reducer = Reducer(state.settings, limits, state.seed, longest_raw, imposed)

    history = state.history
    if state.settings.pane is not None and not state.settings.timed:
        history, chunks = _without_forgotten(history, chunks, state.settings, longest_raw)
    for piece in reducer.pieces(chunks, history):
        history = history.followed_by(piece, state.settings)
        rng = np.random.default_rng([state.seed, history.clock, _STACK_STREAM])
        if piece.faint:
            history = history.without_faded(piece.faint, state.features.width, state.settings, rng)
        history = history.within(limits, state.features.width, state.settings, rng)
    return state._replace(history=history, buffer=_empty_buffer(state.features))


def _without_forgotten(
    history: History, chunks: list[Chunk], settings: Settings, longest_raw: int
) -> tuple[History, list[Chunk]]:
    """Pass over the chunks that later ones push out of a window of rows.

    Only raw ones may be, since a longer chunk hands its seeds on.
    """
    n_later = sum(chunk.size for chunk in chunks)
    for position, chunk in enumerate(chunks):
        n_later -= chunk.size
        if chunk.size > longest_raw or n_later < settings.span + (settings.pane or 0):
            return history, chunks[position:]
        chunk.rows()  # a bad row must still raise
        history = history._replace(clock=history.clock + chunk.size)
    return history, []


def _empty_buffer(features: Features) -> Buffer:
    """A buffer with no rows, in the form and the width of these features."""
    no_rows = features.arranged(np.zeros((0, features.width), np.float32), features.names)
    return Buffer.of(no_rows, np.empty(0))

"""When a summary turns sparse, and how it sheds the names that it no longer needs."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .._kernels.sparse import Sparse
from .._rows.features import Features
from .._rows.values import DENSE_WIDTH, MAX_FEATURES
from .buffer import Buffer
from .settings import MAX_SPARSE_CLUSTERS
from .state import State

# Rows turn sparse with more columns than this for each non-zero. A sparse value costs several times
# a dense one, and a summary never turns back, so the gain must be clear.
_COLUMNS_FOR_A_NON_ZERO = 16
# So many waiting rows take part in that decision, so that one odd row does not make it. They are
# counted again for each new feature, so they are few.
_RECENT_ROWS = 64

# Fewer names than this take little memory, and are not worth a search for the unused ones.
_FEW_NAMES = 2**15
# Dropping names rewrites every row held, so it waits until at most this share of them is in use.
_SHARE_IN_USE = 0.75


def suits_sparse(state: State, names: Sequence[Hashable], depth: float) -> bool:
    """Whether a dense summary should turn sparse, for rows of these names and `depth` non-zeros."""
    if state.features.sparse or state.settings.dense_only:
        return False
    width = len({*state.features.names, *names})
    if width > MAX_FEATURES:
        return True
    if width <= DENSE_WIDTH or state.settings.n_clusters > MAX_SPARSE_CLUSTERS:
        return False
    # Either form would do, so the latest rows decide. The new ones count as one of them.
    recent = state.buffer.rows[-_RECENT_ROWS:]
    n_non_zeros = np.count_nonzero(recent) + depth
    n_values = width * (len(recent) + 1)
    return bool(_COLUMNS_FOR_A_NON_ZERO * n_non_zeros < n_values)


def as_sparse(state: State, depth: float = 0.0, n_columns: int = 0) -> State:
    """The same rows in the sparse form, with at least this depth and this count of columns."""
    state.settings.check_sparse()
    depth = min(max(state.depth, depth), MAX_FEATURES)
    features = state.features
    if n_columns > features.n_columns or not features.sparse:
        features = replace(features, sparse=True, n_columns=max(n_columns, features.n_columns))
    if not state.features.sparse:
        state = rearranged(state, features, Sparse.of)
    return state._replace(features=features, depth=depth)


def without_unused_names(state: State) -> State:
    """Forget the words that no held row has, so that a vocabulary cannot grow for ever."""
    width = state.features.width
    if width < _FEW_NAMES:  # dense rows are always narrower
        return state
    used = _columns_in_use(state)
    n_used = int(np.count_nonzero(used))
    if n_used > _SHARE_IN_USE * width:
        return state
    features = replace(state.features, names=tuple(compress(state.features.names, used)))
    new_columns = used.cumsum(dtype=np.int32) - 1
    return rearranged(state, features, lambda rows: rows.moved(new_columns, n_used))


def rearranged(state: State, features: Features, arrange: Callable[[Matrix], Matrix]) -> State:
    """With other features, to whose columns `arrange` moves every row held."""
    history = state.history.mapped(lambda layer: layer.arranged(arrange))
    history = history._replace(seeds=None)  # the next piece draws its own, in the new columns
    buffer = Buffer.of(arrange(state.buffer.rows), state.buffer.weights, state.buffer.times)
    return state._replace(features=features, history=history, buffer=buffer)


def _columns_in_use(state: State) -> Array:
    """For each column of a sparse summary, whether any row held has a value in it."""
    used = np.zeros(state.features.width, bool)
    used[state.buffer.rows.columns] = True
    for layer in state.history.layers:
        used[layer.points.rows.columns] = True
        used[layer.sample.codes.columns] = True
    return used

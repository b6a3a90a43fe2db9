"""When a summary turns sparse, and how it sheds the names that it no longer needs."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.sparse import Sparse
from .._rows.features import Features
from .._rows.values import DENSE_WIDTH, MAX_FEATURES
from .buffer import Buffer
from .settings import MAX_SPARSE_CLUSTERS
from .state import State

_SPARSE_ENOUGH = 16  # columns for each non-zero
_FEW_NAMES = 2**15  # it is not worth a search for unused ones among fewer


def suits_sparse(state: State, names: Sequence[Hashable], depth: float) -> bool:
    """Past the limit of dense rows it must. Below it, the latest rows decide."""
    if state.features.sparse or state.settings.dense_only:
        return False
    width, latest = len({*state.features.names, *names}), state.buffer.rows[-64:]
    if not DENSE_WIDTH < width <= MAX_FEATURES or state.settings.n_clusters > MAX_SPARSE_CLUSTERS:
        return width > MAX_FEATURES
    return bool(_SPARSE_ENOUGH * (np.count_nonzero(latest) + depth) < width * (len(latest) + 1))


def as_sparse(state: State, depth: float = 0.0, n_columns: int = 0) -> State:
    state.settings.check_sparse()
    features, depth = state.features, min(max(state.depth, depth), MAX_FEATURES)
    if n_columns > features.n_columns or not features.sparse:
        features = replace(features, sparse=True, n_columns=max(n_columns, features.n_columns))
    state = state if state.features.sparse else rearranged(state, features, Sparse.of)
    return state._replace(features=features, depth=depth)


def without_unused_names(state: State) -> State:
    """Forget the words that no held row has, so that a vocabulary cannot grow for ever."""
    if (width := state.features.width) < _FEW_NAMES:
        return state
    used = np.zeros(width, bool)
    used[state.buffer.rows.columns] = True
    for layer in state.history.layers:
        used[layer.points.rows.columns] = used[layer.sample.codes.columns] = True
    if (count := int(used.sum())) > width * 0.75:
        return state
    features = replace(state.features, names=tuple(compress(state.features.names, used)))
    places = used.cumsum(dtype=np.int32) - 1
    return rearranged(state, features, lambda rows: rows.moved(places, count))


def rearranged(state: State, features: Features, arrange: Callable[[Matrix], Matrix]) -> State:
    history = state.history.mapped(lambda layer: layer.arranged(arrange))._replace(seeds=None)
    buffer = Buffer.of(arrange(state.buffer.rows), state.buffer.weights, state.buffer.times)
    return state._replace(features=features, history=history, buffer=buffer)

"""From a summary to a clustering, whose labels follow those of an earlier one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ._clustering import Clustering, clustering_of, labeller_of, parts_of
from ._kernels.distances import pairwise
from ._kernels.forms import Matrix, join_rows, paired_distances
from ._kernels.jit import Array
from ._kernels.threads import threads
from ._rows.batch import Batch
from ._rows.features import Features
from ._rows.messages import mismatch
from ._rows.values import MAX_FEATURES
from ._solver.metrics import COSINE, EUCLIDEAN
from ._solver.search import THOROUGH, Effort
from ._summary.coordinator import Coordinator
from ._summary.summariser import Summariser

_HABIT = 0.25  # how much the last centres count in the labels, beside those that the user gave


def solve(
    summariser: Summariser,
    n_clusters: int | None = None,
    outlier_fraction: float | None = None,
    effort: Effort = THOROUGH,
    previous: Clustering | None = None,
    init: Clustering | None = None,
) -> Clustering:
    """A `previous` clustering gives the search a warm start, and with `init` the labels."""
    state, n_threads = summariser.state, summariser.n_threads
    settings, features = state.settings, state.features
    if not state.buffer.size and not state.history.weight:
        return init or nothing_yet(summariser)
    last, given = centers_in(features, previous), centers_in(features, init)
    share = settings.outlier_fraction if outlier_fraction is None else outlier_fraction
    if features.sparse:  # no centre can save most of a short text's cost, so small gains matter
        effort = effort._replace(tolerance=max(effort.tolerance / 50, THOROUGH.tolerance))
    with threads(n_threads):
        snapshot, metric = state.snapshot(), COSINE if features.cosine else EUCLIDEAN
        budget, k = state.budget(share, snapshot.points.weight), n_clusters or settings.n_clusters
        found = Coordinator(snapshot, budget, state.rng(), metric).solve(k, effort, last)
    order = found.by_weight()
    centers, weights = found.centers[order], found.weights[order]
    if last is not None:
        # The root makes one long move cheaper than a chain of short ones, so a centre that jumps
        # does not renumber the others.
        moves = pairwise(last, centers) ** 0.25
        if given is not None:
            pull = 0.5 ** (state.clock / max(state.memory, 1) - 1)  # it is forgotten as rows are
            moves = _HABIT * moves + pull * pairwise(given, centers) ** 0.25
        heirs = _heirs(moves, keep_all=given is not None)
        centers = join_rows([centers, last if given is None else given])[heirs]
        weights = np.append(weights, np.zeros(len(last)))[heirs]
    radius = math.sqrt(found.cutoff)
    return clustering_of(
        features, features.unscaled(centers), weights, radius, found.cost, n_threads
    )


def nothing_yet(summariser: Summariser) -> Clustering:
    features = summariser.features
    return clustering_of(
        features, np.empty((0, features.width)), np.empty(0), n_threads=summariser.n_threads
    )


def centers_in(features: Features, clustering: Clustering | None) -> Matrix | None:
    """Its centres, in these features and their scales; None if there are none."""
    if clustering is None or not len(clustering.weights):
        return None
    own, centers = parts_of(clustering)
    return features.scaled(features.adopted(centers, own.names))


def _heirs(moves: Array, keep_all: bool) -> Array:
    """For each label, the new centre that takes it. Past those come the old ones.

    Labels have no gaps: either an old centre with no heir stays, or the highest label moves down.
    """
    from scipy.optimize import linear_sum_assignment

    (n_old, n_new), (labels, chosen) = moves.shape, linear_sum_assignment(moves)
    if keep_all:
        heirs = np.arange(n_new, n_new + n_old)
        heirs[labels] = chosen
        return heirs
    heirs, kept = np.full(n_new, -1), labels < n_new
    heirs[labels[kept]] = chosen[kept]
    heirs[heirs < 0] = np.setdiff1d(np.arange(n_new), heirs)
    return heirs


def replaced_labels(old: Clustering, new: Clustering) -> Array:
    """Whether each new centre is so far from the old one that it would have been an outlier."""
    labeller, replaced = labeller_of(new), np.zeros(len(new.weights), bool)
    if count := min(len(old.weights), len(new.weights)) * bool(old.radius):
        moves = paired_distances(
            labeller.centers[:count], centers_in(labeller.features, old)[:count]
        )  # type: ignore[index]
        replaced[:count] = np.sqrt(moves) > max(old.radius, new.radius)
    return replaced


def checked_init(init: Any, n_clusters: int, form: Features) -> Clustering:
    """The centres that a user gave: an array, a sparse matrix, a frame, or a dict of dicts."""
    try:
        if isinstance(init, str):
            raise ValueError(f"give centres, or None for the usual seeding, not {init!r}")
        if isinstance(init, Mapping):
            if set(init) != set(range(len(init))):
                raise ValueError(f"its labels must be 0 to {len(init) - 1}")
            rows = [init[label] for label in range(len(init))]
            batch = Batch.of_dicts([Features().entries(row, limited=False) for row in rows])
        else:
            batch = Batch.of(init)
        if batch.size != n_clusters:
            raise ValueError(f"it has {batch.size} centres, but n_clusters is {n_clusters}")
        wide = batch.width > MAX_FEATURES
        features = replace(form, names=batch.names, sparse=wide, n_columns=batch.n_columns)
        centers = features.unscaled(features.checked(batch, limited=False))
    except (ValueError, TypeError) as error:
        raise ValueError(f"init: {error}") from None
    return clustering_of(features, centers, np.zeros(n_clusters))


def bound(init: Clustering, features: Features) -> Clustering:
    """`init` with the names of the first rows. Columns without names go by position."""
    own, centers = parts_of(init)
    positional = isinstance(init.features, range) or own.names == tuple(range(own.width))
    if not positional and features.columns.keys().isdisjoint(own.names) and not features.sparse:
        raise ValueError(f"init: {mismatch(own.names, features.names)}")
    numbered, width = all(type(name) is int for name in features.names), len(features.shown)
    loose = numbered and features.sparse and not features.n_columns
    if positional and len(init.features) != width and not loose:
        raise ValueError(
            f"init has {len(init.features)} columns, but the rows have {width}; "
            "if keys come and go, shape it like `centers`"
        )
    if not positional or numbered:
        return init
    names = tuple(features.names[place] for place in cast(list[int], own.names))
    return clustering_of(replace(own, names=names, n_columns=0), centers, init.weights)

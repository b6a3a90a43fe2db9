"""The centres that a user gives as `init`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._rows.batch import Batch
from .._rows.features import Features
from .._rows.messages import mismatch
from .._rows.values import GAP_ADVICE, MAX_FEATURES
from .result import Clustering, clustering_of, kernel_form


def checked_init(init: Any, n_clusters: int, form: Features) -> Clustering:
    """From an array, a sparse matrix, a frame, or a dict of dicts. `form` has the scales."""
    try:
        batch = _as_batch(init)
        if batch.size != n_clusters:
            raise ValueError(f"it has {batch.size} centres, but n_clusters is {n_clusters}")
        sparse = batch.width > MAX_FEATURES
        features = replace(form, names=batch.names, sparse=sparse, n_columns=batch.n_columns)
        without_gaps = replace(features, missing=None)
        centers = features.unscaled(without_gaps.checked(batch, limited=False))
    except (ValueError, TypeError) as error:
        raise ValueError(f"init: {str(error).removesuffix(GAP_ADVICE)}") from None
    return clustering_of(features, centers, np.zeros(n_clusters))


def _as_batch(init: Any) -> Batch:
    if isinstance(init, str):
        raise ValueError(f"give centres, or None for the usual seeding, not {init!r}")
    if not isinstance(init, Mapping):
        return Batch.of(init)
    labels = range(len(init))
    if set(init) != set(labels):
        raise ValueError(f"its labels must be 0 to {len(init) - 1}")
    return Batch.of_dicts([Features().entries(init[label], limited=False) for label in labels])


def named_like(init: Clustering, features: Features) -> Clustering:
    """`init` with the names of the first rows. Columns without names go by position."""
    given, centers = kernel_form(init)
    by_position = isinstance(init.features, range) or given.names == tuple(range(given.width))
    if not by_position:
        if not features.sparse and features.columns.keys().isdisjoint(given.names):
            raise ValueError(f"init: {mismatch(given.names, features.names)}")
        return init
    rows_are_numbered = all(type(name) is int for name in features.names)
    # Sparse dicts with numbers for keys show only the columns that they happen to use.
    width_is_unknown = rows_are_numbered and features.sparse and not features.n_columns
    if len(init.features) != len(features.shown) and not width_is_unknown:
        raise ValueError(
            f"init has {len(init.features)} columns, but the rows have {len(features.shown)}; "
            "if keys come and go, shape it like `centers`"
        )
    if rows_are_numbered:
        return init
    names = tuple(features.names[column] for column in cast(list[int], given.names))
    return clustering_of(replace(given, names=names, n_columns=0), centers, init.weights)

"""Labels and scores for rows with named features.

A feature that the clustering has never seen is 0 in every centre, so it adds its square.
"""

from __future__ import annotations

import numpy as np

from trimstream.core import Clustering
from trimstream.core import _checks as checks
from trimstream.core._jit import Array

from ._batches import Batch
from ._rows import Packer, Row


def assign_one(clustering: Clustering, packer: Packer, x: Row) -> tuple[int, float]:
    packed, unknown = packer.pack(x)
    extra = sum(value * value for value in unknown.values()) if unknown else 0.0
    return clustering._assign_one(np.frombuffer(packed), extra)


def assign_many(clustering: Clustering, batch: Batch, **wanted: bool) -> tuple[Array, Array]:
    """Labels and scores; `labels=False` or `scores=False` spares one of them."""
    batch, width = batch.arranged(clustering.features), len(clustering.features)
    if len(batch.features) == width:
        return clustering._assign(batch.matrix, None, **wanted)
    rows = checks.checked_rows(batch.matrix, batch.features)
    extra = np.square(rows[:, width:], dtype=np.float64).sum(axis=1)
    return clustering._assign(rows[:, :width], extra, **wanted)


def assign_valid(clustering: Clustering, batch: Batch, valid: Array) -> tuple[Array, Array]:
    """Like `assign_many`, but the rows that are not `valid` get the label -1 and the score 0."""
    if valid.all():
        return assign_many(clustering, batch)
    labels, scores = np.full(len(valid), -1, np.int32), np.zeros(len(valid))
    labels[valid], scores[valid] = assign_many(clustering, batch.only(valid))
    return labels, scores

"""Rows that carry their own time, under a key or in a column that is no feature."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .batch import Batch, is_list_of_dicts
from .frames import as_frame
from .messages import quoted
from .packing import Row


def row_and_time(x: Row, key: Hashable) -> tuple[Row, Any]:
    """A copy of the row without its time, and that time, or None if it has none."""
    if not hasattr(x, "items"):
        return x, None  # it is refused later, as any other model would refuse it
    features = dict(x)
    time = features.pop(key, None)
    return features, time


def table_and_times(X: Any, key: Hashable) -> tuple[Any, Any]:
    """The same for a list of dicts, a frame or an array."""
    if is_list_of_dicts(X):
        rows, times = zip(*(row_and_time(x, key) for x in X), strict=True)
        return rows, np.array(times, object)
    frame = as_frame(X)
    if frame is not None:
        if key not in frame.columns:
            return X, None
        if frame.shape[1] == 1:
            raise ValueError(f"the rows have no columns but their time, {quoted(key)}")
        position = frame.columns.index(key)
        others = [column for column in range(frame.shape[1]) if column != position]
        return frame[:, others].to_native(), frame[:, position].to_numpy()
    batch = Batch.of(X)
    if key not in batch.names:
        return batch, None
    if not isinstance(batch.matrix, np.ndarray):
        raise ValueError("time= cannot name a column of a sparse matrix: pass the times as t=")
    position = batch.names.index(key)
    names = batch.names[:position] + batch.names[position + 1 :]
    matrix = np.delete(batch.matrix, position, axis=1)
    return batch._replace(matrix=matrix, names=names), batch.matrix[:, position]

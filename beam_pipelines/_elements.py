"""The elements of a `PCollection` as rows and blocks, and the rejects among them."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

import apache_beam as beam
import numpy as np
import scipy.sparse
from apache_beam.metrics import Metrics

from trimstream.core._seam import (
    MAX_FEATURES,
    Batch,
    Names,
    Sparse,
    as_frame,
    check_width,
    dense,
    mismatch,
    suggestion,
)

ROWS_READ = Metrics.counter("trimstream", "rows_read")
ROWS_REJECTED = Metrics.counter("trimstream", "rows_rejected")

# What elements must share to be clustered together: an array's width, or a table's columns.
# Dicts may have any keys, and their shape is None.
Shape = int | frozenset[Hashable] | None


class Reject(NamedTuple):
    """A dead letter: a bad row, or an element that holds `n_rows` rows and does not fit."""

    row: Any
    reason: str
    n_rows: int = 1
    key: Any = None

    def counted(self) -> Reject:
        ROWS_REJECTED.inc(self.n_rows)
        return self

    def __float__(self) -> float:
        """As a score for `ml.anomaly`, which takes NaN for a missing one."""
        return math.nan


Reject.__module__ = "trimstream.beam_pipelines"  # for pickles to name


def not_a_pair(element: Any) -> Reject | None:
    if isinstance(element, tuple | list) and len(element) == 2:
        return None
    return Reject(element, f"expected a (key, element) pair, not {type(element).__name__}")


def key_type(pairs: beam.PCollection) -> Any:
    """The hint on the keys, so that they keep their coder."""
    parts: Sequence[Any] = getattr(pairs.element_type, "tuple_types", ())
    return parts[0] if len(parts) == 2 else Any


def results_of(mixed: beam.PCollection, label: str, kind: Any) -> beam.PCollection:
    results = mixed | label >> beam.Filter(is_result)
    results.element_type = beam.typehints.typehints.normalize(kind)
    return results


def is_result(value: Any) -> bool:
    """Rejects travel with the results and are told by type, since Dask mixes tagged outputs."""
    return type(value) is not Reject


class WithRejects(beam.PTransform):
    """A transform whose dead letters are always counted, and come out on request."""

    _wants_rejects = False

    def with_rejects(self) -> Self:
        """The same transform, giving a pair: its results, and a `PCollection` of `Reject`s."""
        twin: Self = copy.copy(self)
        twin._wants_rejects = True
        return twin

    def _outputs(self, results: beam.PCollection, mixed: Sequence[beam.PCollection]) -> Any:
        if not self._wants_rejects:
            return results
        rejects = [
            part | f"Rejects {number}" >> beam.Filter(lambda value: not is_result(value))
            for number, part in enumerate(mixed, 1)
        ]
        return results, rejects | "Rejects" >> beam.Flatten()


def parse(element: Any, features: Names | None = None) -> tuple[dict[Any, Any] | Batch, Shape]:
    """One row as a dict, or many as a batch. Their values are still unchecked.

    `features` picks among named columns, and names those of an array.
    """
    if type(element) is not dict:
        if type(element) is np.ndarray:
            if element.ndim == 1:
                return _positional(element.tolist(), features)
            return _block(element, features)
        if isinstance(element, Batch):
            return _block(element, features)
        if hasattr(element, "_asdict"):
            element = element._asdict()
        elif isinstance(element, list | tuple) and not (element and np.ndim(element[0])):
            return _positional(element, features)
        elif (
            as_frame(element) is not None
            or scipy.sparse.issparse(element)
            or not hasattr(element, "keys")
        ):
            return _block(element, features)
        else:
            element = dict(element)
    if features is None:
        return element, None
    row = {feature: element[feature] for feature in features if feature in element}
    if element and not row:
        raise ValueError(mismatch(features, list(element)) + suggestion(features, list(element)))
    return row, None


def _positional(values: Sequence[Any], features: Names | None) -> tuple[dict[Any, Any], Shape]:
    _check_width(len(values), features)
    if features is None:
        return dict(enumerate(values)), len(values)
    return dict(zip(features, values, strict=True)), None


def _block(element: Any, features: Names | None) -> tuple[Batch, Shape]:
    frame = as_frame(element)
    if frame is None and not isinstance(element, list | tuple) and not hasattr(element, "shape"):
        raise ValueError(f"expected a row or a block of rows, not {type(element).__name__}")
    if frame is not None and features is not None:
        if not set(features) <= set(frame.columns):
            raise ValueError(mismatch(features, frame.columns))
        columns = list(map(tuple(frame.columns).index, features))
        element = frame[:, columns].to_native()
    batch = Batch.of(element)
    if features is None and batch.open_ended:
        return batch, None
    _check_width(batch.width, features)
    if features is not None:
        return batch._replace(names=features), None
    if frame is None:
        return batch, batch.width
    return batch, frozenset(batch.names)


def _check_width(width: int, features: Names | None) -> None:
    if not width:
        raise ValueError("the rows have no columns")
    if features is not None and width != len(features):
        raise ValueError(f"expected {len(features)} columns, got {width}")


def count_rows(element: Any) -> int:
    if isinstance(element, Batch):
        return element.size
    if isinstance(element, list | tuple) and element and isinstance(element[0], list | np.ndarray):
        return len(element)
    shape: Sequence[int] = getattr(element, "shape", ())
    return int(shape[0]) if len(shape) == 2 else 1


def bad_rows(batch: Batch) -> list[Reject]:
    """A reject for each bad row: an array for an array's, and a dict for a table's."""
    rejects = []
    for position, fault in batch.faults():
        row: Any = dense(batch.matrix[position : position + 1])[0].copy()
        if isinstance(batch.matrix, Sparse) and batch.width > MAX_FEATURES:
            row = {batch.names[column]: row[column] for column in np.flatnonzero(row)}
        elif batch.frame is not None:
            row = dict(zip(batch.names, row.tolist(), strict=True))
        rejects.append(Reject(row, fault))
    return rejects


def checked_features(features: Sequence[Hashable] | None) -> Names | None:
    if features is None:
        return None
    if isinstance(features, str) or not 0 < len(features) == len(set(features)):
        raise ValueError(f"features must be a list of distinct names, not {features!r}")
    check_width(len(features))
    return tuple(features)

"""Labels and scores for the rows of a `PCollection`."""

import os
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.io.filesystems import FileSystems

from trimstream.core import Clustering
from trimstream.core._seam import Batch, Names, judge_for, listed, mismatch, open_saved

from ._audit import LOGGER
from ._elements import (
    Reject,
    WithRejects,
    bad_rows,
    checked_features,
    count_rows,
    key_type,
    not_a_pair,
    parse,
    results_of,
)

Model = Clustering | str | os.PathLike[str]


class Assignment(NamedTuple):
    """An element with its label and its score. For a block, those are arrays."""

    row: Any
    label: Any
    score: Any


Assignment.__module__ = "trimstream.beam_pipelines"  # for pickles to name


class Assigner:
    """The features that were fitted decide. Only for a sparse model does a new one count."""

    def __init__(self, model: Model, features: Names | None) -> None:
        fitted = model if isinstance(model, Clustering) else open_saved(_content(os.fspath(model)))
        self._judge = judge_for(fitted)
        self._known = self._judge.fitted_names
        self._features = features
        self._warned = False

    def __call__(self, element: Any) -> Iterator[Assignment | Reject]:
        """A reject for each bad row, and an assignment for the rest, if any."""
        try:
            rows = self._fitted(element)
            if isinstance(rows, Batch):
                yield from self._assign_block(element, rows)
            else:
                yield Assignment(element, *self._judge.one(rows))
        except (ValueError, TypeError) as error:
            yield Reject(element, str(error), count_rows(element))

    def _fitted(self, element: Any) -> dict[Any, Any] | Batch:
        known, own = self._known, self._judge.features
        rows, shape = parse(element, self._features)
        if isinstance(shape, int) and known:  # an array's columns go by position
            return (
                Batch.fitting(rows, known)
                if isinstance(rows, Batch)
                else parse(element, tuple(known))[0]
            )
        names = rows.names if isinstance(rows, Batch) else rows
        if not known or own.sparse or (shape is None and isinstance(rows, Batch)):
            return rows
        if isinstance(shape, frozenset) and not shape >= own.columns.keys():
            raise ValueError(mismatch(known, list(names)))
        if not (extra := [name for name in names if name not in own.columns]):
            return rows
        if not self._warned:
            self._warned = True
            LOGGER.warning("left out %s, which the model was not fitted on", listed(extra))
        return parse(element, own.names)[0]

    def _assign_block(self, element: Any, batch: Batch) -> Iterator[Assignment | Reject]:
        valid = batch.valid_rows()
        if not valid.all():
            yield from bad_rows(batch)
            good = np.flatnonzero(valid)
            element, batch = _rows_of(element, batch, good), batch.only(good)
        if valid.any():
            yield Assignment(element, *self._judge.many(batch))


def _content(path: str) -> bytes:
    with FileSystems.open(path, compression_type="uncompressed") as stream:
        return bytes(stream.read())


def _rows_of(element: Any, batch: Batch, positions: Any) -> Any:
    if batch.frame is None:
        return element.tocsr()[positions] if hasattr(element, "tocsr") else batch.matrix[positions]
    return element.take(positions) if hasattr(element, "take") else element[positions]


class AssignClusters(WithRejects):
    """Rows in, and an `Assignment` out for each element. A block comes out without its bad rows.

    Args:
        model: A `Clustering`, the path of a saved one or of a model or detector, or the output of
            `FitClusters`. Then each row meets the latest clustering of its window that has rows.
            With the output of `FitClustersPerKey`, `(key, element)` gives `(key, Assignment)`.
        features: The columns to use, as for `FitClusters`.
    """

    def __init__(self, model: Any, *, features: Sequence[Hashable] | None = None) -> None:
        super().__init__()
        if not isinstance(model, Clustering | str | os.PathLike | beam.PCollection):
            raise TypeError(f"model must be a Clustering, a path or a PCollection, not {model!r}")
        self._model, self._features = model, checked_features(features)

    def expand(self, rows: beam.PCollection) -> Any:
        kind: Any = Assignment
        if isinstance(self._model, beam.PCollection):
            panes = self._model | "Number the panes" >> beam.Map(_numbered)
            assign = beam.ParDo(_Assign(None, self._features), beam.pvalue.AsList(panes))
            fitted = self._model.element_type
            keyed = beam.typehints.Tuple[key_type(self._model), Assignment]
            kind = (
                Assignment
                if fitted is Clustering
                else keyed
                if hasattr(fitted, "tuple_types")
                else Any
            )
        else:
            assign = beam.ParDo(_Assign(self._model, self._features))
        mixed = rows | "Assign" >> assign
        return self._outputs(results_of(mixed, "Results", kind), [mixed])


def _numbered(model: Any, pane: Any = beam.DoFn.PaneInfoParam) -> tuple[int, Any]:
    return pane.index, model


class _Assign(beam.DoFn):
    def __init__(self, model: Model | None, features: Names | None) -> None:
        super().__init__()
        self._model, self._features = model, features

    def setup(self) -> None:
        self._assigner = None if self._model is None else Assigner(self._model, self._features)
        self._seen: tuple[Any, int] = None, 0
        self._keyed, self._by_key = False, dict[Hashable, Assigner]()

    def process(self, element: Any, panes: Sequence[tuple[int, Any]] = ()) -> Iterator[Any]:
        if self._seen[0] is not panes or self._seen[1] != len(panes):
            self._meet(panes)
        if self._keyed and (reject := not_a_pair(element)):
            yield reject.counted()
            return
        key, rows = element if self._keyed else (None, element)
        if (assigner := self._assigner or self._by_key.get(_hashable(key))) is None:
            fault = f"its {'key' if self._keyed else 'window'} has no clustering"
            yield Reject(rows, fault, count_rows(rows), key).counted()
            return
        for result in assigner(rows):
            if isinstance(result, Reject):
                yield result._replace(key=key).counted()
            else:
                yield (key, result) if self._keyed else result

    def _meet(self, panes: Sequence[tuple[int, Any]]) -> None:
        """For each key, the latest pane that has rows."""
        models = [model for _, model in sorted(panes, key=lambda pane: pane[0])]
        self._seen, self._keyed = (panes, len(panes)), any(isinstance(m, tuple) for m in models)
        pairs = models if self._keyed else [(None, model) for model in models]
        pairs.sort(key=lambda pair: len(pair[1].weights) > 0)
        latest = {_hashable(key): model for key, model in pairs}
        self._by_key = {key: Assigner(model, self._features) for key, model in latest.items()}


def _hashable(key: Any) -> Hashable:
    return key if isinstance(key, Hashable) else repr(key)

"""Labels and scores for the rows of a `PCollection`."""

import os
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.io.filesystems import FileSystems

from trimstream.core import Clustering
from trimstream.core._seam import Batch, Names, labeller_of, mismatch
from trimstream.streaming import RobustKMeans

from ._elements import Reject, WithRejects, bad_rows, checked_features, count_rows, is_result, parse

Model = Clustering | str | os.PathLike[str]


class Assignment(NamedTuple):
    """An element with its label and its score. For a block, those are arrays."""

    row: Any
    label: Any
    score: Any


class Assigner:
    def __init__(self, model: Model, features: Names | None) -> None:
        if not isinstance(model, Clustering):
            with FileSystems.open(os.fspath(model), compression_type="uncompressed") as stream:
                model = RobustKMeans.from_bytes(stream.read()).clustering
        self.clustering, self._labeller, self._features = model, labeller_of(model), features

    def __call__(self, element: Any) -> Iterator[Assignment | Reject]:
        """A reject for each bad row, and an assignment for the rest, if any."""
        known = self.clustering.features
        try:
            rows, shape = parse(element, self._features)
            if isinstance(shape, int) and known:  # an array's columns go by position
                rows, _ = parse(element, known)
            elif isinstance(shape, frozenset) and known and shape != set(known):
                raise ValueError(mismatch(known, list(shape)))
            if isinstance(rows, Batch):
                yield from self._assign_block(element, rows)
            else:
                yield Assignment(element, *self._labeller.one(rows))
        except (ValueError, TypeError) as error:
            yield Reject(element, str(error), count_rows(element))

    def _assign_block(self, element: Any, batch: Batch) -> Iterator[Assignment | Reject]:
        valid = batch.valid_rows()
        if not valid.all():
            yield from bad_rows(batch)
            good = np.flatnonzero(valid)
            element, batch = _rows_of(element, batch, good), batch.only(good)
        if valid.any():
            yield Assignment(element, *self._labeller.many(batch))


def _rows_of(element: Any, batch: Batch, positions: Any) -> Any:
    if batch.frame is None:
        return batch.matrix[positions]
    return element.take(positions) if hasattr(element, "take") else element[positions]


class AssignClusters(WithRejects):
    """Rows in, and an `Assignment` out for each element. A block comes out without its bad rows.

    Args:
        model: A `Clustering`, the path of a model file, or the output of `FitClusters`. In the
            last case each row meets the clustering of its own window.
        features: The columns to use, as for `FitClusters`.
    """

    def __init__(self, model: Any, *, features: Sequence[Hashable] | None = None) -> None:
        super().__init__()
        if not isinstance(model, Clustering | str | os.PathLike | beam.PCollection):
            raise TypeError(f"model must be a Clustering, a path or a PCollection, not {model!r}")
        self._model, self._features = model, checked_features(features)

    def expand(self, rows: beam.PCollection) -> Any:
        if isinstance(self._model, beam.PCollection):
            assign = beam.ParDo(_Assign(None, self._features), beam.pvalue.AsList(self._model))
        else:
            assign = beam.ParDo(_Assign(self._model, self._features))
        mixed = rows | "Assign" >> assign
        return self._outputs(mixed | "Results" >> beam.Filter(is_result), [mixed])


class _Assign(beam.DoFn):
    def __init__(self, model: Model | None, features: Names | None) -> None:
        super().__init__()
        self._model, self._features = model, features

    def setup(self) -> None:
        self._assigner = None if self._model is None else Assigner(self._model, self._features)

    def process(self, element: Any, panes: Sequence[Clustering] = ()) -> Iterator[Any]:
        if panes:
            fullest = max(panes, key=lambda clustering: clustering.weights.sum())
            if self._assigner is None or self._assigner.clustering is not fullest:
                self._assigner = Assigner(fullest, self._features)
        if self._assigner is None or not (panes or self._model):
            yield Reject(element, "its window has no clustering", count_rows(element)).counted()
            return
        for result in self._assigner(element):
            yield result.counted() if isinstance(result, Reject) else result

"""The label and the score of one element, by one fitted model."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from apache_beam.io.filesystems import FileSystems

from trimstream.core import Clustering
from trimstream.core._seam import (
    Array,
    Batch,
    Names,
    judge_for,
    listed,
    mismatch,
    open_saved,
    row_and_time,
    table_and_times,
)

from ._audit import LOGGER
from ._elements import count_rows, parse
from ._rejects import Reject, bad_rows

Model = Clustering | str | os.PathLike[str]
Rows = dict[Any, Any] | Batch  # one row, or a block


class Assignment(NamedTuple):
    """An element with its label and its score. For a block, those are arrays."""

    row: Any
    label: Any
    score: Any


Assignment.__module__ = "trimstream.beam_pipelines"  # for pickles to name


class Assigner:
    """Judges elements by the features that the model was fitted on.

    Any other feature is left out with a warning, unless the model is sparse. The model also
    decides what is a gap, and which key is a row's time.
    """

    def __init__(self, model: Model, features: Names | None) -> None:
        fitted = model if isinstance(model, Clustering) else open_saved(_content(model))
        self._judge = judge_for(fitted)
        self._fitted_names = self._judge.fitted_names
        self._missing = self._judge.features.missing
        self._time_key = None if isinstance(fitted, Clustering) else fitted.parameters.time
        if not isinstance(fitted, Clustering) and fitted.parameters.ordered:
            LOGGER.warning("elements have no order, so the ordered detector judges each row alone")
        self._features = features
        self._warned = False

    def __call__(self, element: Any) -> Iterator[Assignment | Reject]:
        """Yield a reject for each bad row, and then one assignment for any good rows."""
        try:
            rows = self._rows_for_model(element)
            if isinstance(rows, Batch):
                yield from self._assign_block(element, rows)
            else:
                label, score = self._judge.one(rows)
                yield Assignment(element, label, score)
        except (ValueError, TypeError) as error:
            yield Reject(element, str(error), count_rows(element))

    def _rows_for_model(self, element: Any) -> Rows:
        """Parse an element, and match its columns to the model's. One that cannot match raises."""
        rows, shape = parse(element, self._features, self._missing)
        if isinstance(shape, int):
            return self._matched_by_position(rows, width=shape)
        rows = self._without_time(rows)
        if not self._fitted_names:  # the model has seen no rows, so there is nothing to match
            return rows
        # A block without a shape is open-ended, or `features=` has already picked its columns.
        if self._judge.features.sparse or (shape is None and isinstance(rows, Batch)):
            return rows
        return self._matched_by_name(element, rows)

    def _matched_by_position(self, rows: Rows, width: int) -> Rows:
        """An array has a column for each feature, and perhaps one more for the time."""
        if width > len(self._fitted_names):
            rows = self._without_time(rows)
        if not self._fitted_names:
            return rows
        if isinstance(rows, Batch):
            return Batch.fitting(rows, self._fitted_names)
        named_row, _ = parse(list(rows.values()), tuple(self._fitted_names))
        return named_row

    def _matched_by_name(self, element: Any, rows: Rows) -> Rows:
        """A row or a table, without the features that the model was not fitted on."""
        fitted = self._judge.features
        names = rows.names if isinstance(rows, Batch) else rows
        needs_every_feature = isinstance(rows, Batch) and self._missing != "absent"
        if needs_every_feature and not set(names).issuperset(fitted.columns):
            raise ValueError(mismatch(self._fitted_names, list(names)))
        extra_names = [name for name in names if name not in fitted.columns]
        if not extra_names:
            return rows
        if not self._warned:
            self._warned = True
            LOGGER.warning("left out %s, which the model was not fitted on", listed(extra_names))
        picked, _ = parse(element if isinstance(rows, Batch) else rows, fitted.names, self._missing)
        return picked

    def _without_time(self, rows: Rows) -> Rows:
        """A model's `time` names a key or a column that is no feature."""
        if self._time_key is None:
            return rows
        if not isinstance(rows, Batch):
            row, _ = row_and_time(rows, self._time_key)
            return dict(row)
        # A frame is converted again, since a column of dates has made objects of all its values.
        table = rows if rows.frame is None else rows.frame.to_native()
        table, _ = table_and_times(table, self._time_key)
        return Batch.of(table, self._missing)

    def _assign_block(self, element: Any, batch: Batch) -> Iterator[Assignment | Reject]:
        valid = batch.valid_rows()
        if not valid.all():
            yield from bad_rows(batch)
            good_positions = np.flatnonzero(valid)
            element = _rows_at(good_positions, element, batch)
            batch = batch.only(good_positions)
        if valid.any():
            verdicts = self._judge.many(batch)
            yield Assignment(element, verdicts.labels, verdicts.scores)


def _content(path: str | os.PathLike[str]) -> bytes:
    """The bytes of a file on any of Beam's file systems, whatever its name ends in."""
    with FileSystems.open(os.fspath(path), compression_type="uncompressed") as stream:
        return bytes(stream.read())


def _rows_at(positions: Array, element: Any, batch: Batch) -> Any:
    """Some rows of a block. They keep the columns that `batch` left out, and a table its type."""
    if batch.frame is not None:
        if hasattr(element, "take"):  # Arrow and pandas
            return element.take(positions)
        return element[positions]
    if hasattr(element, "tocsr"):  # not every sparse format can be indexed
        return element.tocsr()[positions]
    return Batch.of(element).matrix[positions]

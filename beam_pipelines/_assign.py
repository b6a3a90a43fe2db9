"""Labels and scores for the rows of a `PCollection`."""

import os
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import apache_beam as beam

from trimstream.core import Clustering
from trimstream.core._seam import Names

from ._assigner import Assigner, Assignment, Model
from ._elements import checked_features, count_rows, is_pair, key_type
from ._prism import check_side_input
from ._rejects import Reject, WithRejects, not_a_pair, reported, results_of

# The index of a pane in its window, and what was fitted: a `Clustering`, or a key and one.
Pane = tuple[int, Any]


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
        self._model = model
        self._features = checked_features(features)

    def expand(self, rows: beam.PCollection) -> Any:
        if isinstance(self._model, beam.PCollection):
            check_side_input(self._model)
            panes = self._model | "Number the panes" >> beam.Map(_numbered)
            assign = beam.ParDo(_AssignByPanes(self._features), beam.pvalue.AsList(panes))
            result_type = _result_type(self._model)
        else:
            assign = beam.ParDo(_AssignByModel(self._model, self._features))
            result_type = Assignment
        mixed = rows | "Assign" >> assign
        results = results_of(mixed, "Results", result_type)
        return self._outputs(results, [mixed])


def _result_type(clusterings: beam.PCollection) -> Any:
    """The results have keys if the clusterings do. Without a hint, only a worker can tell."""
    if clusterings.element_type is Clustering:
        return Assignment
    if hasattr(clusterings.element_type, "tuple_types"):
        return beam.typehints.Tuple[key_type(clusterings), Assignment]
    return Any


def _numbered(fitted: Any, pane: Any = beam.DoFn.PaneInfoParam) -> Pane:
    return pane.index, fitted


class _AssignByModel(beam.DoFn):
    """Assigns every element by one model, which each worker opens once."""

    def __init__(self, model: Model, features: Names | None) -> None:
        super().__init__()
        self._model = model
        self._features = features

    def setup(self) -> None:
        self._assigner = Assigner(self._model, self._features)

    def process(self, element: Any) -> Iterator[Any]:
        for result in self._assigner(element):
            if isinstance(result, Reject):
                yield result.counted()
            else:
                yield result


class _AssignByPanes(beam.DoFn):
    """Assigns each element by the clusterings of its own window, which come as a side input."""

    def __init__(self, features: Names | None) -> None:
        super().__init__()
        self._features = features

    def setup(self) -> None:
        # The side input that the assigners were made from, and its length at that time.
        self._panes: Sequence[Pane] | None = None
        self._n_panes = 0
        self._keyed = False
        self._assigners: dict[Hashable, Assigner] = {}  # without keys, one for the key None

    def process(self, element: Any, panes: Sequence[Pane]) -> Iterator[Any]:
        if panes is not self._panes or len(panes) != self._n_panes:  # a new window or a new pane
            self._make_assigners(panes)
        if not self._keyed:
            key = None
            rows = element
        elif is_pair(element):
            key, rows = element
        else:
            yield not_a_pair(element).counted()
            return

        assigner = self._assigners.get(_hashable(key))
        if assigner is None:
            group = "key" if self._keyed else "window"
            yield reported(Reject(rows, f"its {group} has no clustering", count_rows(rows)), key)
            return
        for result in assigner(rows):
            if isinstance(result, Reject):
                yield reported(result, key)
            elif self._keyed:
                yield key, result
            else:
                yield result

    def _make_assigners(self, panes: Sequence[Pane]) -> None:
        self._panes = panes
        self._n_panes = len(panes)
        self._keyed = any(isinstance(fitted, tuple) for _, fitted in panes)
        clusterings = _latest_clusterings(panes, self._keyed)
        self._assigners = {
            key: Assigner(clustering, self._features) for key, clustering in clusterings.items()
        }


def _latest_clusterings(panes: Sequence[Pane], keyed: bool) -> dict[Hashable, Clustering]:
    """For each key, the latest clustering that has rows. If none has, the latest of all."""
    latest = {}
    latest_with_rows = {}
    for _, fitted in sorted(panes, key=_pane_index):
        if keyed:
            key, clustering = fitted
        else:
            key = None
            clustering = fitted
        latest[_hashable(key)] = clustering
        if len(clustering.weights) > 0:
            latest_with_rows[_hashable(key)] = clustering
    return latest | latest_with_rows


def _pane_index(pane: Pane) -> int:
    index, _ = pane
    return index


def _hashable(key: Any) -> Hashable:
    """Beam allows keys that a dict does not, such as lists."""
    return key if isinstance(key, Hashable) else repr(key)

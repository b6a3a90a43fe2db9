"""Dead letters: how they are made and counted, and how they are parted from the results.

Rejects travel in the same collection as the results, and are told from them by their type. Tagged
outputs would be the usual way, but Dask mixes those up. Such a collection is called `mixed`.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import apache_beam as beam
from apache_beam.metrics import Metrics

from trimstream.core._seam import Batch

ROWS_READ = Metrics.counter("trimstream", "rows_read")
ROWS_REJECTED = Metrics.counter("trimstream", "rows_rejected")


class Reject(NamedTuple):
    """A dead letter: a bad row, or an element that holds `n_rows` rows and does not fit."""

    row: Any
    reason: str
    n_rows: int = 1
    key: Any = None

    def counted(self) -> Reject:
        # This has no docstring, so that the reference does not offer it to users.
        ROWS_REJECTED.inc(self.n_rows)
        return self

    def __float__(self) -> float:
        """As a score for `ml.anomaly`, which takes NaN for a missing one."""
        return math.nan


Reject.__module__ = "trimstream.beam_pipelines"  # for pickles to name


def reported(reject: Reject, key: Any) -> Reject:
    """Count a reject that is about to leave a step, and give it the key of its element."""
    return reject._replace(key=key).counted()


def bad_rows(batch: Batch) -> list[Reject]:
    """A reject for each bad row."""
    return [Reject(batch.row_as_given(position), fault) for position, fault in batch.faults()]


def not_a_pair(element: Any) -> Reject:
    """The reject for an element that should have come with a key."""
    return Reject(element, f"expected a (key, element) pair, not {type(element).__name__}")


def is_result(value: Any) -> bool:
    return type(value) is not Reject


def _is_reject(value: Any) -> bool:
    return type(value) is Reject


def results_of(mixed: beam.PCollection, label: str, result_type: Any) -> beam.PCollection:
    """The results alone, with the type hint that they could not have among the rejects."""
    results = mixed | label >> beam.Filter(is_result)
    results.element_type = beam.typehints.typehints.normalize(result_type)
    return results


class WithRejects(beam.PTransform):
    """A transform whose dead letters are always counted, and come out on request."""

    _wants_rejects = False

    def with_rejects(self) -> Self:
        """The same transform, giving a pair: its results, and a `PCollection` of `Reject`s."""
        twin: Self = copy.copy(self)
        twin._wants_rejects = True
        return twin

    def _outputs(self, results: beam.PCollection, mixed: Sequence[beam.PCollection]) -> Any:
        """What `expand` returns: the results, and on request the rejects from all of `mixed`."""
        if not self._wants_rejects:
            return results
        rejects = [
            collection | f"Rejects {number}" >> beam.Filter(_is_reject)
            for number, collection in enumerate(mixed, 1)
        ]
        return results, rejects | "Rejects" >> beam.Flatten()

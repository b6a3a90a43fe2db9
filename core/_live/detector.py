"""The live model that scores rows: each alone, or each after those before it."""

from __future__ import annotations

import math
from array import array
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._detection.ordered.monitor import Findings, Monitor, Rules
from .._detection.ordered.saving import monitor_document, monitor_from
from .._detection.saving import scorer_document, scorer_from
from .._detection.scorer import BlankScorer, Scorer
from .._detection.survey import MOST_CLUSTERS, survey
from .._judge import as_shares
from .._kernels.forms import dense
from .._kernels.jit import Array
from .._rows.arrival import Arrival
from .._rows.batch import Batch, Names
from .._rows.features import Entries, Row
from .._rows.time_key import row_and_time, table_and_times
from .._rows.times import all_as_seconds
from .._rows.values import BadRowError, as_float
from .._solver.search import Effort
from .._storage.container import Document, require
from .._summary.settings import Settings
from .model import LiveModel
from .parameters import Parameters
from .schedule import Lag

# The share of the weight that a read may miss. Scores change slowly as rows add up, so they are
# renewed when the weight has doubled; but a stream that is forgotten is expected to drift.
_LAG = 1.0
_LAG_WHEN_FORGETTING = 0.2

# A monitor takes a batch in slices, so that little is copied at once and Ctrl-C is heard.
_SLICE_VALUES = 2**18
_LEAST_SLICE_WIDTH = 8


class Scored(NamedTuple):
    """About each of some rows, as it arrived."""

    scores: Array
    blame: list[Hashable | None]  # the feature that adds most to the score, where that was wanted


class LiveDetector(LiveModel):
    """Its judge is a scorer, which takes each row alone.

    An ordered detector scores by a `Monitor` instead, which changes with every row. It keeps the
    summary too, and surveys it only for those who ask for a judge, as Beam's workers do.
    """

    KIND = "detector"

    _surveyed_at: int  # the count of rows when the scorer was made
    _monitor: Monitor | None  # if it is ordered

    @staticmethod
    def settings_for(parameters: Parameters) -> Settings:
        fixed = replace(parameters, n_clusters=MOST_CLUSTERS, size=None, metric="euclidean")
        return fixed.settings().for_detection()

    def _lag(self) -> Lag:
        share = _LAG_WHEN_FORGETTING if self.settings.forgets else _LAG
        return Lag(share, n_rows=self._summariser.state.limits.chunk)

    def _publish(self, effort: Effort) -> None:
        """A survey always takes the same effort.

        After a quiet spell the last scorer stays, until there are rows enough for a new one.
        """
        n_rows = self.n_rows
        if scorer := survey(self._summariser, n_new_rows=n_rows - self._surveyed_at):
            self._judge = scorer
            self._surveyed_at = n_rows
        elif isinstance(self._judge, BlankScorer):  # it must know the features that are new
            self._judge = BlankScorer(self.features, self._summariser.n_threads)

    def _published(self) -> Document:
        scorer = scorer_document(self._judge) if isinstance(self._judge, Scorer) else None
        monitor = monitor_document(self._widened_monitor()) if self._monitor else None
        own = {"scorer": scorer, "surveyed_at": self._surveyed_at, "monitor": monitor}
        return {**own, **super()._published()}

    def _restore(self, published: Document) -> None:
        n_threads = self._summariser.n_threads
        if published.get("scorer") is None:
            self._judge = BlankScorer(self.features, n_threads)
        else:
            self._judge = scorer_from(published["scorer"], self.features, n_threads)
        self._surveyed_at = int(published.get("surveyed_at", 0))

        rules = Rules.of(self.settings)
        if published.get("monitor") is not None:
            monitor = monitor_from(published["monitor"], rules, self.features.width)
            require(monitor.n_rows == self.n_rows, "the monitor has had other rows")
            self.parameters = replace(self.parameters, ordered=True)
            self._use(monitor)
        elif self.parameters.ordered:
            self._use(Monitor.empty(rules))
        else:
            self._use(None)

    def _use(self, monitor: Monitor | None) -> None:
        self._monitor = monitor
        self._follows_rows = monitor is not None

    def _change(self, parameters: Parameters, changes: Mapping[str, Any]) -> None:
        """An ordered detector can become unordered at any time, since it has the summary."""
        if parameters.ordered and not self._monitor:
            if self.n_rows:
                raise ValueError("ordered cannot be set once rows are learned: clone the model")
            self._start(parameters)
            return
        super()._change(parameters, changes)
        if self._monitor and parameters.ordered:
            self._monitor.rules = Rules.of(self.settings)
        else:
            self._use(None)

    # Learning

    def learn_one(self, x: Row, weight: Any = 1.0, time: Any = None) -> None:
        try:
            LiveModel.learn_one(self, x, weight, time)
        except BaseException:  # an interrupt may come just after the summary has the row
            with self._summariser.lock:
                if self._monitor and self._monitor.n_rows < self._summariser.n_rows:
                    self._follow(self._summariser.last_row, as_float(weight), None)
            raise

    def _follow(self, row: bytes, weight: float, seconds: float | None) -> None:
        self._widened_monitor().pass_one(row, weight, math.nan if seconds is None else seconds)

    def _add(self, arrival: Arrival) -> None:
        if not self._monitor or not len(arrival.weights):
            self._summariser.add(arrival)
            return
        monitor, _ = self._rehearsed(arrival)
        before = self._summariser.state
        try:
            self._summariser.add(arrival)
            self._monitor = monitor
        except BaseException:  # an interrupt may come just after the summary has the rows
            if self._summariser.state is not before:
                self._monitor = monitor
            raise

    def merge(self, other: Self) -> None:
        if self._monitor:
            raise ValueError(
                "an ordered detector follows one stream, and cannot take in another: "
                "merge both into a detector that is not ordered"
            )
        super().merge(other)

    def score_and_learn(
        self, batch: Batch, weights: Array | None, times: Array | None, blame_above: float
    ) -> Scored:
        """Score each row, blame a feature if it is above `blame_above`, and then learn it.

        The rows must be valid. How they are cut into batches makes no difference.
        """
        row_weights = np.ones(batch.size) if weights is None else weights
        if not self._monitor:
            return self._score_and_learn_singly(batch, row_weights, times, blame_above)
        batch = batch._replace(open_ended=True)  # as dicts are
        with self._summariser.lock:
            names = self.features.including(batch.names).names
            _, findings = self._rehearsed(Arrival(batch, row_weights, times), blame_above)
            self.learn_many(batch, weights, times)
        blame = [names[column] if column >= 0 else None for column in findings.blamed.tolist()]
        return Scored(findings.scores, blame)

    def _score_and_learn_singly(
        self, batch: Batch, weights: Array, times: Array | None, blame_above: float
    ) -> Scored:
        scores = np.zeros(batch.size)
        blame: list[Hashable | None] = [None] * batch.size
        for position, values in enumerate(dense(batch.matrix).tolist()):
            row = dict(zip(batch.names, values, strict=True))
            scores[position] = self.score_one(row)
            if scores[position] > blame_above:
                blame[position] = next(iter(self.explain_one(row)), None)
            time = None if times is None else times[position]
            self.learn_one(row, float(weights[position]), time)
        return Scored(scores, blame)

    # Reading

    def score_one(self, x: Row) -> float:
        if self._monitor is None:
            return LiveModel.score_one(self, x)
        with self._summariser.lock:
            try:
                monitor, packed, _ = self._ready_for(x)
            except BadRowError:
                if self.parameters.on_invalid == "raise":
                    raise
                return 0.0
            return monitor.pass_one(packed, 0.0, math.nan)

    def explain_one(self, x: Row) -> Entries:
        if self._monitor is None:
            return super().explain_one(x)
        with self._summariser.lock:
            try:
                monitor, packed, names = self._ready_for(x)
            except BadRowError:
                if self.parameters.on_invalid == "raise":
                    raise
                return {}
            parts = monitor.contributions(packed).tolist()
        named = zip(names, parts, array("d", packed), strict=False)
        return as_shares({name: part for name, part, value in named if not math.isnan(value)})

    def score_many(self, X: Any) -> tuple[Batch, Array]:
        """The rows and their scores. If it is ordered, they are taken as those that come next."""
        if self._monitor is None:
            batch = self.batch_of(X)
            return batch, self.judge_many(batch, labels=False).scores
        times = None
        if self._time_key is not None:
            X, times = table_and_times(X, self._time_key)
        with self._summariser.lock:
            batch = self._fitting_batch(X)
            seconds = None
            if times is not None and self._timed:
                seconds = all_as_seconds(times, batch.size)
            wanted = np.ones(batch.size, bool)
            if self.parameters.on_invalid == "skip":
                wanted = batch.valid_rows()
            arrival = Arrival(batch, np.ones(batch.size), seconds).only(wanted)
            _, findings = self._rehearsed(arrival)
        scores = np.zeros(batch.size)
        scores[wanted] = findings.scores
        return batch, scores

    # The monitor. These need the lock.

    def _widened_monitor(self) -> Monitor:
        """The monitor, once it has all the summary's features."""
        assert self._monitor
        width = self._summariser.features.width
        if self._monitor.width != width:
            self._monitor = self._monitor.copy(width)
        return self._monitor

    def _ready_for(self, x: Row) -> tuple[Monitor, bytes, Names]:
        """A monitor that has all the row's features, the packed row, and the features' names."""
        if self._time_key is not None:
            x, _ = row_and_time(x, self._time_key)
        features = self._summariser.features
        packed, unknown = features.pack(x)
        if not unknown:
            return self._widened_monitor(), packed, features.names
        names = features.including(list(unknown)).names
        packed += array("d", unknown.values()).tobytes()
        return self._widened_monitor().copy(len(names)), packed, names

    def _rehearsed(
        self, arrival: Arrival, blame_above: float = math.inf
    ) -> tuple[Monitor, Findings]:
        """A copy of the monitor that has scored and learned these rows, and what it found."""
        features = self._summariser.features.including(arrival.batch.names)
        monitor = self._widened_monitor().copy(features.width)
        n_rows = len(arrival.weights)
        findings = Findings(np.zeros(n_rows), np.zeros(n_rows, np.intp))
        step = max(_SLICE_VALUES // max(features.width, _LEAST_SLICE_WIDTH), 1)
        for start in range(0, n_rows, step):
            part = slice(start, start + step)
            seconds = None if arrival.times is None else arrival.times[part]
            rows = arrival.read(features, part)
            found = monitor.pass_many(rows, arrival.weights[part], seconds, blame_above)
            findings.scores[part] = found.scores
            findings.blamed[part] = found.blamed
        return monitor, findings

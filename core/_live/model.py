"""What the clusterer and the detector share: learning, reading, merging and saving."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

from .._judge import Judge, Verdicts
from .._public_summary import summariser_of, summary_around
from .._rows.arrival import Arrival
from .._rows.batch import Batch
from .._rows.features import Features, Row
from .._rows.parameters import checked_seed, checked_threads, whole_number
from .._rows.time_key import row_and_time, table_and_times
from .._rows.times import check_time, checked_time
from .._rows.values import BadRowError
from .._solver.search import THOROUGH, Effort
from .._storage.container import (
    Document,
    check_version,
    decoding,
    encode,
    read_saved,
    require,
    versioned,
)
from .._storage.documents import name_from, state_from, summary_document
from .._storage.files import write_whole
from .._storage.old_pickles import model_of_version_1
from .._summary.settings import Settings
from .._summary.summariser import Summariser
from .columns import check_batch, check_mergeable
from .parameters import Parameters
from .schedule import NOT_DUE, Lag, Schedule

# These shape what has been learned, so they can change only before any row.
_SHAPING = ("half_life", "window", "size", "scales", "metric", "missing")
# A warning comes once this many rows were skipped, if they are this share of all. A stream that is
# that bad is more likely set up wrongly.
_SKIPPED_FOR_A_WARNING = 20
_SKIPPED_SHARE_FOR_A_WARNING = 0.9
_USERS_FRAME = 4  # above the warning: this class twice, and a shell


class LiveModel(ABC):
    """Learning feeds a summariser. A read asks the published judge, after a solve if one is due.

    Each call is atomic: other threads, and an interrupt, see the state before it or after it.
    Every change holds the summariser's lock, and a label or a score takes it only to solve.
    """

    KIND: ClassVar[str]  # in the file format

    parameters: Parameters
    n_skipped = 0
    bookmark: Document | None = None  # where a command stopped; it is saved, and never read here
    _tabular = False  # whether an array or a frame has fixed the columns
    _has_warned_of_skips = False
    _follows_rows = False
    _time_key: Hashable | None  # the parameter `time`, where each row can read it quickly
    _summariser: Summariser
    _schedule: Schedule
    _judge: Judge
    _features_met: Features | None  # those that the last read saw

    def __init__(self, **parameters: Any) -> None:
        self._start(Parameters(**parameters))

    @classmethod
    def continuing(
        cls, summariser: Summariser, parameters: Parameters, published: Document | None = None
    ) -> Self:
        """A model that owns `summariser`. Unless something was published, it has yet to solve."""
        model = cls.__new__(cls)
        model._adopt(summariser, parameters, published or {})
        return model

    # What each kind of model decides

    @staticmethod
    @abstractmethod
    def settings_for(parameters: Parameters) -> Settings:
        """Those of its summary."""

    @abstractmethod
    def _lag(self) -> Lag:
        """How much may be learned after a solve, before a read must solve again."""

    @abstractmethod
    def _publish(self, effort: Effort) -> None:
        """Solve the summary, and set the judge."""

    @abstractmethod
    def _restore(self, published: Document) -> None:
        """Set the judge from what `_published` gave, or from nothing."""

    def _published(self) -> Document:
        """All that it holds beside the summary."""
        return self._schedule.document()

    def _follow(self, row: Any, weight: float, seconds: float | None) -> None:
        """Gets each single row as the summariser took it, while `_follows_rows` is set."""
        raise NotImplementedError

    def _meet_features(self) -> None:
        """Bring what is published up to the summary's features, without a solve."""
        self._features_met = self._summariser.features

    # What it has learned

    @property
    def features(self) -> Features:
        return self._summariser.state.features

    @property
    def n_rows(self) -> int:
        return self._summariser.state.clock

    @property
    def weight(self) -> float:
        return self._summariser.state.weight

    @property
    def now(self) -> float:
        """The latest time, in seconds or in rows."""
        return self._summariser.state.now

    @property
    def settings(self) -> Settings:
        return self._summariser.settings

    # Learning

    def learn_one(self, x: Row, weight: Any = 1.0, time: Any = None) -> None:
        summariser = self._summariser
        if self._time_key is not None:
            x, own_time = row_and_time(x, self._time_key)
            if time is None and self._timed:
                time = own_time
        with summariser.lock:
            try:
                if time is not None or self._timed:
                    time = checked_time(time, self._timed, self._time_key)
                    self._schedule.note_time(time)
                weight = summariser.add_row(x, weight, time)
                self._schedule.note_row(weight)
                if self._follows_rows and weight:
                    self._follow(summariser.last_row, weight, time)
            except BadRowError as error:
                if self.parameters.on_invalid == "raise":
                    raise
                self.n_skipped += 1
                if self._skips_nearly_all():
                    self._warn_of_skips(error)

    def learn_many(self, X: Any, weights: Any = None, times: Any = None) -> None:
        if self._time_key is not None:
            X, own_times = table_and_times(X, self._time_key)
            if times is None and self._timed:
                times = own_times
        check_time(times, self._timed, self._time_key)
        with self._summariser.lock:
            batch = self._fitting_batch(X)
            if self.parameters.on_invalid == "skip":
                arrival = Arrival.skipping(batch, weights, times)
            else:
                arrival = Arrival.checked(batch, weights, times)
            before = self._summariser.state
            try:
                self._add(arrival)
                self.n_skipped += arrival.n_skipped
            finally:  # an interrupt may come just after the rows are in
                if self._summariser.state is not before:
                    self._note_batch()
                    self._tabular |= not batch.open_ended
            if arrival.n_skipped and self._skips_nearly_all():
                try:
                    Arrival.checked(batch, weights, times)
                    batch.check_valid()
                except ValueError as error:
                    self._warn_of_skips(error)

    def merge(self, other: Self) -> None:
        incoming = other._summariser.copy()  # before our own lock, or two merges could deadlock
        with self._summariser.lock:
            check_mergeable(self.features, self._tabular, incoming.features, other._tabular)
            before = self._summariser.state
            try:
                self._summariser.merge(incoming)
            finally:
                if self._summariser.state is not before:
                    self._schedule.note_upheaval()
                    self._tabular |= other._tabular
                    self.n_skipped += other.n_skipped

    def batch_of(self, X: Any) -> Batch:
        """Rows to judge, without their times, if their columns fit this model."""
        if self._time_key is not None:
            X, _ = table_and_times(X, self._time_key)
        return self._fitting_batch(X)

    def _add(self, arrival: Arrival) -> None:
        self._summariser.add(arrival)

    def _fitting_batch(self, X: Any) -> Batch:
        batch = Batch.of(X, self.parameters.missing)
        check_batch(batch, self._summariser.features, self._tabular)
        return batch

    def _skips_nearly_all(self) -> bool:
        """Whether a warning of that is due."""
        if self._has_warned_of_skips or self.n_skipped < _SKIPPED_FOR_A_WARNING:
            return False
        n_rows = self.n_skipped + self._summariser.n_rows
        return self.n_skipped >= _SKIPPED_SHARE_FOR_A_WARNING * n_rows

    def _warn_of_skips(self, cause: ValueError) -> None:
        self._has_warned_of_skips = True
        n_rows = self.n_skipped + self.n_rows
        message = f"skipped {self.n_skipped:,} of {n_rows:,} rows as invalid: {cause}"
        warnings.warn(message, stacklevel=_USERS_FRAME)

    def _note_batch(self) -> None:
        self._schedule.note_batch(self._summariser.state)

    # Reading

    def read(self) -> Judge:
        """The published judge, once it is up to date."""
        if self._schedule.due is not NOT_DUE or self._features_met is not self._summariser.features:
            with self._summariser.lock:
                if self._schedule.due is not NOT_DUE:
                    self._solve(self._schedule.effort(self._summariser.state))
                self._meet_features()
        return self._judge

    def refresh(self) -> None:
        with self._summariser.lock:
            if not self._schedule.is_refreshed(self._summariser.state):
                self._solve(THOROUGH)

    def score_one(self, x: Row) -> float:
        if self._time_key is not None:
            x, _ = row_and_time(x, self._time_key)
        try:
            _, score = self._judge_for_scoring().one(x)
        except BadRowError:
            if self.parameters.on_invalid == "raise":
                raise
            return 0.0
        return score

    def explain_one(self, x: Row) -> dict[Hashable, float]:
        if self._time_key is not None:
            x, _ = row_and_time(x, self._time_key)
        try:
            return self.read().explain(x)
        except BadRowError:
            if self.parameters.on_invalid == "raise":
                raise
            return {}

    def judge_many(
        self, batch: Batch, *, labels: bool = True, scores: bool = True, nearest: bool = False
    ) -> Verdicts:
        """For a batch that `batch_of` made."""
        judge = self.read()
        if self.parameters.on_invalid == "skip":
            return judge.valid_ones(batch, batch.valid_rows(), nearest)
        return judge.many(batch, labels=labels, scores=scores, nearest=nearest)

    _judge_for_scoring = read

    def _solve(self, effort: Effort) -> None:
        self._publish(effort)
        state = self._summariser.state
        self._schedule.note_solve(state.clock, effort)
        self._schedule.allow(self._lag(), state.settings, state.now, state.weight)

    # Its parameters

    def change(self, changes: Mapping[str, Any]) -> None:
        """A new k or share takes effect at the next read. If any change is refused, all are."""
        with self._summariser.lock:
            self._change(replace(self.parameters, **changes), changes)

    def _change(self, parameters: Parameters, changes: Mapping[str, Any]) -> None:
        for name in _SHAPING:
            if name in changes and changes[name] != getattr(self.parameters, name):
                if self.n_rows or self.weight:
                    raise ValueError(f"{name} cannot change once rows are learned: clone the model")
                self._start(parameters)
                return
        if parameters.time is not None and parameters.time in self.features.columns:
            raise ValueError(f"time cannot be {parameters.time!r}, which was learned as a feature")
        settings = self.settings_for(parameters)
        n_threads = checked_threads(parameters.n_threads)
        is_an_upheaval = settings != self.settings
        self._summariser.configure(settings, checked_seed(changes.get("seed")))
        self._summariser.n_threads = self._judge.n_threads = n_threads
        self.parameters = parameters
        self._time_key = parameters.time
        if is_an_upheaval:
            self._schedule.note_upheaval()

    def _start(self, parameters: Parameters) -> None:
        """With no rows."""
        self._adopt(self._empty_summariser(parameters), parameters, {})

    def _empty_summariser(self, parameters: Parameters) -> Summariser:
        settings = self.settings_for(parameters)
        return Summariser.empty(settings, parameters.seed, parameters.n_threads, parameters.scales)

    def _adopt(self, summariser: Summariser, parameters: Parameters, published: Document) -> None:
        self.parameters = parameters
        self._summariser = summariser
        self._time_key = parameters.time
        self._timed = summariser.state.settings.timed
        self._schedule = Schedule(summariser.state, published)
        self._features_met = None
        self._restore(published)

    # Saving

    def to_bytes(self) -> bytes:
        with self._summariser.lock:
            self._meet_features()
            document = {
                "seed": self.parameters.seed,
                "on_invalid": self.parameters.on_invalid,
                "time": self.parameters.time,
                "n_skipped": self.n_skipped,
                "tabular": self._tabular,
                "bookmark": self.bookmark,
                "summary": summary_document(self._summariser.state),
                **self._published(),
            }
            return encode(self.KIND, document)

    @classmethod
    def from_bytes(cls, data: bytes, n_threads: int | None = None) -> Self:
        n_threads = checked_threads(n_threads)
        with decoding(data, cls.KIND) as saved:
            summariser = Summariser(state_from(saved["summary"], saved["version"]), n_threads)
            checked_seed(saved["seed"])
            parameters = Parameters.behind(summariser, saved["seed"], saved["on_invalid"])
            parameters = replace(parameters, time=name_from(saved.get("time")))
            is_its_kind = cls.settings_for(parameters) == summariser.state.settings
            require(is_its_kind, "the summary is of another kind")
            model = cls.continuing(summariser, parameters, saved)
            model.n_skipped = whole_number("n_skipped", saved["n_skipped"], 0)
            model._tabular = bool(saved["tabular"])
            model.bookmark = saved.get("bookmark")
            require(isinstance(model.bookmark, dict | None), "the bookmark is malformed")
            return model

    def save(self, path: str | os.PathLike[str]) -> None:
        write_whole(path, self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str], n_threads: int | None = None) -> Self:
        return read_saved(path, partial(cls.from_bytes, n_threads=n_threads))

    def pickled(self, attributes: Mapping[str, Any]) -> Document:
        """The state to pickle, for an object that holds this model and has these attributes."""
        with self._summariser.lock:
            self._meet_features()
            return versioned(
                {
                    "summary": summary_around(self._summariser.copy()),
                    "published": self._published(),
                    "attributes": {
                        **attributes,
                        "n_skipped": self.n_skipped,
                        "_tabular": self._tabular,
                    },
                }
            )

    @classmethod
    def unpickled(cls, state: Document) -> tuple[Self, dict[str, Any]]:
        """The model and the attributes that `pickled` was given, in any release."""
        if "version" not in state:
            state = model_of_version_1(state)
        check_version(state["version"])
        attributes = dict(state["attributes"])
        summariser = summariser_of(state["summary"])
        model = cls.continuing(summariser, Parameters.among(attributes), state["published"])
        model.n_skipped = attributes.pop("n_skipped")
        model._tabular = attributes.pop("_tabular")
        return model, attributes

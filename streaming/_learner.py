"""What the river model and the detector share: learning, scoring, merging and saving."""

from __future__ import annotations

import copy
import os
from collections.abc import Hashable
from functools import partial
from inspect import signature
from typing import Any, ClassVar, Self, TypeVar

from river import base
from river.utils.dataframe import to_native_series

from trimstream.core._seam import (
    Arrival,
    BadRowError,
    Batch,
    Document,
    Features,
    Row,
    Settings,
    Summariser,
    check_time,
    check_version,
    checked_seed,
    checked_threads,
    checked_time,
    decoding,
    encode,
    mismatch,
    model_of_version_1,
    read_saved,
    require,
    state_from,
    summariser_of,
    summary_around,
    summary_document,
    versioned,
    whole_number,
    write_whole,
)

from ._publishing import Publisher


class Learner(base.Estimator):
    """Each call is whole: other threads, and an interrupt, see the state before it or after it."""

    _KIND: ClassVar[str]  # in the file format
    _PUBLISHER: ClassVar[type[Publisher]]
    _FIXED: ClassVar[tuple[str, ...]]  # the parameters that shape what has been learned

    seed: int | None
    on_invalid: str
    n_skipped: int
    n_threads: int | None
    _publisher: Publisher

    def _start(self, **parameters: Any) -> None:
        _check_on_invalid(parameters["on_invalid"])
        vars(self).update(parameters, n_skipped=0)
        self._tabular = False  # whether an array or a frame has fixed the columns
        settings, scales = self._settings(parameters), parameters.get("scales")
        summariser = Summariser.empty(settings, self.seed, self.n_threads, scales)
        self._adopt(self._PUBLISHER(summariser))

    def _adopt(self, publisher: Publisher) -> None:
        self._publisher, self._summariser = publisher, publisher.summariser
        self._timed = publisher.summariser.state.settings.timed

    @staticmethod
    def _settings(parameters: dict[str, Any]) -> Settings:
        raise NotImplementedError

    def __getstate__(self) -> Document:
        with self._summariser.lock:
            own = {name: value for name, value in vars(self).items() if name not in _LIVE}
            summary, published = summary_around(self._summariser.copy()), self._publisher.document()
        return versioned({"summary": summary, "published": published, "attributes": own})

    def __setstate__(self, state: Document) -> None:
        state = state if "version" in state else model_of_version_1(state)
        check_version(state["version"])
        vars(self).update(state["attributes"])
        self._adopt(self._PUBLISHER(summariser_of(state["summary"]), state["published"]))

    def __setattr__(self, name: str, value: Any) -> None:
        """A new parameter takes effect at the next read, or is refused."""
        if "_publisher" in vars(self) and name in self._mutable_attributes:
            with self._summariser.lock:
                self._change({name: value})
        else:
            super().__setattr__(name, value)

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"outlier_fraction", "seed", "on_invalid", "n_threads", *self._FIXED}

    def mutate(self, new_attrs: dict[str, Any]) -> None:
        """Change parameters. Those that shape what was learned can change only before any row."""
        super().mutate({name: None for name in new_attrs if name not in self._mutable_attributes})
        with self._summariser.lock:
            self._change(new_attrs)

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A new one with the same parameters; with `include_attributes`, a copy of this one."""
        if not include_attributes:
            return super().clone(new_params)
        twin = copy.deepcopy(self)
        twin.mutate(new_params or {})
        return twin

    def _change(self, changes: dict[str, Any]) -> None:
        parameters, summariser = {**vars(self), **changes}, self._summariser
        _check_on_invalid(parameters["on_invalid"])
        fixed = [name for name in self._FIXED if parameters[name] != getattr(self, name)]
        if fixed and (summariser.state.clock or summariser.state.weight):
            raise ValueError(f"{fixed[0]} cannot change once rows are learned: clone the model")
        settings, n_threads = self._settings(parameters), checked_threads(parameters["n_threads"])
        if fixed:
            fresh = self.clone(changes)
            self._adopt(fresh._publisher)
        else:
            moved = settings != summariser.state.settings
            summariser.configure(settings, checked_seed(changes.get("seed")))
            summariser.n_threads = self._publisher.judge.n_threads = n_threads
            if moved:
                self._publisher.note_upheaval()
        vars(self).update(changes)

    def learn_one(self, x: Row, w: float = 1.0, *, t: Any = None) -> None:
        """Learn one row, with weight `w`, at time `t`. An absent feature is 0."""
        summariser = self._summariser
        with summariser.lock:
            try:
                if t is not None or self._timed:
                    self._publisher.note_time(t := checked_time(t, self._timed))
                self._publisher.note_row(summariser.add_row(x, w, t))
            except BadRowError:
                if self.on_invalid == "raise":
                    raise
                self.n_skipped += 1

    def learn_many(self, X: Any, w: Any = None, *, t: Any = None) -> None:
        """Learn an array, a sparse matrix or a frame, with weights `w` and times `t`."""
        check_time(t, self._timed)
        with self._summariser.lock:
            batch, before = self._batch(X), self._summariser.state
            arrival = (Arrival.skipping if self.on_invalid == "skip" else Arrival.checked)(
                batch, w, t
            )
            try:
                self._summariser.add(arrival)
                vars(self)["n_skipped"] += arrival.n_skipped
            finally:  # an interrupt may come just after the rows are in
                if self._summariser.state is not before:
                    self._publisher.note_batch()
                    vars(self)["_tabular"] |= not batch.open_ended

    def score_one(self, x: Row) -> float:
        """How far out the row is. Above 1 is an outlier."""
        try:
            return self._publisher.read_live(True).one(x)[1]
        except BadRowError:
            if self.on_invalid == "raise":
                raise
            return 0.0

    def score_many(self, X: Any) -> Any:
        """The score of each row: an array for an array, and a series for a data frame."""
        return self._judge_many(X, "score")

    def explain_one(self, x: Row) -> dict[Hashable, float]:
        """Each feature's share of the row's squared score, largest first."""
        try:
            return self._publisher.read().explain(x)
        except BadRowError:
            if self.on_invalid == "raise":
                raise
            return {}

    def refresh(self) -> None:
        """Solve now, thoroughly, from every row so far."""
        with self._summariser.lock:
            self._publisher.refresh()

    def merge(self, other: Self) -> None:
        """Learn every row that `other` has learned, and leave it untouched."""
        if getattr(other, "_KIND", None) != self._KIND:
            raise TypeError(f"can only merge a {type(self).__name__}, not {type(other).__name__}")
        incoming = other._summariser.copy()  # before our own lock, or two merges could deadlock
        with self._summariser.lock:
            _check_mergeable(
                self._summariser.state.features, self._tabular, incoming.features, other._tabular
            )
            before = self._summariser.state
            try:
                self._summariser.merge(incoming)
            finally:
                if self._summariser.state is not before:
                    self._publisher.note_upheaval()
                    self._tabular |= other._tabular
                    self.n_skipped += other.n_skipped

    def to_bytes(self) -> bytes:
        """The whole state, in the format of `docs/format.md`."""
        with self._summariser.lock:
            own: Document = {name: vars(self)[name] for name in ("seed", "on_invalid", "n_skipped")}
            own |= {"tabular": self._tabular, "summary": summary_document(self._summariser.state)}
            return encode(self._KIND, {**own, **self._publisher.document()})

    @classmethod
    def from_bytes(cls, data: bytes, *, n_threads: int | None = None) -> Self:
        """What `to_bytes` wrote. Anything else raises `ValueError`."""
        n_threads = checked_threads(n_threads)
        with decoding(data, cls._KIND) as saved:
            summariser = Summariser(state_from(saved["summary"], saved["version"]), n_threads)
            model = around(cls, summariser, saved["seed"], saved["on_invalid"], saved)
            model.n_skipped = whole_number("n_skipped", saved["n_skipped"], 0)
            model._tabular = bool(saved["tabular"])
            return model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file. If that fails midway, an earlier file stays whole."""
        write_whole(path, self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, n_threads: int | None = None) -> Self:
        """Open a saved one, which continues exactly as the live one would."""
        return read_saved(path, partial(cls.from_bytes, n_threads=n_threads))

    def _batch(self, X: Any) -> Batch:
        batch, features = Batch.of(X), self._summariser.features
        known = features.names
        if batch.n_columns and features.n_columns:
            if batch.n_columns != features.n_columns:
                raise ValueError(f"expected {features.n_columns:,} columns, got {batch.width:,}")
        elif known and not batch.open_ended and batch.names != known:
            given = range(batch.n_columns) if batch.n_columns else batch.names
            loose = features.sparse and not self._tabular and not set(known).isdisjoint(batch.names)
            if not loose and (len(given) != len(known) or set(given) != set(known)):
                raise ValueError(
                    mismatch(features.shown, given) + _WAY_OUT * (batch.frame is not None)
                )
        return batch

    def _judge_many(self, X: Any, name: str, nearest: bool = False) -> Any:
        """One value for each row, as an array, or as a series with the frame's type and index."""
        batch, judge, scoring = self._batch(X), self._publisher.read(), name == "score"
        if self.on_invalid == "skip":
            values = judge.valid_ones(batch, batch.valid_rows(), nearest)[scoring]
        else:
            values = judge.many(batch, labels=not scoring, scores=scoring, nearest=nearest)[scoring]
        return (
            values if batch.frame is None else to_native_series(values, name=name, like=batch.frame)
        )


_LIVE = ("_publisher", "_summariser", "_timed")
_WAY_OUT = "; columns that come and go, as one-hot ones do, need dicts or a sparse pandas frame"
Kind = TypeVar("Kind", bound=Learner)


def around(
    cls: type[Kind],
    summariser: Summariser,
    seed: int | None,
    on_invalid: str = "raise",
    published: Document | None = None,
) -> Kind:
    """One that owns `summariser`. Unless something was published, it has yet to solve."""
    settings, scales = summariser.state.settings, summariser.features.scale_of or None
    given: dict[str, Any] = {
        "seed": seed,
        "on_invalid": on_invalid,
        "n_threads": summariser.n_threads,
    }
    given |= {**settings.arguments(), "scales": scales}
    learner = cls(**{name: given[name] for name in given if name in signature(cls).parameters})
    require(learner._summariser.state.settings == settings, "the settings are of another kind")
    learner._adopt(cls._PUBLISHER(summariser, published))
    return learner


def publisher_of(learner: Learner) -> Publisher:
    return learner._publisher


def _check_on_invalid(value: Any) -> None:
    if value not in ("raise", "skip"):
        raise ValueError(f"on_invalid must be 'raise' or 'skip', not {value!r}")


def _check_mergeable(own: Features, own_fixed: bool, theirs: Features, theirs_fixed: bool) -> None:
    """Features must not be unrelated, nor differ from columns that a table has fixed."""
    if own.n_columns and theirs.n_columns:
        if own.n_columns != theirs.n_columns:
            raise ValueError(f"cannot merge: {own.n_columns:,} and {theirs.n_columns:,} columns")
        return
    added, lacking = set(theirs.names) - set(own.names), set(own.names) - set(theirs.names)
    unrelated = own.names and theirs.names and len(added) == theirs.width and not own.sparse
    if unrelated or (own_fixed and added) or (theirs_fixed and lacking):
        raise ValueError(f"cannot merge: {mismatch(own.names, theirs.names)}")

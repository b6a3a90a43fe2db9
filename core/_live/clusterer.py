"""The live model that publishes a clustering, whose labels carry over from solve to solve."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._clustering.as_dicts import Centers, as_dicts
from .._clustering.from_summary import empty_clustering, solve
from .._clustering.given import checked_init, named_like
from .._clustering.labels import replaced_labels
from .._clustering.result import (
    Clustering,
    clustering_document,
    clustering_from,
    clustering_of,
    kernel_form,
    labeller_of,
)
from .._judge import Judge
from .._kernels.jit import Array
from .._kernels.verdicts import OUTLIER
from .._public_summary import Summary, summary_around
from .._rows.batch import Batch
from .._rows.features import Features, Row
from .._rows.messages import listed, suggestion
from .._rows.time_key import row_and_time
from .._rows.values import BadRowError
from .._solver.search import Effort
from .._storage.container import Document, require
from .._storage.documents import features_document
from .._summary.settings import Settings
from .model import LiveModel
from .parameters import Parameters

# A read misses at most this share of the weight. Halving it would double the count of solves.
_LAG = 0.1
# The warm-up lasts until each cluster has about this many rows, and a few more in all. A radius
# from fewer rows is far too small.
_WARM_UP_ROWS_FOR_A_CLUSTER = 10
_WARM_UP_ROWS_BESIDES = 40
_NOTHING_SCORED = -1


class Publication(NamedTuple):
    clustering: Clustering
    generations: Array  # how often each label has passed to another cluster


class LiveClusterer(LiveModel):
    KIND = "model"

    _publication: Publication
    _init: Clustering | None  # the centres that the user gave
    _centers: Centers
    _centers_are_of: Clustering | None
    _last_scored_at: int | None  # the count of rows at the last score; None after the warm-up

    @staticmethod
    def settings_for(parameters: Parameters) -> Settings:
        return parameters.settings()

    # Reading

    @property
    def publication(self) -> Publication:
        self.read()
        return self._publication

    @property
    def clustering(self) -> Clustering:
        return self.publication.clustering

    @property
    def centers(self) -> Centers:
        """A copy. River's validation reads it on every row, so the original is kept."""
        with self._summariser.lock:
            clustering = self.clustering
            if self._centers_are_of is not clustering:
                self._centers = as_dicts(clustering)
                self._centers_are_of = clustering
            return {label: type(center)(center) for label, center in self._centers.items()}

    @property
    def units(self) -> dict[Hashable, float]:
        features = self.read().features
        return {name: features.scale_of.get(name, 1.0) for name in features.names}

    @property
    def summary(self) -> Summary:
        return summary_around(self._summariser.copy(), open_ended=not self._tabular)

    @property
    def budget(self) -> float:
        """The weight that a solve may leave out."""
        state = self._summariser.state
        return state.budget(state.settings.outlier_fraction, state.weight)

    def predict_one(self, x: Row, nearest: bool = False) -> int:
        if self._time_key is not None:
            x, _ = row_and_time(x, self._time_key)
        try:
            judge = self.read() if self._last_scored_at is None else self._warming_judge(False)
            label, _ = judge.one(x, nearest)
        except BadRowError:
            if self.parameters.on_invalid == "raise":
                raise
            return OUTLIER
        return label

    def refresh(self) -> None:
        with self._summariser.lock:
            super().refresh()
            self._end_warm_up()

    # The warm-up. A filter learns only the rows that score low, so a first radius must not lock
    # it. A model that has scored each row before learning it flags none until it has enough.

    def _judge_for_scoring(self) -> Judge:
        return self.read() if self._last_scored_at is None else self._warming_judge(True)

    def _warming_judge(self, scoring: bool) -> Judge:
        with self._summariser.lock:
            judge = self.read()
            if self._last_scored_at is None:  # another thread has ended it
                return judge
            enough = _WARM_UP_ROWS_FOR_A_CLUSTER * self.settings.n_clusters + _WARM_UP_ROWS_BESIDES
            learned_unscored = self.n_rows > self._last_scored_at + 1
            if learned_unscored or self.n_rows > enough:
                self._last_scored_at = None
                return judge
            if scoring:
                self._last_scored_at = self.n_rows
            return judge.lenient()

    def _end_warm_up(self) -> None:
        if self.n_rows:
            self._last_scored_at = None

    def _note_batch(self) -> None:
        super()._note_batch()
        self._end_warm_up()

    # Given centres

    def _fitting_batch(self, X: Any) -> Batch:
        batch = super()._fitting_batch(X)
        is_the_first_table = not batch.open_ended and not self._summariser.features.names
        if self._init is not None and is_the_first_table:  # refuse it now if they do not fit
            sparse = batch.n_columns > 0
            named_like(self._init, Features(batch.names, sparse=sparse, n_columns=batch.n_columns))
        return batch

    def _start(self, parameters: Parameters) -> None:
        summariser = self._empty_summariser(parameters)
        init = _init_of(parameters, summariser.features)
        self._adopt(summariser, parameters, {})
        self._start_from(init)

    def _change(self, parameters: Parameters, changes: Mapping[str, Any]) -> None:
        _init_of(parameters, self._summariser.features)  # a bad one must change nothing
        super()._change(parameters, changes)
        if "init" in changes:
            self._start_from(_init_of(parameters, self._summariser.features))

    def _start_from(self, init: Clustering | None) -> None:
        self._init = init
        if init is not None:
            self._show(init)
            self._schedule.note_upheaval()

    # Publishing

    def _lag(self) -> float:
        return _LAG

    def _publish(self, effort: Effort) -> None:
        previous, generations = self._publication
        features = self.features
        if not previous.weights.any():  # this is the first solve
            if self._init is not None and self.n_rows:
                previous = self._init = named_like(self._init, features)
            _warn_of_misspelt_scales(features)
        clustering = solve(
            self._summariser, effort=effort, previous=previous, init=self._init
        ).clustering
        replaced = replaced_labels(previous, clustering)
        generations = _resized(generations[: len(replaced)], len(replaced))
        generations[replaced] += 1
        self._show(clustering, generations)

    def _meet_features(self) -> None:
        """Dense centres get a 0 for each new feature, unless earlier rows had a gap there."""
        features = self._summariser.features
        old, generations = self._publication
        has_new_zeros = old.features != features.names and features.missing != "absent"
        if has_new_zeros and not features.sparse and old is not self._init:
            old_features, centers = kernel_form(old)
            features = replace(old_features, names=features.names)
            centers = features.adopted(centers, old_features.names)
            n_threads = self._summariser.n_threads
            wider = clustering_of(features, centers, old.weights, old.radius, old.cost, n_threads)
            self._show(wider, generations)
        super()._meet_features()

    def _show(self, clustering: Clustering, generations: Any = ()) -> None:
        publication = Publication(clustering, _resized(generations, len(clustering.weights)))
        judge = labeller_of(clustering)
        # No call comes between these two, so no interrupt can part them.
        self._publication = publication
        self._judge = judge

    def _published(self) -> Document:
        clustering, generations = self._publication
        return {
            "clustering": clustering_document(clustering),
            "generations": generations.tolist(),
            "init": None if self._init is None else clustering_document(self._init),
            "warming": self._last_scored_at,
            **super()._published(),
        }

    def _restore(self, published: Document) -> None:
        n_threads = self._summariser.n_threads
        self._centers = {}
        self._centers_are_of = None
        self._init = None
        if published.get("init"):
            self._init = clustering_from(published["init"], n_threads)
            if self.parameters.init is None:  # a file has them only here
                self.parameters = replace(self.parameters, init=as_dicts(self._init))
        self._last_scored_at = published.get("warming", None if self.n_rows else _NOTHING_SCORED)
        require(type(self._last_scored_at) in (int, type(None)), "the warm-up is malformed")
        if "clustering" not in published:
            self._show(empty_clustering(self._summariser))
            return
        # Version 1 left the features to the summary.
        defaults = {**features_document(self.features), "cosine": False}
        clustering = clustering_from(defaults | published["clustering"], n_threads)
        self._show(clustering, np.array(published.get("generations", []), np.int64).ravel())


def _init_of(parameters: Parameters, features: Features) -> Clustering | None:
    if parameters.init is None:
        return None
    return checked_init(parameters.init, parameters.n_clusters, replace(features, names=()))


def _resized(generations: Any, n_labels: int) -> Array:
    """A copy, with 0 for each new label."""
    counts = np.zeros(n_labels, np.int64)
    counts[: len(generations)] = generations
    return counts


def _warn_of_misspelt_scales(features: Features) -> None:
    """A key may yet come, so only a name that is nearly some feature's gets a warning."""
    unknown = [name for name in features.scale_of if name not in features.columns]
    if not unknown:
        return
    unscaled = [name for name in features.names if name not in features.scale_of]
    if hint := suggestion(unknown, unscaled):
        warnings.warn(f"scales names {listed(unknown)}, which no row has{hint}", stacklevel=2)

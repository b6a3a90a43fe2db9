"""The live model that publishes a clustering, whose labels carry over from solve to solve."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from .._clustering.as_dicts import Centers, as_dicts
from .._clustering.from_summary import empty_clustering, solve
from .._clustering.given import checked_init, named_like
from .._clustering.result import Clustering, clustering_document, clustering_from, labeller_of
from .._judge import Judge
from .._kernels.verdicts import OUTLIER
from .._public_summary import Summary, summary_around
from .._rows.batch import Batch
from .._rows.features import Features, Row
from .._rows.frames import as_frame
from .._rows.messages import listed, suggestion
from .._rows.time_key import row_and_time, table_and_times
from .._rows.values import BadRowError
from .._solver.search import NUDGE, Effort
from .._storage.container import Document, require
from .._summary.settings import Settings
from .model import LiveModel
from .parameters import Parameters
from .publication import Publication
from .schedule import NOT_DUE, Due, Lag

# A read misses at most this share of the weight. Halving it would double the count of solves.
_LAG = 0.1
# Centres that follow the rows need a solve only once this share of the weight is new, unless
# the tracker has evidence. At 0.6, a short memory costs 3% less, with a third more solves.
_LAG_WHEN_FOLLOWING = 1.0
# A model's first few rows each change the budget and the radius much, so they get the usual lag.
_FIRST_ROWS = 10
# However long the memory, and with no evidence, a quick solve comes after this many rows. Half as
# many would add a twentieth to the time, and gain nothing on the streams of `ONLY=live`.
_ROWS_FOR_A_QUICK_SOLVE = 256
_ANY_NUMBER = 2**53  # of rows
# The warm-up lasts until each cluster has about this many rows, and a few more in all. A radius
# from fewer rows is far too small.
_WARM_UP_ROWS_FOR_A_CLUSTER = 10
_WARM_UP_ROWS_BESIDES = 40
_NOTHING_SCORED = -1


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

    def read(self) -> Judge:
        judge = labeller_of(self.clustering)
        judge.n_threads = self._summariser.n_threads
        return judge

    @property
    def clustering(self) -> Clustering:
        publication = self._up_to_date()
        if publication.tracker is None:
            return publication.clustering
        if (clustering := publication.tracker.last_shown) is not None:
            return clustering
        with self._summariser.lock:
            return self._up_to_date().clustering

    @property
    def generations(self) -> list[int]:
        return list(self._up_to_date().generations.tolist())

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
        features = self._up_to_date().row_judge.features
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
            if self._last_scored_at is not None:
                judge = self._warming_judge(scoring=False)
            elif self._schedule.due is NOT_DUE and self._features_met is self._summariser.features:
                judge = self._judge  # which spares a call on nearly every row
            else:
                judge = self._up_to_date().row_judge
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
        if self._last_scored_at is not None:
            return self._warming_judge(scoring=True)
        return self._up_to_date().row_judge

    def _warming_judge(self, scoring: bool) -> Judge:
        with self._summariser.lock:
            judge = self._up_to_date().row_judge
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
            self._show(Publication(init))
            self._schedule.note_upheaval()

    # Following single rows

    def _follow(self, row: Any, weight: float, seconds: float | None) -> None:
        tracker: Any = self._publication.tracker
        is_usual = self._schedule.due is NOT_DUE and type(row) is bytes
        if not is_usual or len(row) != tracker.row_bytes:
            self._meet_features()
            tracker = self._publication.tracker
            is_overdue = self._schedule.due is not NOT_DUE
            if not self._may_follow() or (is_overdue and tracker.gives_up(self.settings)):
                self._show(self._publication.without_tracker())
                return
        if tracker.pull(row, weight, seconds):
            self._schedule.note_evidence()

    def _may_follow(self) -> bool:
        """A batch, a merge or a new setting leaves a tracker behind, and so do sparse rows."""
        return self._schedule.due is not Due.AFTER_BATCH and not self._summariser.features.sparse

    def _up_to_date(self) -> Publication:
        """The publication, after a solve if one is due."""
        if self._schedule.due is not NOT_DUE or self._features_met is not self._summariser.features:
            with self._summariser.lock:
                self._meet_features()
                self._solve_if_due()
        return self._publication

    # Publishing

    def _solve_if_due(self) -> None:
        due = self._schedule.due
        if due is NOT_DUE:
            return
        settings = self.settings
        n_rows = self._summariser.n_rows
        publication = None
        if due is Due.AFTER_ROWS:
            publication = self._publication.after_quick_solve(
                settings, n_rows, self._summariser.seed
            )
        if publication is None:
            self._solve(self._schedule.effort(self._summariser.state, self._follows_rows))
            return
        self._show(publication)
        tracker = publication.tracker
        assert tracker is not None
        self._schedule.note_solve(n_rows, NUDGE)
        progress = tracker.progress
        self._schedule.allow(self._lag(), settings, progress.now, progress.total_weight)

    def _lag(self) -> Lag:
        if not self._follows_rows:
            return Lag(_LAG, n_rows=self._summariser.state.limits.chunk)
        if self._summariser.n_rows < _FIRST_ROWS:
            return Lag(_LAG, _ANY_NUMBER)
        if self._publication.has_recent_rows:
            return Lag(_LAG_WHEN_FOLLOWING, _ROWS_FOR_A_QUICK_SOLVE)
        return Lag(_LAG_WHEN_FOLLOWING, _ANY_NUMBER)

    def _publish(self, effort: Effort) -> None:
        previous = self._publication.clustering
        state = self._summariser.state
        if not previous.weights.any():  # this is the first solve
            if self._init is not None and state.clock:
                previous = self._init = named_like(self._init, state.features)
            _warn_of_misspelt_scales(state.features)
        solved = solve(self._summariser, effort=effort, previous=previous, init=self._init)
        # Quick solves are for single rows. They know nothing of the labels that `init` holds on to.
        keeps_recent = self._schedule.due is Due.AFTER_ROWS and self._init is None
        self._show(self._publication.after_full_solve(solved, state, keeps_recent))

    def _meet_features(self) -> None:
        """Dense centres get a 0 for each new feature, unless earlier rows had a gap there."""
        features = self._summariser.features
        is_narrower = self._publication.row_judge.features.names != features.names
        has_new_zeros = is_narrower and features.missing != "absent" and not features.sparse
        if has_new_zeros and self._publication.clustering is not self._init:
            self._show(self._publication.with_features(features, self.settings))
        super()._meet_features()

    def _show(self, publication: Publication) -> None:
        # No call comes between these, so no interrupt can part them.
        self._publication = publication
        self._judge = publication.row_judge
        self._follows_rows = publication.tracker is not None

    def _published(self) -> Document:
        publication = self._publication
        if not self._may_follow():
            publication = publication.without_tracker()
        return {
            **publication.document(),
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
        if "clustering" in published:
            self._show(Publication.restored(published, self._summariser.state, n_threads))
        else:
            self._show(Publication(empty_clustering(self._summariser)))


def _init_of(parameters: Parameters, features: Features) -> Clustering | None:
    if parameters.init is None:
        return None
    init = parameters.init
    if parameters.time is not None and as_frame(init) is not None:
        init, _ = table_and_times(init, parameters.time)
    return checked_init(init, parameters.n_clusters, replace(features, names=()))


def _warn_of_misspelt_scales(features: Features) -> None:
    """A key may yet come, so only a name that is nearly some feature's gets a warning."""
    unknown = [name for name in features.scale_of if name not in features.columns]
    if not unknown:
        return
    unscaled = [name for name in features.names if name not in features.scale_of]
    if hint := suggestion(unknown, unscaled):
        warnings.warn(f"scales names {listed(unknown)}, which no row has{hint}", stacklevel=2)

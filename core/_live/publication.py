"""What a live clusterer shows between two full solves, and how that follows single rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._clustering.from_summary import Solved, radius_for
from .._clustering.labels import have_jumped, replaced_labels
from .._clustering.result import (
    Clustering,
    clustering_document,
    clustering_from,
    clustering_of,
    kernel_form,
    labeller_of,
)
from .._kernels.jit import Array
from .._rows.features import Features
from .._rows.parameters import whole_number
from .._storage.container import Document, require
from .._storage.documents import features_document
from .._summary.settings import Settings
from .._summary.state import State
from .log import Log
from .recent import Recent
from .tracker import Progress, Tracker, progress_from

_NO_GENERATIONS = np.empty(0, np.int64)


class Publication:
    """A clustering and the generations of its labels. With a tracker, its centres follow the rows.

    A solve makes a new one, so that the model changes in one step.
    """

    def __init__(
        self,
        shown: Clustering | Tracker,
        generations: Array = _NO_GENERATIONS,
        recent: Recent | None = None,
    ) -> None:
        self._shown = shown
        self._recent = recent
        self.tracker = shown if isinstance(shown, Tracker) else None
        self.row_judge = shown.judge if isinstance(shown, Tracker) else labeller_of(shown)
        # How often each label has passed to another cluster. A new label starts at 0.
        self.generations = generations
        if len(generations) != (n_labels := len(self.row_judge.centers)):
            self.generations = np.zeros(n_labels, np.int64)
            self.generations[: len(generations)] = generations

    @property
    def clustering(self) -> Clustering:
        """With a tracker, the caller must hold the model's lock."""
        return self._shown.clustering if isinstance(self._shown, Tracker) else self._shown

    @property
    def has_recent_rows(self) -> bool:
        return self._recent is not None

    def after_full_solve(self, solved: Solved, state: State, keeps_recent: bool) -> Publication:
        clustering = solved.clustering
        generations = self._raised(replaced_labels(self.clustering, clustering))
        features = labeller_of(clustering).features
        if features.sparse or features.cosine or not clustering.weights.any():
            return Publication(clustering, generations)
        recent = None
        if keeps_recent and Recent.suits(state.settings, features.width):
            recent = Recent.of(solved, features, state)
        progress = Progress(state.now, state.weight, labeller_of(clustering).mean_distance)
        return _following(clustering, generations, state.settings, progress, recent)

    def after_quick_solve(self, settings: Settings, n_rows: int, seed: int) -> Publication | None:
        """None if the recent rows cannot stand in for the summary."""
        tracker = self.tracker
        recent = self._recent
        if tracker is None or recent is None or not recent.is_whole:
            return None
        if settings.auto_units and _varies_without_a_unit(recent, tracker.features):
            return None
        now = tracker.now
        solved = recent.solve(tracker.centers, now, n_rows, seed)
        if solved is None:
            return None

        moved, total_weight = solved
        radius = radius_for(moved.cutoff, has_scales=bool(tracker.features.scale_of))
        mean_distance = moved.cost / sum(moved.weights.tolist())
        judge = tracker.judge.with_centers(moved.centers, radius, mean_distance)
        generations = self._raised(have_jumped(moved.jumps, tracker.judge.radius, radius))
        progress = Progress(now, total_weight, mean_distance)
        tracker = Tracker(judge, moved.weights, settings, progress, recent.log)
        return Publication(tracker, generations, recent)

    def without_tracker(self) -> Publication:
        return Publication(self.clustering, self.generations)

    def with_features(self, features: Features, settings: Settings) -> Publication:
        """Dense centres get a 0 for each new feature."""
        old = self.clustering
        old_features, centers = kernel_form(old)
        features = replace(old_features, names=features.names)
        centers = features.adopted(centers, old_features.names)
        n_threads = self.row_judge.n_threads
        wider = clustering_of(features, centers, old.weights, old.radius, old.cost, n_threads)
        if self.tracker is None:
            return Publication(wider, self.generations)
        return _following(wider, self.generations, settings, self.tracker.progress)

    def document(self) -> Document:
        return {
            "clustering": clustering_document(self.clustering),
            "generations": self.generations.tolist(),
            "tracker": None if self.tracker is None else self.tracker.document(),
            "recent": None if self._recent is None else self._recent.document(),
        }

    @classmethod
    def restored(cls, saved: Document, state: State, n_threads: int | None) -> Publication:
        # Version 1 left the features to the summary.
        defaults = {**features_document(state.features), "cosine": False}
        clustering = clustering_from(defaults | saved["clustering"], n_threads)
        generations = np.array(saved.get("generations", []), np.int64).ravel()
        if not saved.get("tracker"):
            return cls(clustering, generations)
        features = labeller_of(clustering).features
        is_dense = not (features.sparse or features.cosine or state.features.sparse)
        fits = features.names == state.features.names[: features.width]
        require(is_dense and fits and clustering.weights.any(), "the tracker is malformed")
        settings = state.settings
        require(len(clustering.weights) <= settings.n_clusters, "there are too many centres")
        recent = Recent.restored(saved["recent"], features, settings) if saved["recent"] else None
        progress = progress_from(saved["tracker"])
        n_overdue = whole_number("n_overdue", saved["tracker"]["n_overdue"], 0)
        return _following(clustering, generations, settings, progress, recent, n_overdue)

    def _raised(self, replaced: Array) -> Array:
        """The generations of the next labels, of which some have passed to other clusters."""
        if len(replaced) == len(self.generations):
            return self.generations + replaced
        generations = replaced.astype(np.int64)
        n_shared = min(len(generations), len(self.generations))
        generations[:n_shared] += self.generations[:n_shared]
        return generations


def _following(
    clustering: Clustering,
    generations: Array,
    settings: Settings,
    progress: Progress,
    recent: Recent | None = None,
    n_overdue: int = 0,
) -> Publication:
    """One whose centres start from `clustering`, and follow the rows."""
    log = Log.closed() if recent is None else recent.log
    tracker = Tracker.of(clustering, settings, progress, log)
    tracker.n_overdue = n_overdue
    return Publication(tracker, generations, recent)


def _varies_without_a_unit(recent: Recent, features: Features) -> bool:
    if len(features.scale_of) == features.width:
        return False
    columns = [column for name, column in features.columns.items() if name not in features.scale_of]
    return recent.varies_in(columns)

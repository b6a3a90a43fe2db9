"""What `RobustKMeans` publishes: a clustering whose labels carry over from solve to solve."""

import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from trimstream.core import Clustering
from trimstream.core._seam import (
    Array,
    Document,
    Effort,
    Features,
    Judge,
    Summariser,
    clustering_document,
    clustering_from,
    clustering_of,
    empty_clustering,
    features_document,
    kernel_form,
    labeller_of,
    listed,
    named_like,
    replaced_labels,
    require,
    solve,
    suggestion,
)

from ._publishing import Publisher


class SparseCenter(dict[Hashable, float]):
    """A centre's features that are not 0."""

    def __missing__(self, feature: Hashable) -> float:
        return 0.0


Centers = dict[int, dict[Hashable, float]]


class Publication(NamedTuple):
    clustering: Clustering
    generations: Array  # how often each label has passed to another cluster


class ClusterPublisher(Publisher):
    def __init__(self, summariser: Summariser, saved: Document | None = None) -> None:
        super().__init__(summariser, saved)
        saved, n_threads = saved or {}, summariser.n_threads
        self.init = clustering_from(saved["init"], n_threads) if saved.get("init") else None
        self._centers: tuple[Judge | None, Centers] = None, {}
        # The count of rows at the last score, while each row is scored and then learned.
        self._warming = saved.get("warming", None if summariser.state.clock else -1)
        require(self._warming is None or type(self._warming) is int, "the warm-up is malformed")
        if "clustering" not in saved:
            self._show(empty_clustering(summariser))
            return
        # Version 1 left the features to the summary.
        own = {**features_document(summariser.features), "cosine": False, **saved["clustering"]}
        clustering = clustering_from(own, n_threads)
        self._show(clustering, np.array(saved.get("generations", []), np.int64).ravel())

    @property
    def publication(self) -> Publication:
        self.read()
        return self._publication

    @property
    def centers(self) -> Centers:
        """A copy. River's validation reads it on every row, so the original is kept."""
        with self.summariser.lock:
            if self._centers[0] is not (judge := self.read()):
                self._centers = judge, as_dicts(self._publication.clustering)
            return {label: type(own)(own) for label, own in self._centers[1].items()}

    def start_from(self, init: Clustering | None) -> None:
        self.init = init
        if init is not None:
            self._show(init)
            self.note_upheaval()

    def read_live(self, scoring: bool = False) -> Judge:
        """A filter learns only the rows that score low, so a first radius must not lock it.

        A model that has scored each row before learning it flags none until it has enough.
        """
        if self._warming is None:
            return self.read()
        with self.summariser.lock:
            judge, state, last = self.read(), self.summariser.state, self._warming
            if last is None or state.clock > min(last + 1, 10 * state.settings.n_clusters + 40):
                self._warming = None
                return judge
            self._warming = state.clock if scoring else last
            return judge.lenient()

    def note_batch(self) -> None:
        super().note_batch()
        self._warming = None if self.summariser.state.clock else self._warming

    def refresh(self) -> None:
        super().refresh()
        self._warming = None if self.summariser.state.clock else self._warming

    def document(self) -> Document:
        progress, (clustering, generations) = super().document(), self._publication
        own = {"clustering": clustering_document(clustering), "generations": generations.tolist()}
        init = self.init and clustering_document(self.init)
        return {**own, "init": init, "warming": self._warming, **progress}

    def _lag(self, forgets: bool) -> float:
        return 0.1

    def _publish(self, effort: Effort) -> None:
        previous, generations = self._publication
        if self.init is not None and self.summariser.state.clock and not previous.weights.any():
            previous = self.init = named_like(self.init, self.summariser.features)
        if not previous.weights.any():
            _check_scales(self.summariser.features)
        found = solve(self.summariser, effort=effort, previous=previous, init=self.init)
        replaced = replaced_labels(previous, found)
        self._show(found, np.append(generations, 0 * replaced)[: len(replaced)] + replaced)

    def _catch_up(self) -> None:
        """Dense centres get a 0 for each new feature."""
        features, (old, generations) = self.summariser.features, self._publication
        if not features.sparse and old.features != features.names and old is not self.init:
            own, centers = kernel_form(old)
            found = features.adopted(centers, own.names), old.weights, old.radius, old.cost
            self._show(clustering_of(features, *found, self.summariser.n_threads), generations)
        super()._catch_up()

    def _show(self, clustering: Clustering, generations: Any = ()) -> None:
        counts = np.zeros(len(clustering.weights), np.int64)
        counts[: len(generations)] = generations
        self._publication, self.judge = Publication(clustering, counts), labeller_of(clustering)


def _check_scales(features: Features) -> None:
    """A key may yet come, so only a name that is nearly some feature's gets a warning."""
    unknown = [name for name in features.scale_of if name not in features.columns]
    unscaled = [name for name in features.names if name not in features.scale_of] if unknown else []
    if hint := suggestion(unknown, unscaled):
        warnings.warn(f"scales names {listed(unknown)}, which no row has{hint}", stacklevel=2)


def as_dicts(clustering: Clustering) -> Centers:
    features, centers = kernel_form(clustering)
    if not features.sparse:
        return {
            label: dict(zip(features.names, row, strict=True))
            for label, row in enumerate(centers.tolist())
        }
    found: Centers = {label: SparseCenter() for label in range(len(centers))}
    entries = centers.owners.tolist(), centers.columns.tolist(), centers.values.tolist()
    for label, column, value in zip(*entries, strict=True):
        found[label][features.names[column]] = value
    return found

"""The live model that publishes a scorer."""

from dataclasses import replace

from .._detection.saving import scorer_document, scorer_from
from .._detection.scorer import BlankScorer, Scorer
from .._detection.survey import MOST_CLUSTERS, survey
from .._solver.search import Effort
from .._storage.container import Document
from .._summary.settings import Settings
from .model import LiveModel
from .parameters import Parameters
from .schedule import Lag

# The share of the weight that a read may miss. Scores change slowly as rows add up, so they are
# renewed when the weight has doubled; but a stream that is forgotten is expected to drift.
_LAG = 1.0
_LAG_WHEN_FORGETTING = 0.2


class LiveDetector(LiveModel):
    KIND = "detector"

    _surveyed_at: int  # the count of rows when the scorer was made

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
        return {"scorer": scorer, "surveyed_at": self._surveyed_at, **super()._published()}

    def _restore(self, published: Document) -> None:
        n_threads = self._summariser.n_threads
        if published.get("scorer") is None:
            self._judge = BlankScorer(self.features, n_threads)
        else:
            self._judge = scorer_from(published["scorer"], self.features, n_threads)
        self._surveyed_at = int(published.get("surveyed_at", 0))

"""Opens a saved file of any kind that can judge rows."""

from collections.abc import Hashable, Sequence

from trimstream.core import Clustering
from trimstream.core._seam import Judge, clustering_from, decoding, labeller_of

from ._learner import publisher_of
from ._model import RobustKMeans
from ._outlier_detector import OutlierDetector

Judging = RobustKMeans | OutlierDetector | Clustering


def any_from_bytes(data: bytes) -> Judging:
    with decoding(data, "model", "detector", "clustering") as document:
        if document["kind"] == "clustering":
            return clustering_from(document)
    return (RobustKMeans if document["kind"] == "model" else OutlierDetector).from_bytes(data)


def judge_of(saved: Judging) -> tuple[Judge, Sequence[Hashable]]:
    """What labels and scores rows for it, and its features: none before any row."""
    if isinstance(saved, OutlierDetector):
        judge = publisher_of(saved).read()
        return judge, judge.features.names
    clustering = saved.clustering if isinstance(saved, RobustKMeans) else saved
    return labeller_of(clustering), clustering.features if len(clustering.weights) else ()

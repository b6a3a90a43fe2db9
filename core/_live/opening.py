"""Saved things of any kind that can judge rows."""

import os

from .._clustering.result import Clustering, clustering_from, labeller_of
from .._judge import Judge
from .._storage.container import decoding, read_saved
from .clusterer import LiveClusterer
from .detector import LiveDetector
from .model import LiveModel


def open_saved(source: bytes | str | os.PathLike[str]) -> LiveModel | Clustering:
    """The model, the detector or the clustering in a file, or in its bytes."""
    if not isinstance(source, bytes):
        return read_saved(source, open_saved)
    with decoding(source, LiveClusterer.KIND, LiveDetector.KIND, "clustering") as document:
        if document["kind"] == "clustering":
            return clustering_from(document)
    if document["kind"] == LiveClusterer.KIND:
        return LiveClusterer.from_bytes(source)
    return LiveDetector.from_bytes(source)


def judge_for(fitted: LiveModel | Clustering) -> Judge:
    """What labels and scores rows as it does now."""
    return labeller_of(fitted) if isinstance(fitted, Clustering) else fitted.read()

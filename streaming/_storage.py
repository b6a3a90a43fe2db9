"""A model, to and from the file format: its summary, and what it has published."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import TypeVar

from trimstream.core import Summary
from trimstream.core._checks import whole_number
from trimstream.core._format import decoding, encode
from trimstream.core._storage import (
    clustering_document,
    clustering_from,
    summary_document,
    summary_from,
)

from ._feed import Feed
from ._model import RobustKMeans
from ._publisher import Publisher

Model = TypeVar("Model", bound=RobustKMeans)


def model_to_bytes(model: RobustKMeans) -> bytes:
    summary, publisher = model._feed.summary, model._publisher
    publisher.widen(summary)
    document = {
        "summary": summary_document(summary),
        "clustering": clustering_document(publisher.clustering),
        "seed": model.seed,
        "on_invalid": model.on_invalid,
        "n_skipped": model.n_skipped,
        "tabular": model._tabular,
        "weight_left": None if publisher.weight_left == -math.inf else publisher.weight_left,
        "rows_left": publisher.rows_left,
        "solved_at": publisher.solved_at,
        "searched_at": publisher.searched_at,
    }
    return encode("model", document)


def model_from_bytes(cls: type[Model], data: bytes, n_threads: int | None) -> Model:
    with decoding("model", data) as document:
        summary = summary_from(document["summary"], n_threads)
        model = model_around(cls, summary, document["seed"], document["on_invalid"])
        model.n_skipped = whole_number("n_skipped", document["n_skipped"], 0)
        model._tabular = bool(document["tabular"])
        model._publisher = Publisher(
            clustering_from(document["clustering"], summary),
            -math.inf if document["weight_left"] is None else float(document["weight_left"]),
            int(document["rows_left"]),
            int(document["solved_at"]),
            int(document["searched_at"]),
        )
    return model


def model_around(cls: type[Model], summary: Summary, seed: int | None, on_invalid: str) -> Model:
    """A model that owns `summary`, and has yet to solve it."""
    model = cls(
        **asdict(summary._settings),
        seed=seed,
        scales=summary._scale_of or None,
        on_invalid=on_invalid,
        n_threads=summary._n_threads,
    )
    model._feed = Feed(summary)
    model._publisher.expire()
    return model

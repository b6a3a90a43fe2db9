"""Summaries and their features, to and from the documents of the file format."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._kernels.rows import doubles
from .._rows.features import Features
from .._rows.parameters import checked_scales, whole_number
from .._rows.times import LATEST
from .._rows.values import MAX_COLUMNS, MAX_FEATURES
from .._summary.buffer import Buffer
from .._summary.history import History
from .._summary.seeds import Seeds
from .._summary.settings import Settings
from .._summary.stack import Stack
from .._summary.state import State
from .arrays import amounts, layer_document, layer_from, plain_rows, rows_document, weighted_rows
from .container import Document, require
from .migrations import stack_of_version_1, summary_in_version_2

_DETECTOR_METRIC = "standardised"  # in a file, it stands for all the settings of a detector


def features_document(features: Features) -> Document:
    form = {"sparse": features.sparse, "n_columns": features.n_columns}
    return {"features": features.names, "scales": list(features.scale_of.items()), **form}


def features_from(document: Document, cosine: bool = False) -> Features:
    names, n_columns = tuple(map(_name, document["features"])), document["n_columns"]
    require(len(set(names)) == len(names), "a feature is named twice")
    whole_number("n_columns", n_columns, 0, MAX_COLUMNS * bool(document["sparse"]))
    scale_of = checked_scales({_name(name): scale for name, scale in document["scales"]})
    return Features(names, scale_of, cosine, bool(document["sparse"]), n_columns)


def summary_document(state: State) -> Document:
    (clock, now, panes, seeds), buffer = state.history, state.buffer
    marks = {"weights": buffer.weights, "times": buffer.times if buffer.size else None}
    return {
        "settings": _settings_document(state.settings),
        "seed": state.seed,
        **features_document(state.features),
        "weighted": state.weighted,
        "depth": float(state.depth),
        "clock": clock,
        "now": float(now),
        "seeds": seeds and {**seeds._asdict(), "rows": rows_document(seeds.rows)},
        "panes": [{"end": end, "layers": list(map(layer_document, own))} for end, own in panes],
        "buffer": {"rows": rows_document(buffer.rows), **marks},
    }


def state_from(document: Document, version: int) -> State:
    document = summary_in_version_2(document) if version == 1 else document
    settings = _settings(document["settings"])
    features = features_from(document, settings.metric == "cosine")
    require(0 <= document["depth"] <= 2 * MAX_FEATURES, "the depth is out of range")
    return State(
        settings,
        whole_number("seed", document["seed"], 0, np.inf),
        features,
        _history(document, version, settings, features),
        _buffer(document["buffer"], features, settings.timed),
        bool(document["weighted"]),
        document["depth"],
    )


def _settings_document(settings: Settings) -> Document:
    return {
        "n_clusters": settings.n_clusters,
        "outlier_fraction": settings.outlier_fraction,
        "size": settings.size,
        "half_life": settings.half_life,
        "window": settings.window,
        "metric": _DETECTOR_METRIC if settings.auto_units else settings.metric,
        "timed": settings.timed,
    }


def _settings(document: Document) -> Settings:
    arguments = Settings(**document).arguments()
    if document["metric"] == _DETECTOR_METRIC:
        return Settings.checked(**{**arguments, "metric": "euclidean"}).for_detection()
    return Settings.checked(**arguments)


def _history(document: Document, version: int, settings: Settings, features: Features) -> History:
    def stack(pane: Document) -> Stack:
        if version == 1:
            return stack_of_version_1(pane, features)
        exact = features.sparse or settings.exact_sample
        return tuple(layer_from(layer, features, exact) for layer in pane["layers"])

    clock, now = whole_number("clock", document["clock"], 0, 2**53), _time(document["now"])
    panes = tuple((_time(pane["end"]), stack(pane)) for pane in document["panes"])
    require(settings.timed or now == clock or not (clock or panes), "the time is wrong")
    require(len(dict(panes)) == len(panes), "a pane is there twice")
    return History(
        clock, now, panes, _seeds(document["seeds"], features) if document["seeds"] else None
    )


def _buffer(document: Document, features: Features, timed: bool) -> Buffer:
    (rows, weights), times = weighted_rows(document, features), None
    require(rows.shape[1] == features.width, "the waiting rows have the wrong width")
    if timed and len(rows):
        times = document["times"]
        amounts(LATEST - np.abs(times), len(rows))
    return Buffer.of(rows, weights, times)


def _seeds(document: Document, features: Features) -> Seeds:
    rows = doubles(plain_rows(document["rows"], features))
    require(0 < len(rows) < 2**16, "the seeds are malformed")
    ceiling, cost = amounts(np.array([document["ceiling"], document["cost"]], float), 2).tolist()
    return Seeds(rows, ceiling, cost, bool(document["clear"]))


def _time(value: Any) -> float:
    require(abs(value) < 2**62, "a time is out of range")
    return float(value)


def _name(name: Any) -> Hashable:
    """JSON has no tuples, and a list is never a name."""
    return tuple(map(_name, name)) if isinstance(name, list) else name

"""Summaries and their features, to and from the documents of the file format.

`docs/format.md` explains the keys. Each `*_document` function writes what a `*_from` one reads.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.rows import doubles
from .._rows.features import Features
from .._rows.parameters import checked_missing, checked_scales, whole_number
from .._rows.times import LATEST
from .._rows.values import MAX_COLUMNS, MAX_FEATURES
from .._summary.buffer import Buffer
from .._summary.history import History
from .._summary.seeds import Seeds
from .._summary.settings import Settings
from .._summary.state import State
from .arrays import MAX_TIME, amounts, plain_rows, rows_document, weighted_rows
from .container import Document, require
from .migrations import stack_of_version_1, summary_in_version_2, summary_in_version_3
from .panes import pane_document, stack_from

# A file with a number past one of these limits is damaged.
# The depth is a running mean of the non-zeros in a row, so it gets a margin for rounding.
_MAX_DEPTH = 2 * MAX_FEATURES
# The count of rows also serves as a time, and a double holds it exactly only up to here.
_MAX_CLOCK = 2**53
# The search for nearest seeds holds their numbers as 16-bit integers.
_MAX_SEEDS = 2**16 - 1


def features_document(features: Features) -> Document:
    return {
        "features": features.names,
        "scales": list(features.scale_of.items()),  # as pairs, since JSON's keys can only be text
        "sparse": features.sparse,
        "n_columns": features.n_columns,
        "missing": features.missing,
        "unjudged": features.unjudged,
    }


def features_from(document: Document, cosine: bool = False) -> Features:
    names = tuple(map(name_from, document["features"]))
    n_columns = document["n_columns"]
    require(len(set(names)) == len(names), "a feature is named twice")
    sparse = bool(document["sparse"])
    whole_number("n_columns", n_columns, 0, MAX_COLUMNS if sparse else 0)
    scale_of = checked_scales({name_from(name): scale for name, scale in document["scales"]})
    missing = checked_missing(document.get("missing"))  # earlier versions had no gaps
    require(not missing or not (sparse or cosine), "these rows can have no gaps")
    return with_unjudged(Features(names, scale_of, cosine, sparse, n_columns, missing), document)


def with_unjudged(features: Features, document: Document) -> Features:
    """With those that the document says have no say in judging."""
    unjudged = tuple(map(name_from, document.get("unjudged", ())))
    if not unjudged:
        return features
    require(features.missing and set(unjudged) <= set(features.names), "a feature is unknown")
    return replace(features, unjudged=unjudged)


def name_from(saved: Any) -> Hashable:
    """JSON turns a tuple into a list. A list is never a name, so each one was a tuple."""
    if isinstance(saved, list):
        return tuple(map(name_from, saved))
    return saved


def summary_document(state: State) -> Document:
    history = state.history
    return {
        "settings": _settings_document(state.settings),
        "seed": state.seed,
        **features_document(state.features),
        "weighted": state.weighted,
        "depth": float(state.depth),
        "clock": history.clock,
        "now": float(history.now),
        "seeds": None if history.seeds is None else _seeds_document(history.seeds),
        "panes": [pane_document(end, stack) for end, stack in history.panes],
        "buffer": _buffer_document(state.buffer),
    }


def state_from(document: Document, version: int) -> State:
    """The state of a summary, from a document of this format version."""
    if version == 1:
        document = summary_in_version_2(document)
    if version <= 2:
        document = summary_in_version_3(document)
    settings = _settings_from(document["settings"])
    features = features_from(document, cosine=settings.metric == "cosine")
    fits_settings = features.missing == settings.missing and not features.unjudged
    require(
        fits_settings and not (features.sparse and settings.dense_only), "the features are wrong"
    )
    require(0 <= document["depth"] <= _MAX_DEPTH, "the depth is out of range")
    return State(
        settings=settings,
        seed=whole_number("seed", document["seed"], 0, np.inf),
        features=features,
        history=_history_from(document, version, settings, features),
        buffer=_buffer_from(document["buffer"], features, settings.timed),
        weighted=bool(document["weighted"]),
        depth=document["depth"],
    )


def _settings_document(settings: Settings) -> Document:
    return {
        "n_clusters": settings.n_clusters,
        "outlier_fraction": settings.outlier_fraction,
        "size": settings.size,
        "half_life": settings.half_life,
        "window": settings.window,
        "metric": settings.metric,
        "timed": settings.timed,
        "auto_units": settings.auto_units,
        "missing": settings.missing,
        "detector": settings == settings.for_detection(),
    }


def _settings_from(document: Document) -> Settings:
    """The settings turn back into a user's arguments, so that they pass the same checks."""
    fields = dict(document)
    is_a_detector = fields.pop("detector")
    settings = Settings.checked(**Settings(**fields).arguments())
    return settings.for_detection() if is_a_detector else settings


def _history_from(
    document: Document, version: int, settings: Settings, features: Features
) -> History:
    clock = whole_number("clock", document["clock"], 0, _MAX_CLOCK)
    now = _time_from(document["now"])

    exact_sample = features.sparse or settings.exact_sample
    panes = []
    for pane in document["panes"]:
        end = _time_from(pane["end"])
        if version == 1:
            stack = stack_of_version_1(pane, features)
        else:
            stack = stack_from(pane, features, exact_sample)
        panes.append((end, stack))

    has_begun = clock > 0 or len(panes) > 0
    if has_begun and not settings.timed:  # its time is then its count of rows
        require(now == clock, "the time is wrong")
    distinct_ends = {end for end, _ in panes}
    require(len(distinct_ends) == len(panes), "a pane is there twice")

    seeds = _seeds_from(document["seeds"], features) if document["seeds"] else None
    return History(clock, now, tuple(panes), seeds)


def _time_from(saved: Any) -> float:
    require(abs(saved) < MAX_TIME, "a time is out of range")
    return float(saved)


def _seeds_document(seeds: Seeds) -> Document:
    return {
        "rows": rows_document(seeds.rows),
        "ceiling": seeds.ceiling,
        "cost": seeds.cost,
        "clear": seeds.clear,
    }


def _seeds_from(document: Document, features: Features) -> Seeds:
    rows = doubles(plain_rows(document["rows"], features))
    require(0 < len(rows) <= _MAX_SEEDS, "the seeds are malformed")
    ceiling_and_cost = np.array([document["ceiling"], document["cost"]], float)
    ceiling, cost = amounts(ceiling_and_cost, 2).tolist()
    return Seeds(rows, ceiling, cost, bool(document["clear"]))


def _buffer_document(buffer: Buffer) -> Document:
    return {
        "rows": rows_document(buffer.rows),
        "weights": buffer.weights,
        "times": buffer.times if buffer.size else None,
    }


def _buffer_from(document: Document, features: Features, timed: bool) -> Buffer:
    rows, weights = weighted_rows(document, features)
    require(rows.shape[1] == features.width, "the waiting rows have the wrong width")
    times = None
    if timed and len(rows):
        times = document["times"]
        # A time is in range if its margin is not negative, which `amounts` checks with the size.
        margins = LATEST - np.abs(times)
        amounts(margins, len(rows))
    return Buffer.of(rows, weights, times)

"""Summaries and clusterings, to and from the documents of the file format.

Kernels check no bounds, so whatever is read is checked here, even under a valid checksum.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np

from ._checks import MAX_VALUE, checked_scales, whole_number
from ._clustering import Clustering
from ._format import Document, require
from ._history import History
from ._jit import Array
from ._points import Points
from ._sample import N_TIERS, Sample
from ._stack import Block, Pane
from ._summary import Summary


def summary_document(summary: Summary) -> Document:
    rows, weights = summary._buffer.contents()
    return {
        "settings": asdict(summary._settings),
        "seed": summary._seed,
        "features": summary._features,
        "scales": list(summary._scale_of.items()),
        "weighted": summary._weighted,
        "clock": summary._history.clock,
        "seeds": summary._history.seeds,
        "panes": [_pane_document(end, pane) for end, pane in summary._history.panes],
        "buffer": {"rows": rows, "weights": weights},
    }


def summary_from(document: Document, n_threads: int | None = None) -> Summary:
    seed = whole_number("seed", document["seed"], 0, np.inf)
    summary = Summary(**document["settings"], seed=seed, n_threads=n_threads)
    summary._scale_of = checked_scales({_name(name): scale for name, scale in document["scales"]})
    features = [_name(name) for name in document["features"]]
    require(len(set(features)) == len(features), "a feature is named twice")
    summary._widen(features)
    summary._weighted = bool(document["weighted"])
    panes = tuple((int(pane["end"]), _pane(pane, len(features))) for pane in document["panes"])
    seeds = None if document["seeds"] is None else _rows(document["seeds"], len(features))
    require(seeds is None or 0 < len(seeds) < 2**16, "the seeds are malformed")
    summary._history = History(whole_number("clock", document["clock"], 0), panes, seeds)
    rows, weights = _weighted_rows(document["buffer"], len(features))
    require(rows.shape[1] == len(features), "the waiting rows have the wrong width")
    require(len(rows) < summary._room(summary._history.clock), "too many rows are waiting")
    summary._buffer.append(rows, weights)
    return summary


def clustering_document(clustering: Clustering) -> Document:
    return {name: getattr(clustering, name) for name in ("centers", "weights", "radius", "cost")}


def clustering_from(document: Document, summary: Summary) -> Clustering:
    """A clustering of the summary's features."""
    centers, radius, cost = document["centers"], float(document["radius"]), float(document["cost"])
    require(centers.ndim == 2 and len(centers) <= summary._settings.n_clusters, "too many centres")
    require(centers.shape[1] == len(summary.features), "the centres have the wrong width")
    require(np.isfinite(centers).all() and 0 <= radius < np.inf and cost >= 0, "a number is wild")
    return summary._clustering(centers, _amounts(document["weights"], len(centers)), radius, cost)


def _pane_document(end: int, pane: Pane) -> Document:
    blocks = [{**b.points._asdict(), "level": b.level, "reach": b.reach} for b in pane.blocks]
    return {"end": end, "blocks": blocks, "samples": [part._asdict() for part in pane.samples]}


def _pane(document: Document, width: int) -> Pane:
    blocks = tuple(_block(block, width) for block in document["blocks"])
    return Pane(blocks, tuple(_sample(sample, width) for sample in document["samples"]))


def _block(document: Document, width: int) -> Block:
    rows, weights = _weighted_rows(document, width)
    reach = float(document["reach"])
    require(len(rows) and 0 <= reach < np.inf, "a block is malformed")
    points = Points(rows, weights, _amounts(document["spreads"], len(rows)))
    return Block(points, whole_number("level", document["level"], 0), reach)


def _sample(document: Document, width: int) -> Sample:
    rows, weights = _weighted_rows(document, width)
    tiers = document["tiers"]
    require(tiers.dtype == np.uint8 and tiers.shape == weights.shape, "a sample is malformed")
    require(tiers.max() < N_TIERS, "a sample has an unknown tier")
    return Sample(rows, weights, tiers)


def _rows(rows: Array, width: int) -> Array:
    require(rows.dtype == np.float64 and rows.ndim == 2, "an array of rows is malformed")
    require(rows.shape[1] <= width, "rows are wider than the list of features")
    extremes = np.array([rows.min(initial=0), rows.max(initial=0)])
    require((np.abs(extremes) <= 2 * MAX_VALUE).all(), "a value is not finite")
    return rows


def _weighted_rows(document: Document, width: int) -> tuple[Array, Array]:
    rows = _rows(document["rows"], width)
    weights = _amounts(document["weights"], len(rows))
    require(weights.all(), "a weight is 0")
    return rows, weights


def _amounts(values: Array, length: int) -> Array:
    require(values.dtype == np.float64 and values.shape == (length,), "an array has a false size")
    require(((values >= 0) & (values < np.inf)).all(), "a weight or spread is out of range")
    return values


def _name(name: Any) -> Hashable:
    """JSON has no tuples, and a list is never a name."""
    return tuple(map(_name, name)) if isinstance(name, list) else name

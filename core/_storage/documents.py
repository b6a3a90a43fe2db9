"""Summaries and clusterings, to and from the documents of the file format.

Kernels check no bounds, so whatever is read is checked here, even under a valid checksum.
"""

from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._kernels.jit import Array
from .._rows.features import Features
from .._rows.parameters import checked_scales, whole_number
from .._rows.values import MAX_VALUE
from .._solver.points import Points
from .._summary.buffer import Buffer
from .._summary.history import History
from .._summary.sample import N_TIERS, Sample
from .._summary.settings import Settings
from .._summary.stack import Layer, Pane
from .._summary.state import State
from .container import Document, require


def summary_document(state: State) -> Document:
    return {
        "settings": asdict(state.settings),
        "seed": state.seed,
        "features": state.features.names,
        "scales": list(state.features.scale_of.items()),
        "weighted": state.weighted,
        "clock": state.history.clock,
        "seeds": state.history.seeds,
        "panes": [_pane_document(end, pane) for end, pane in state.history.panes],
        "buffer": {"rows": state.buffer.rows, "weights": state.buffer.weights},
    }


def state_from(document: Document) -> State:
    names = tuple(map(_name, document["features"]))
    require(len(set(names)) == len(names), "a feature is named twice")
    scale_of = checked_scales({_name(name): scale for name, scale in document["scales"]})
    panes = tuple((int(pane["end"]), _pane(pane, len(names))) for pane in document["panes"])
    seeds = None if document["seeds"] is None else _rows(document["seeds"], len(names))
    require(seeds is None or 0 < len(seeds) < 2**16, "the seeds are malformed")
    rows, weights = _weighted_rows(document["buffer"], len(names))
    require(rows.shape[1] == len(names), "the waiting rows have the wrong width")
    state = State(
        Settings.checked(**document["settings"]),
        whole_number("seed", document["seed"], 0, np.inf),
        Features(names, scale_of),
        History(whole_number("clock", document["clock"], 0), panes, seeds),
        Buffer(rows, weights, *rows.shape),
        bool(document["weighted"]),
    )
    require(len(rows) < state.chunk_length(state.history.clock), "too many rows are waiting")
    return state


def clustering_from(document: Document, state: State) -> tuple[Array, Array, float, float]:
    """The centres, weights, radius and cost of a clustering of this summary."""
    centers, radius, cost = document["centers"], float(document["radius"]), float(document["cost"])
    require(centers.ndim == 2 and len(centers) <= state.settings.n_clusters, "too many centres")
    require(centers.shape[1] <= state.features.width, "the centres have the wrong width")
    require(np.isfinite(centers).all() and 0 <= radius < np.inf and cost >= 0, "a number is wild")
    return centers, _amounts(document["weights"], len(centers)), radius, cost


def _pane_document(end: int, pane: Pane) -> Document:
    layers = [{**b.points._asdict(), "level": b.level, "reach": b.reach} for b in pane.layers]
    return {"end": end, "blocks": layers, "samples": [part._asdict() for part in pane.samples]}


def _pane(document: Document, width: int) -> Pane:
    layers = tuple(_layer(layer, width) for layer in document["blocks"])
    return Pane(layers, tuple(_sample(sample, width) for sample in document["samples"]))


def _layer(document: Document, width: int) -> Layer:
    rows, weights = _weighted_rows(document, width)
    reach = float(document["reach"])
    require(len(rows) and 0 <= reach < np.inf, "a layer is malformed")
    points = Points(rows, weights, _amounts(document["spreads"], len(rows)))
    return Layer(points, whole_number("level", document["level"], 0), reach)


def _sample(document: Document, width: int) -> Sample:
    rows, weights = _weighted_rows(document, width)
    tiers = document["tiers"]
    require(tiers.dtype == np.uint8 and tiers.shape == weights.shape, "a sample is malformed")
    require(tiers.max() < N_TIERS, "a sample has an unknown tier")
    return Sample(rows, weights, tiers)


def _rows(rows: Array, width: int) -> Array:
    require(rows.dtype.kind == "f" and rows.ndim == 2, "an array of rows is malformed")
    require(rows.shape[1] <= width, "rows are wider than the list of features")
    extremes = np.array([rows.min(initial=0), rows.max(initial=0)])
    require((np.abs(extremes, dtype=float) <= 2 * MAX_VALUE).all(), "a value is not finite")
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

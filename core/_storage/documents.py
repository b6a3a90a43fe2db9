"""Summaries and clusterings, to and from the documents of the file format."""

from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._kernels.jit import Array
from .._kernels.rows import doubles
from .._rows.features import Features
from .._rows.parameters import checked_scales, whole_number
from .._summary.buffer import Buffer
from .._summary.history import History
from .._summary.seeds import Seeds
from .._summary.settings import Settings
from .._summary.stack import Stack
from .._summary.state import State
from .container import Document, require
from .layers import amounts, layer_document, layer_from, plain_rows, weighted_rows
from .migrations import stack_of_version_1


def summary_document(state: State) -> Document:
    panes = state.history.panes
    return {
        "settings": asdict(state.settings),
        "seed": state.seed,
        "features": state.features.names,
        "scales": list(state.features.scale_of.items()),
        "weighted": state.weighted,
        "clock": state.history.clock,
        "seeds": state.history.seeds and state.history.seeds._asdict(),
        "panes": [{"end": end, "layers": list(map(layer_document, own))} for end, own in panes],
        "buffer": {"rows": state.buffer.rows, "weights": state.buffer.weights},
    }


def state_from(document: Document, version: int) -> State:
    names = tuple(map(_name, document["features"]))
    require(len(set(names)) == len(names), "a feature is named twice")
    scale_of = checked_scales({_name(name): scale for name, scale in document["scales"]})
    read = stack_of_version_1 if version == 1 else _stack
    panes = tuple((int(pane["end"]), read(pane, len(names))) for pane in document["panes"])
    seeds = _seeds(document["seeds"], len(names)) if version > 1 and document["seeds"] else None
    rows, weights = weighted_rows(document["buffer"], len(names))
    require(rows.shape[1] == len(names), "the waiting rows have the wrong width")
    return State(
        Settings.checked(**document["settings"]),
        whole_number("seed", document["seed"], 0, np.inf),
        Features(names, scale_of),
        History(whole_number("clock", document["clock"], 0), panes, seeds),
        Buffer(rows, weights, *rows.shape),
        bool(document["weighted"]),
    )


def clustering_from(document: Document, state: State) -> tuple[Array, Array, float, float]:
    """The centres, weights, radius and cost of a clustering of this summary."""
    centers, radius, cost = document["centers"], float(document["radius"]), float(document["cost"])
    require(centers.ndim == 2 and len(centers) <= state.settings.n_clusters, "too many centres")
    require(centers.shape[1] <= state.features.width, "the centres have the wrong width")
    require(np.isfinite(centers).all() and 0 <= radius < np.inf and cost >= 0, "a number is wild")
    return centers, amounts(document["weights"], len(centers)), radius, cost


def _stack(pane: Document, width: int) -> Stack:
    return tuple(layer_from(layer, width) for layer in pane["layers"])


def _seeds(document: Document, width: int) -> Seeds:
    rows = doubles(plain_rows(document["rows"], width))
    require(0 < len(rows) < 2**16, "the seeds are malformed")
    ceiling, cost = amounts(np.array([document["ceiling"], document["cost"]], float), 2).tolist()
    return Seeds(rows, ceiling, cost, bool(document["clear"]))


def _name(name: Any) -> Hashable:
    """JSON has no tuples, and a list is never a name."""
    return tuple(map(_name, name)) if isinstance(name, list) else name

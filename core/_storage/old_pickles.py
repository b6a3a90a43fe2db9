"""Opens the pickles of format version 1, which name private modules that have since moved.

Stand-ins answer to those names and only collect the state, which is then turned into a document.
Later pickles name only public classes, and hold plain documents.
"""

import math
import sys
from collections import namedtuple
from types import ModuleType
from typing import Any

from .._kernels.jit import Array
from .._solver.metrics import Metric, SciPyMetric
from .container import Document


class _Attributes:
    """A stand-in for a plain class. It takes whatever attributes the pickle gives it."""


def _record(fields: str) -> type:
    """A stand-in for a named tuple with these fields."""
    return namedtuple("Record", fields)


def _buffer_document(rows: Array, weights: Array) -> Document:
    """A stand-in for the function that restored a buffer."""
    return {"rows": rows, "weights": weights}


def _summary_of_feed(summary: Any) -> Any:
    """A stand-in for the class that wrapped a model's summary."""
    return summary


# For each old module, the names that pickles ask of it.
_STAND_INS: dict[str, dict[str, Any]] = {
    "core._buffer": {"_restored": _buffer_document},
    "core._history": {"History": _record("clock panes seeds")},
    "core._metrics": {"Metric": Metric, "SciPyMetric": SciPyMetric},
    "core._points": {"Points": _record("rows weights spreads")},
    "core._sample": {"Sample": _record("rows weights tiers")},
    "core._settings": {"Settings": _Attributes},
    "core._stack": {"Pane": _record("blocks samples"), "Block": _record("points level reach")},
    "streaming._feed": {"Feed": _summary_of_feed},
    "streaming._publisher": {"Publisher": _Attributes},
}


def answer_to_old_names(summary_class: type, clustering_class: type) -> None:
    """Put the stand-ins where `pickle` looks for them.

    The public classes are passed in, because this folder may not import them.
    """
    stand_ins = {
        **_STAND_INS,
        "core._summary": {"Summary": summary_class},
        "core._clustering": {"Clustering": clustering_class},
    }
    for path, names in stand_ins.items():
        module_name = f"trimstream.{path}"
        # A module that is already imported under this name stays, and gains the old names.
        module = sys.modules.setdefault(module_name, ModuleType(module_name))
        vars(module).update(names)


def summary_of_version_1(old: Document) -> Document:
    """The state of a pickled `Summary`, from the attributes that it had in version 1.

    Attributes that are not the library's are passed on under "attributes".
    """
    attributes = dict(old)
    history = attributes.pop("_history")
    summary = {
        "seed": attributes.pop("_seed"),
        "features": attributes.pop("_features"),
        "weighted": attributes.pop("_weighted"),
        "buffer": attributes.pop("_buffer"),
        "settings": vars(attributes.pop("_settings")),
        "scales": attributes.pop("_scale_of").items(),
        "clock": history.clock,
        "panes": [_pane_document(end, pane) for end, pane in history.panes],
    }
    del attributes["_scales"]  # they follow from the features and `_scale_of`
    n_threads = attributes.pop("_n_threads")
    return {"version": 1, "summary": summary, "n_threads": n_threads, "attributes": attributes}


def model_of_version_1(old: Document) -> Document:
    """The state of a pickled `RobustKMeans`, from the attributes that it had in version 1."""
    attributes = dict(old)
    publisher = attributes.pop("_publisher")
    published = dict(vars(publisher))
    published["clustering"] = vars(publisher.clustering)
    if published["weight_left"] == -math.inf:  # a document says "solve at once" with None
        published["weight_left"] = None
    summary = attributes.pop("_feed")
    return {"version": 1, "summary": summary, "published": published, "attributes": attributes}


def _pane_document(end: int, pane: Any) -> Document:
    """A pickled pane, as a file of version 1 holds it."""
    blocks = [
        {**block.points._asdict(), "level": block.level, "reach": block.reach}
        for block in pane.blocks
    ]
    samples = [sample._asdict() for sample in pane.samples]
    return {"end": end, "blocks": blocks, "samples": samples}

"""Opens the pickles of format version 1, which name private modules that have since moved.

Later pickles name only public classes, and hold plain documents.
"""

import math
import sys
from collections import namedtuple
from types import ModuleType
from typing import Any

from .._solver.metrics import Metric, SciPyMetric
from .container import Document


class _Attributes:
    """Takes whatever state it is given."""


def _record(fields: str) -> type:
    return namedtuple("Record", fields)


_ALIASES: dict[str, dict[str, Any]] = {
    "core._buffer": {"_restored": lambda rows, weights: {"rows": rows, "weights": weights}},
    "core._history": {"History": _record("clock panes seeds")},
    "core._metrics": {"Metric": Metric, "SciPyMetric": SciPyMetric},
    "core._points": {"Points": _record("rows weights spreads")},
    "core._sample": {"Sample": _record("rows weights tiers")},
    "core._settings": {"Settings": _Attributes},
    "core._stack": {"Pane": _record("blocks samples"), "Block": _record("points level reach")},
    "streaming._feed": {"Feed": lambda summary: summary},
    "streaming._publisher": {"Publisher": _Attributes},
}


def answer_to_old_names(summary_class: type) -> None:
    for path, names in {**_ALIASES, "core._summary": {"Summary": summary_class}}.items():
        name = f"trimstream.{path}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(names)


def summary_of_version_1(old: Document) -> Document:
    """The state of a pickled `Summary`, from its attributes of that time."""
    old = dict(old)
    clock, panes, _ = old.pop("_history")
    summary = {name: old.pop(f"_{name}") for name in ("seed", "features", "weighted", "buffer")}
    summary |= {"settings": vars(old.pop("_settings")), "scales": old.pop("_scale_of").items()}
    summary |= {"clock": clock, "panes": [_pane(*pair) for pair in panes]}
    del old["_scales"]
    return {"version": 1, "summary": summary, "n_threads": old.pop("_n_threads"), "attributes": old}


def model_of_version_1(old: Document) -> Document:
    """The state of a pickled `RobustKMeans`, from its attributes of that time."""
    old = dict(old)
    published = dict(vars(old.pop("_publisher")))
    published["clustering"] = vars(published["clustering"])
    if published["weight_left"] == -math.inf:
        published["weight_left"] = None
    return {"version": 1, "summary": old.pop("_feed"), "published": published, "attributes": old}


def _pane(end: int, pane: Any) -> Document:
    blocks = [{**b.points._asdict(), "level": b.level, "reach": b.reach} for b in pane.blocks]
    return {"end": end, "blocks": blocks, "samples": [part._asdict() for part in pane.samples]}

"""A monitor, to and from the documents of the file format."""

from collections.abc import Sequence
from typing import Any

from ..._kernels.jit import Array
from ..._rows.values import MAX_VALUE
from ..._storage.container import Document, require
from .alarm import ALARM_FIELDS
from .context import COLUMN_FIELDS
from .fading import CLOCK_FIELDS
from .habits import HABITS_FIELDS
from .monitor import Monitor, Rules

Fields = Sequence[tuple[Any, ...]]  # of a record, each with its name first

_FIELDS_OF_TOTALS: dict[str, Fields] = {
    "clock": CLOCK_FIELDS,
    "habits": HABITS_FIELDS,
    "alarm": ALARM_FIELDS,
}
# No stream gives numbers beyond these, and within them every score is finite. A jump spans two
# values, and a drawn-in trait may lie a little beyond either.
_LARGEST_TRAIT = 100 * MAX_VALUE
_LARGEST_AMOUNT = 1e100
_TRAIT_RANGE = (-_LARGEST_TRAIT, _LARGEST_TRAIT)
_AMOUNT_RANGE = (0.0, _LARGEST_AMOUNT)
_RANGES = {
    "before_last": _TRAIT_RANGE,
    "level": _TRAIT_RANGE,
    "traits": _TRAIT_RANGE,
    "origins": _TRAIT_RANGE,
    "centers": _TRAIT_RANGE,
    "last_time": _TRAIT_RANGE,
    "faded_until": _TRAIT_RANGE,
    "usual_step": (0.0, _LARGEST_TRAIT),
    "variances": (0.0, _LARGEST_TRAIT**2),
}


def monitor_document(monitor: Monitor) -> Document:
    """It shares no memory with the monitor, which goes on changing."""
    document = {
        "columns": _fields_of(monitor.columns, COLUMN_FIELDS),
        "centers": monitor.centers.copy(),
    }
    for name, fields in _FIELDS_OF_TOTALS.items():
        document[name] = _fields_of(monitor.totals[name], fields)
    return document


def monitor_from(document: Document, rules: Rules, width: int) -> Monitor:
    monitor = Monitor.empty(rules).copy(width)
    _fill(monitor.centers, document, "centers")
    _fill_fields(monitor.columns, document["columns"], COLUMN_FIELDS)
    for name, fields in _FIELDS_OF_TOTALS.items():
        _fill_fields(monitor.totals[name], document[name], fields)
    return monitor


def _fields_of(records: Array, fields: Fields) -> Document:
    return {name: records[name].copy() for name, *_ in fields}


def _fill_fields(records: Array, document: Document, fields: Fields) -> None:
    for name, *_ in fields:
        _fill(records[name], document, name)


def _fill(target: Array, document: Document, name: str) -> None:
    saved = document[name]
    least, most = _RANGES.get(name, _AMOUNT_RANGE)
    require(saved.shape == target.shape, f"the monitor's {name} has a false size")
    require(((saved >= least) & (saved <= most)).all(), f"the monitor's {name} is out of range")
    target[...] = saved

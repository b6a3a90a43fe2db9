"""What `fit` and `watch` share: the options that set a model up, resume it and save it."""

import math
from argparse import Namespace
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from trimstream.core._seam import N_VOTERS, Array, LiveDetector, LiveModel, mended

from .._files import Feeder, Table
from .notes import note

Model = TypeVar("Model", bound=LiveModel)

# A row this many half-lives old has a millionth of its weight, and counts as forgotten. With far
# fewer, rows that are only out of order would get the note of `LateRows`.
_HALF_LIVES_TO_FORGET = 20

# The parameters that a resumed model must agree with, and the option that sets each.
_OPTION_FOR = {
    "n_clusters": "-k",
    "outlier_fraction": "--outliers",
    "half_life": "--half-life",
    "window": "--window",
    "metric": "--metric",
    "scales": "--scales",
    "missing": "--missing",
}


def start_model(kind: type[Model], arguments: Namespace) -> Model:
    """Make a new model, or load the one to resume."""
    _check_checkpoint(arguments)
    given = _given_parameters(arguments)
    if arguments.resume:
        model = kind.load(arguments.resume)
        _check_agreement(model, given, arguments.resume)
    else:
        _check_metric(given)
        model = kind(**given)
    if arguments.seed is not None and arguments.seed != model.parameters.seed:
        model.change({"seed": arguments.seed})
    _check_time_column(model, arguments)
    if arguments.time and arguments.time not in model.features.names:
        model.change({"time": arguments.time})  # It is saved, for the next run to go by.
    return model


def feeder_for(
    model: LiveModel,
    table: Table,
    known_names: Sequence[Hashable],
    arguments: Namespace,
    *,
    loose: bool = False,
) -> Feeder:
    """What reads this table for the model to learn."""
    return Feeder(
        table,
        known_names,
        learning=True,
        loose=loose,
        dense=isinstance(model, LiveDetector),
        weight=arguments.weight,
        time=_time_column(model, arguments),
        time_format=arguments.time_format,
        time_span=model.settings.span if model.settings.timed else None,
        time_key=model.parameters.time,
        missing=model.parameters.missing,
    )


def _check_checkpoint(arguments: Namespace) -> None:
    interval = arguments.checkpoint
    if interval is None:
        return
    if interval < 1:
        raise ValueError(f"--checkpoint must be a whole number of at least 1, not {interval}")
    if not arguments.save:
        raise ValueError("--checkpoint needs --save, to say where")


def _given_parameters(arguments: Namespace) -> dict[str, Any]:
    given = {}
    for name in _OPTION_FOR:
        value = getattr(arguments, name, None)  # `watch` lacks some of these options
        if value is not None:
            given[name] = value
    return given


def _check_metric(given: dict[str, Any]) -> None:
    """The model would refuse these too, but in Python's spelling."""
    if given.get("metric") != "cosine":
        return
    if "scales" in given:
        raise ValueError("--scales auto does not go with --metric cosine, which has no units")
    if "missing" in given:
        raise ValueError("--missing does not go with --metric cosine: a gap hides a row's angle")


def _check_agreement(model: LiveModel, given: dict[str, Any], path: str) -> None:
    for name, value in given.items():
        saved = getattr(model.parameters, name)
        if value != saved:
            if isinstance(saved, Mapping):
                saved = "fixed scales"
            raise ValueError(f"{_OPTION_FOR[name]} is {value}, but {path} has {saved}")


def _time_column(model: LiveModel, arguments: Namespace) -> str | None:
    """The one that `--time` names, or else the one that the model was saved with."""
    if arguments.time:
        return str(arguments.time)
    if _has_use_for_times(model) and model.parameters.time is not None:
        return str(model.parameters.time)
    return None


def _has_use_for_times(model: LiveModel) -> bool:
    """`watch` dates its incidents by them, and knows old rows by them."""
    return model.settings.timed or isinstance(model, LiveDetector)


def _check_time_column(model: LiveModel, arguments: Namespace) -> None:
    """A model needs `--time` if it forgets by the clock."""
    timed = model.settings.timed
    if timed and _time_column(model, arguments) is None:
        subject = arguments.resume or "a span"
        raise ValueError(f"{subject} forgets by the clock: give --time COLUMN")
    if arguments.time_format and _time_column(model, arguments) is None:
        raise ValueError("--time-format goes with --time COLUMN")
    if arguments.time and not _has_use_for_times(model):
        raise ValueError("--time goes with a --half-life or a --window that is a span, such as 6h")


class Checkpoints:
    """Counts the rows of this run, and saves the model as often as `--checkpoint` asks."""

    def __init__(self, model: LiveModel, arguments: Namespace) -> None:
        self.n_rows = 0
        self._model = model
        self._path = arguments.save
        self._interval = arguments.checkpoint or math.inf
        self._n_rows_saved = 0

    def count(self, n_rows: int) -> None:
        """Count rows that the model has just learned, and save it if that is due."""
        self.n_rows += n_rows
        if self.n_rows - self._n_rows_saved >= self._interval:
            self._model.save(self._path)
            self._n_rows_saved = self.n_rows


class LateRows:
    """Gives one note if a row comes so late that it is forgotten at once.

    The model mends a time that is far ahead, once a few more rows have come. So each row is judged
    only after that many, and by the same mended times.
    """

    def __init__(self, model: LiveModel) -> None:
        settings = model.settings
        self._model = model
        self._now = model.now  # the latest time before the unsettled ones
        self._unsettled = np.empty(0)
        self._max_age = settings.window or _HALF_LIVES_TO_FORGET * (settings.half_life or 0.0)
        self._has_noted = False

    def add(self, times: Array | None, weights: Array | None) -> None:
        """Take the times of rows that the model has just learned."""
        if self._has_noted or times is None:
            return
        if weights is not None:
            times = times[weights > 0]  # The model never sees the time of a weightless row.
        if self._model.now < self._now:  # It has mended the time that it was resumed with.
            self._now = -math.inf
        times, _ = mended(np.append(self._unsettled, times), self._now, self._model.settings.span)
        self._unsettled = times[-N_VOTERS:]
        self._judge(times[:-N_VOTERS])

    def finish(self) -> None:
        """Judge the last rows, whose times stand as they are."""
        self._judge(self._unsettled)

    def _judge(self, times: Array) -> None:
        if self._has_noted or not len(times):
            return
        latest = np.maximum.accumulate(np.maximum(times, self._now))
        self._now = latest[-1]
        is_late = times < latest - self._max_age
        if is_late.any():
            first_late = is_late.argmax()
            late_time = np.datetime64(int(times[first_late]), "s")
            latest_time = np.datetime64(int(latest[first_late]), "s")
            note(
                f"a row of {late_time} is forgotten at once, as one of {latest_time} came before it"
            )
            self._has_noted = True

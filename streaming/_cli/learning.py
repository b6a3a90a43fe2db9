"""What `fit` and `watch` share: the options that set a model up, resume it and save it."""

import math
from argparse import Namespace
from typing import TypeVar

import numpy as np

from trimstream.core._seam import Array, LiveModel, whole_number

from .report import note

Kind = TypeVar("Kind", bound=LiveModel)
_FADED = 20  # half-lives
_FLAGS = {
    "n_clusters": "-k",
    "outlier_fraction": "--outliers",
    "half_life": "--half-life",
    "window": "--window",
    "metric": "--metric",
}


def started(cls: type[Kind], arguments: Namespace) -> Kind:
    """A new model, or the one to resume."""
    if arguments.checkpoint is not None:
        whole_number("--checkpoint", arguments.checkpoint, 1)
        if not arguments.save:
            raise ValueError("--checkpoint needs --save, to say where")
    given = {name: value for name in _FLAGS if (value := vars(arguments).get(name)) is not None}
    model = cls.load(arguments.resume) if arguments.resume else cls(**given)
    for name, value in given.items():
        if value != (saved := getattr(model.parameters, name)):
            raise ValueError(f"{_FLAGS[name]} is {value}, but {arguments.resume} has {saved}")
    if arguments.seed is not None and arguments.seed != model.parameters.seed:
        model.change({"seed": arguments.seed})
    timed = model.settings.timed
    if timed and not arguments.time:
        raise ValueError(f"{arguments.resume or 'a span'} forgets by the clock: give --time COLUMN")
    if arguments.time and not timed:
        raise ValueError("--time goes with a --half-life or a --window that is a span, such as 6h")
    return model


class Checkpoints:
    def __init__(self, arguments: Namespace) -> None:
        self._path, self._interval = arguments.save, arguments.checkpoint or math.inf
        self.n_rows = self._saved_at = 0

    def count(self, n_rows: int, model: LiveModel) -> None:
        self.n_rows += n_rows
        if self.n_rows - self._saved_at >= self._interval:
            model.save(self._path)
            self._saved_at = self.n_rows


class LateRows:
    """Gives one note if rows come too late to count, as all do after a time far in the future."""

    def __init__(self, model: LiveModel) -> None:
        self._now = model.now
        self._horizon = model.settings.window or _FADED * (model.settings.half_life or 0.0)

    def check(self, times: Array | None) -> None:
        if times is None or not len(times):
            return
        latest = np.maximum.accumulate(np.maximum(times, self._now))
        self._now = latest[-1]
        for row in np.flatnonzero(times < latest - self._horizon)[:1]:
            own, now = (np.datetime64(int(time), "s") for time in (times[row], latest[row]))
            note(f"a row of {own} is forgotten at once, as one of {now} came before it")
            self._horizon = math.inf

"""What `fit` and `watch` share: the options that set a model up, resume it and save it."""

import math
from argparse import Namespace

from trimstream.core._seam import whole_number

from .._learner import Kind, Learner, publisher_of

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
        if value != (saved := getattr(model, name)):
            raise ValueError(f"{_FLAGS[name]} is {value}, but {arguments.resume} has {saved}")
    if arguments.seed is not None and arguments.seed != model.seed:
        model.seed = arguments.seed
    timed = publisher_of(model).summariser.state.settings.timed
    if timed != bool(arguments.time):
        raise ValueError("--time goes with a --half-life or a --window that is a span, such as 6h")
    return model


class Checkpoints:
    def __init__(self, arguments: Namespace) -> None:
        self._path, self._interval = arguments.save, arguments.checkpoint or math.inf
        self.n_rows = self._saved_at = 0

    def count(self, n_rows: int, model: Learner) -> None:
        self.n_rows += n_rows
        if self.n_rows - self._saved_at >= self._interval:
            model.save(self._path)
            self._saved_at = self.n_rows

"""What the river model and the detector share. Each is a face of a live model in `core`."""

from __future__ import annotations

import copy
import os
from collections.abc import Hashable
from inspect import signature
from typing import Any, ClassVar, Self

from river import base
from river.utils.dataframe import to_native_series

from trimstream.core._seam import Array, Batch, LiveModel, Row


class Face(base.Estimator):
    """River wants each parameter as an attribute. The live model gets every change to them."""

    _LIVE_KIND: ClassVar[type[LiveModel]]
    _live: LiveModel

    # These defaults serve the pickles of earlier format versions.
    missing: str | None = None
    time: Hashable | None = None

    def _start(self, **parameters: Any) -> None:
        vars(self).update(parameters, _live=self._LIVE_KIND(**parameters))

    @classmethod
    def _around(cls, live: LiveModel) -> Self:
        names = signature(cls).parameters.keys() & vars(live.parameters).keys()
        face = cls(**{name: getattr(live.parameters, name) for name in names})
        face._live = live
        return face

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        del attributes["_live"]
        return self._live.pickled(attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        live, attributes = self._LIVE_KIND.unpickled(state)
        vars(self).update(attributes, _live=live)

    def __setattr__(self, name: str, value: Any) -> None:
        """A new parameter takes effect at the next read, or is refused."""
        if "_live" in vars(self) and name in self._mutable_attributes:
            self._live.change({name: value})
        super().__setattr__(name, value)

    @property
    def _mutable_attributes(self) -> set[str]:
        return {
            "outlier_fraction",
            "half_life",
            "window",
            "seed",
            "on_invalid",
            "n_threads",
            "missing",
            "time",
        }

    @property
    def n_skipped(self) -> int:
        """How many bad rows were left out, under `on_invalid="skip"`."""
        return self._live.n_skipped

    @n_skipped.setter
    def n_skipped(self, count: int) -> None:
        self._live.n_skipped = count

    def mutate(self, new_attrs: dict[str, Any]) -> None:
        """Change parameters. Those that shape what was learned can change only before any row."""
        unknown = [name for name in new_attrs if name not in self._mutable_attributes]
        super().mutate(dict.fromkeys(unknown))  # which refuses them in river's words
        self._live.change(new_attrs)
        vars(self).update(new_attrs)

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A new model with the same parameters; with `include_attributes`, a full copy."""
        if not include_attributes:
            return super().clone(new_params)
        twin = copy.deepcopy(self)
        twin.mutate(new_params or {})
        return twin

    def learn_one(self, x: Row, w: float = 1.0, *, t: Any = None) -> None:
        """Learn one row, with weight `w`, at time `t`."""
        self._live.learn_one(x, w, t)

    def learn_many(self, X: Any, w: Any = None, *, t: Any = None) -> None:
        """Learn an array, a sparse matrix or a frame, with weights `w` and times `t`."""
        self._live.learn_many(X, w, t)

    def score_one(self, x: Row, *, t: Any = None) -> float:
        """How far out the row is. Above 1 is an outlier.

        River's evaluation may pass `t`, which has no effect.
        """
        return self._live.score_one(x)

    def score_many(self, X: Any) -> Any:
        """The score of each row: an array for an array, and a series for a data frame."""
        batch = self._live.batch_of(X)
        scores = self._live.judge_many(batch, labels=False).scores
        return shaped_like(batch, scores, "score")

    def explain_one(self, x: Row) -> dict[Hashable, float]:
        """Each feature's share of the row's squared score, largest first."""
        return self._live.explain_one(x)

    def refresh(self) -> None:
        """Solve now, thoroughly, from every row so far."""
        self._live.refresh()

    def merge(self, other: Self) -> None:
        """Learn every row that `other` has learned, and leave it untouched."""
        if getattr(other, "_LIVE_KIND", None) is not self._LIVE_KIND:
            raise TypeError(f"can only merge a {type(self).__name__}, not {type(other).__name__}")
        self._live.merge(other._live)

    def to_bytes(self) -> bytes:
        """The whole state, in the format of `docs/format.md`."""
        return self._live.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, *, n_threads: int | None = None) -> Self:
        """What `to_bytes` wrote. Anything else raises `ValueError`."""
        return cls._around(cls._LIVE_KIND.from_bytes(data, n_threads))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file. If that fails midway, an earlier file stays intact."""
        self._live.save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, n_threads: int | None = None) -> Self:
        """Open a file that `save` wrote. The model continues exactly as the saved one would."""
        return cls._around(cls._LIVE_KIND.load(path, n_threads))


def shaped_like(batch: Batch, values: Array, name: str) -> Any:
    """One value for each row: as it is, or for a frame as a series of its type and index."""
    if batch.frame is None:
        return values
    return to_native_series(values, name=name, like=batch.frame)

"""The adapter that makes the model a river anomaly detector."""

from collections.abc import Iterator, Mapping
from typing import Any

from river import base

from trimstream.core._seam import Row

from .robust_kmeans import RobustKMeans


class RobustKMeansDetector(base.AnomalyDetector):
    """A `RobustKMeans` whose scores, not labels, reach river's evaluation and metrics.

    Parameters
    ----------
    model
        The model that learns and scores.

    Examples
    --------
    >>> detector = RobustKMeansDetector(RobustKMeans(n_clusters=1, outlier_fraction=0.0))
    >>> for value in [9, 10, 11]:
    ...     detector.learn_one({"x": value})
    >>> detector.score_one({"x": 15})
    5.0

    """

    __module__ = "trimstream.streaming"  # for pickles to name

    def __init__(self, model: RobustKMeans) -> None:
        self.model = model

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"model": RobustKMeans(seed=0)}

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"model"}

    def mutate(self, new_attrs: dict[str, Any]) -> None:
        """Replace the model, or change its parameters with `{"model": {name: value}}`."""
        others = dict(new_attrs)
        model = others.pop("model", self.model)
        super().mutate(others)  # which refuses them in river's words
        if isinstance(model, Mapping):
            # River would assign them one at a time, but some are valid only together.
            self.model.mutate(dict(model))
        elif isinstance(model, RobustKMeans):
            self.model = model
        else:
            raise TypeError(
                f"model must be a RobustKMeans or a dict of changes, not {type(model).__name__}"
            )

    def learn_one(self, x: Row, w: float = 1.0, *, t: Any = None) -> None:
        """Learn one row, with weight `w`, at time `t`."""
        self.model.learn_one(x, w, t=t)

    def score_one(self, x: Row, *, t: Any = None) -> float:
        """The distance from the nearest centre, over the radius. Above 1 is an outlier."""
        return self.model.score_one(x, t=t)

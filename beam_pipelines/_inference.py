"""The adapter for Beam's `RunInference`."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from apache_beam.ml.inference.base import ModelHandler, PredictionResult

from ._assigner import Assigner, Model
from ._elements import checked_features, count_rows
from ._rejects import Reject

# The size that is assumed for an element that does not give its own: a row of eight doubles. It
# feeds only a metric of `RunInference`.
_ASSUMED_ROW_BYTES = 64


class Verdict(NamedTuple):
    """The inference for one element. The adapters of `ml.anomaly` read it as a float or an int."""

    # Users' pickles name this class and this module, so neither can be renamed.

    label: Any
    score: Any

    def __float__(self) -> float:
        """The score."""
        return float(self.score)

    def __int__(self) -> int:
        """1 for an outlier, and 0 for an inlier."""
        return int(self.label == -1)


class ClusteringHandler(ModelHandler[Any, PredictionResult, Assigner]):
    """Runs a `Clustering`, or a saved clustering, model or detector, under `RunInference`.

    Each element gets one `PredictionResult`, whose `inference` is a `(label, score)` pair; for a
    block, a pair of arrays. For an element with a bad row, it is a `Reject`.
    """

    def __init__(self, model: Model, *, features: Sequence[Hashable] | None = None) -> None:
        super().__init__()
        self._model = model
        self._features = checked_features(features)

    def load_model(self) -> Assigner:
        return Assigner(self._model, self._features)

    def update_model_path(self, model_path: str | None = None) -> None:
        self._model = model_path or self._model

    def run_inference(
        self, batch: Sequence[Any], model: Assigner, inference_args: Any = None
    ) -> Iterator[PredictionResult]:
        for element in batch:
            yield PredictionResult(element, _inference(element, model))

    def get_num_bytes(self, batch: Sequence[Any]) -> int:
        """An estimate, since the default pickles every batch."""
        return sum(getattr(element, "nbytes", _ASSUMED_ROW_BYTES) for element in batch)

    def get_metrics_namespace(self) -> str:
        return "trimstream"


def _inference(element: Any, assigner: Assigner) -> Verdict | Reject:
    """An element gets exactly one result, so a single bad row rejects its whole block."""
    first = next(assigner(element), None)  # any rejects come before the assignment
    if first is None:  # a block with no rows
        return Verdict((), ())
    if isinstance(first, Reject):
        return Reject(element, first.reason, count_rows(element)).counted()
    return Verdict(first.label, first.score)

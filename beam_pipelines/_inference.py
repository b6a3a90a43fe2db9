"""The adapter for Beam's `RunInference`."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from apache_beam.ml.inference.base import ModelHandler, PredictionResult

from ._assign import Assigner, Model
from ._elements import Reject, checked_features, count_rows


class Verdict(NamedTuple):
    """A label and a score. The stock adapters of `ml.anomaly` read it as one or the other."""

    label: Any
    score: Any

    def __float__(self) -> float:
        return float(self.score)

    def __int__(self) -> int:
        return int(self.label == -1)


class ClusteringHandler(ModelHandler[Any, PredictionResult, Assigner]):
    """Runs a `Clustering`, or a saved clustering, model or detector, under `RunInference`.

    Each element gets one `PredictionResult`, whose `inference` is a `(label, score)` pair; for a
    block, a pair of arrays. For an element with a bad row, it is a `Reject`.
    """

    def __init__(self, model: Model, *, features: Sequence[Hashable] | None = None) -> None:
        super().__init__()
        self._model, self._features = model, checked_features(features)

    def load_model(self) -> Assigner:
        return Assigner(self._model, self._features)

    def update_model_path(self, model_path: str | None = None) -> None:
        self._model = model_path or self._model

    def run_inference(
        self, batch: Sequence[Any], model: Assigner, inference_args: Any = None
    ) -> Iterator[PredictionResult]:
        for element in batch:
            result = next(model(element), None)
            if isinstance(result, Reject):
                reject = Reject(element, result.reason, count_rows(element))
                yield PredictionResult(element, reject.counted())
            else:
                yield PredictionResult(element, Verdict(*result[1:]) if result else Verdict((), ()))

    def get_num_bytes(self, batch: Sequence[Any]) -> int:
        """An estimate, since the default pickles every batch."""
        return sum(getattr(element, "nbytes", 64) for element in batch)

    def get_metrics_namespace(self) -> str:
        return "trimstream"

"""The river model, the anomaly detectors, and the scikit-learn estimator."""

from typing import TYPE_CHECKING

from ._lazy import lazily as _lazily

if TYPE_CHECKING:
    from ._detector import RobustKMeansDetector
    from ._estimator import TrimmedKMeans as TrimmedKMeans
    from ._model import RobustKMeans
    from ._outlier_detector import OutlierDetector

# Without `TrimmedKMeans`, so that `import *` works where scikit-learn is absent.
__all__ = ["OutlierDetector", "RobustKMeans", "RobustKMeansDetector"]

_HOMES = {
    "OutlierDetector": "._outlier_detector",
    "RobustKMeans": "._model",
    "RobustKMeansDetector": "._detector",
    "TrimmedKMeans": "._estimator",
}
__getattr__ = _lazily(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*globals(), *__all__]

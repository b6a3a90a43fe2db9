"""The river model, the anomaly detectors, and the scikit-learn estimator."""

from typing import TYPE_CHECKING

from ._lazy import lazily as _lazily

if TYPE_CHECKING:
    from ._river.outlier_detector import OutlierDetector
    from ._river.robust_kmeans import RobustKMeans
    from ._river.score_adapter import RobustKMeansDetector
    from ._sklearn import TrimmedKMeans as TrimmedKMeans

# Without `TrimmedKMeans`, so that `import *` works where scikit-learn is absent.
__all__ = ["OutlierDetector", "RobustKMeans", "RobustKMeansDetector"]

_HOMES = {
    "OutlierDetector": "._river.outlier_detector",
    "RobustKMeans": "._river.robust_kmeans",
    "RobustKMeansDetector": "._river.score_adapter",
    "TrimmedKMeans": "._sklearn",
}
__getattr__ = _lazily(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*globals(), *__all__]

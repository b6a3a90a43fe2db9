"""The river model, the anomaly detectors, and the scikit-learn estimator."""

import sys as _sys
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
    "SparseCenter": "trimstream.core",  # only for pickles to find
}
__getattr__ = _lazily(__name__, _HOMES)

# Pickles of earlier releases look for those classes in these modules.
for _old_home in ("_model", "_detector", "_clusters"):
    _sys.modules[f"{__name__}.{_old_home}"] = _sys.modules[__name__]


def __dir__() -> list[str]:
    return [*globals(), *__all__]

"""The river model, and its adapter for anomaly detection."""

from ._detector import RobustKMeansDetector
from ._model import RobustKMeans

__all__ = ["RobustKMeans", "RobustKMeansDetector"]


RobustKMeans.__module__ = RobustKMeansDetector.__module__ = __name__  # for pickles to name

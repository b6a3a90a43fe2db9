"""The river model, and its adapter for anomaly detection."""

from ._detector import RobustKMeansDetector
from ._model import RobustKMeans

__all__ = ["RobustKMeans", "RobustKMeansDetector"]

"""Apache Beam transforms: workers summarise their rows, and a combiner coordinates them."""

from ._assign import AssignClusters, Assignment
from ._combiner import SummaryCombineFn
from ._elements import Reject
from ._fit import FitClusters, FitClustersPerKey
from ._inference import ClusteringHandler

__all__ = [
    "AssignClusters",
    "Assignment",
    "ClusteringHandler",
    "FitClusters",
    "FitClustersPerKey",
    "Reject",
    "SummaryCombineFn",
]


Assignment.__module__ = Reject.__module__ = __name__  # for pickles to name

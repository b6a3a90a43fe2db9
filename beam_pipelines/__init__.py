"""Apache Beam transforms: workers summarise their rows, and a combiner coordinates them."""

from typing import TYPE_CHECKING

from trimstream.streaming._lazy import lazily as _lazily

if TYPE_CHECKING:
    from ._assign import AssignClusters
    from ._assigner import Assignment
    from ._combiner import SummaryCombineFn
    from ._fit import FitClusters, FitClustersPerKey
    from ._inference import ClusteringHandler
    from ._rejects import Reject

__all__ = [
    "AssignClusters",
    "Assignment",
    "ClusteringHandler",
    "FitClusters",
    "FitClustersPerKey",
    "Reject",
    "SummaryCombineFn",
]

# The module of each name, which is imported when the name is first used.
_HOMES = {
    "AssignClusters": "._assign",
    "Assignment": "._assigner",
    "ClusteringHandler": "._inference",
    "FitClusters": "._fit",
    "FitClustersPerKey": "._fit",
    "Reject": "._rejects",
    "SummaryCombineFn": "._combiner",
}
__getattr__ = _lazily(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*globals(), *__all__]

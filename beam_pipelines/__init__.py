"""Apache Beam transforms: workers summarise their rows, and a combiner coordinates them."""

from typing import TYPE_CHECKING

from trimstream.streaming._lazy import lazily as _lazily

if TYPE_CHECKING:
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

_HOMES = ["._assign", "._assign", "._inference", "._fit", "._fit", "._elements", "._combiner"]
__getattr__ = _lazily(__name__, dict(zip(__all__, _HOMES, strict=True)))


def __dir__() -> list[str]:
    return [*globals(), *__all__]

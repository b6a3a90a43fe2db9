"""k-means with outliers on arrays: the summary, the solver and their results."""

from ._clustering import Clustering
from ._cost import trimmed_cost
from ._summary import Summary

__all__ = ["Clustering", "Summary", "trimmed_cost"]

"""k-means with outliers on arrays: the summary, the solver and their results."""

from ._choice import Choice, choose
from ._clustering import Clustering
from ._cost import trimmed_cost
from ._fit import fit
from ._summary import Summary

__all__ = ["Choice", "Clustering", "Summary", "choose", "fit", "trimmed_cost"]

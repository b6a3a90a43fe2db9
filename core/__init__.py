"""k-means with outliers on arrays: the summary, the solver and their results."""

from ._choice import Choice, choose
from ._clustering.as_dicts import SparseCenter as SparseCenter  # only for pickles to find
from ._clustering.result import Clustering
from ._fit import fit, trimmed_cost
from ._public_summary import Summary
from ._storage.old_pickles import answer_to_old_names as _answer_to_old_names

__all__ = ["Choice", "Clustering", "Summary", "choose", "fit", "trimmed_cost"]

Choice.__module__ = Clustering.__module__ = Summary.__module__ = __name__  # for pickles to name
_answer_to_old_names(Summary, Clustering)

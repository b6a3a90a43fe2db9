"""How labels carry over from one solve to the next."""

import numpy as np

from .._kernels.distances import pairwise
from .._kernels.forms import Matrix, paired_distances
from .._kernels.jit import Array
from .result import Clustering, centers_in, labeller_of

# A move costs its squared distance to this power. The root makes one long move cheaper than a
# chain of short ones, so a centre that jumps does not renumber the others.
_MOVE_POWER = 0.25
# How much the last centres count, beside those that the user gave. It is enough to break ties,
# and to take over once the given ones are forgotten.
_LAST_BESIDE_GIVEN = 0.25
_NO_HEIR = -1


def heirs_of_labels(
    centers: Matrix, last: Matrix, given: Matrix | None = None, age: float = 0.0
) -> Array:
    """For each label, the new centre that follows the `last` one with that label.

    If the user has `given` centres, each of those keeps a label, if need be with no rows. They are
    forgotten as rows are: `age` is the length of the stream, over that of the model's memory.
    """
    move_costs = pairwise(last, centers) ** _MOVE_POWER
    if given is None:
        return _heirs_without_holes(move_costs)
    given_share = 0.5 ** (age - 1)
    costs_from_given = pairwise(given, centers) ** _MOVE_POWER
    labels, matches = _matched(_LAST_BESIDE_GIVEN * move_costs + given_share * costs_from_given)
    # The given centres stand after the new ones, and a label with no match keeps its own.
    heirs = len(centers) + np.arange(len(last))
    heirs[labels] = matches
    return heirs


def _heirs_without_holes(move_costs: Array) -> Array:
    """For each label, the new centre that takes it. With fewer centres, high labels move down."""
    n_labels, n_centers = move_costs.shape
    labels, matches = _matched(move_costs)
    if n_labels == n_centers:
        return matches
    in_range = labels < n_centers
    heirs = np.full(n_centers, _NO_HEIR)
    heirs[labels[in_range]] = matches[in_range]
    unmatched = np.setdiff1d(np.arange(n_centers), heirs)
    heirs[heirs == _NO_HEIR] = unmatched
    return heirs


def _matched(move_costs: Array) -> tuple[Array, Array]:
    """Labels, and the new centre for each, at the least cost in all."""
    from scipy.optimize import linear_sum_assignment  # which is slow to import

    labels, matches = linear_sum_assignment(move_costs)
    return labels, matches


def replaced_labels(old: Clustering, new: Clustering) -> Array:
    """Whether each label has passed to another cluster. See `have_jumped`."""
    jumps = np.zeros(len(new.weights))
    if n_shared := min(len(old.weights), len(new.weights)):
        labeller = labeller_of(new)
        new_centers = labeller.centers[:n_shared]
        old_centers = centers_in(labeller.features, old)[:n_shared]
        if isinstance(old_centers, np.ndarray):  # a feature that they lack says nothing of a move
            old_centers = np.where(np.isnan(old_centers), new_centers, old_centers)
        jumps[:n_shared] = paired_distances(new_centers, old_centers)
    return have_jumped(jumps, old.radius, new.radius)


def have_jumped(jumps: Array, old_radius: float, new_radius: float) -> Array:
    """Whether each centre is so far from the old one with its label that it would be an outlier."""
    if not old_radius:
        return np.zeros(len(jumps), bool)
    return np.sqrt(jumps) > max(old_radius, new_radius)

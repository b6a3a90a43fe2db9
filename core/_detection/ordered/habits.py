"""What the stream usually does: small clusters of traits, kept up row by row.

A row's remoteness is its mean squared distance to the nearest habits, as in `landscape`. It takes
from each habit as much as that is familiar, until it has a whole. A habit grows familiar by its
weight, or else by its visits: the times that the stream has come back to it. A lasting fault has
few visits, and so stays remote. A daily job has one each day, and so becomes ordinary.

A survey of the summary would give such clusters too, but not their visits. It also takes as long
as hundreds of rows do, and a short half-life would need one every few dozen.
"""

import math
from typing import Any

import numpy as np

from ..._kernels.jit import Array, inner
from .context import N_TRAITS

N_HABITS = 32  # half or twice as many rank rows about as well
# A habit is wholly familiar with this share of the weight, or once it has had this many returns.
# With less of either, faults that last or recur are sooner taken for ordinary.
_FAMILIAR_SHARE = 0.5
_FAMILIAR_RETURNS = 20.0
_ROWS_AWAY = 4  # after more rows than this elsewhere, the stream returns to a habit
_FARTHEST = 1e30  # a squared distance is cut to this, so that sums of them stay finite
_NEGLIGIBLE_WEIGHT = 1e-200

HABITS_FIELDS = [
    ("n_rows", float),
    ("weights", float, N_HABITS),  # 0 for a place that no habit has taken
    ("returns", float, N_HABITS),  # they fade as weights do
    ("last_rows", float, N_HABITS),  # the count of rows when each last got one
    ("isolations", float, N_HABITS),  # about the squared distance to the nearest other habit
]
_SCRATCH_FIELDS = [
    ("distances", float, N_HABITS),  # squared, from the new row
    ("parts", float, N_HABITS),  # of its remoteness. They add up to 1.
    ("sums", float, N_HABITS),
]
HABITS = np.dtype([*HABITS_FIELDS, *_SCRATCH_FIELDS], align=True)
Habits = Any  # one such record

# In each function, `columns` are the records of `context`, and have just described the new row.
# `centers` has the shape (columns, N_TRAITS, N_HABITS), and is in the traits' own units.


@inner
def measure(habits: Habits, centers: Array, columns: Array) -> None:
    """Write the new row's distances."""
    distances = habits.distances
    for habit in range(N_HABITS):
        distances[habit] = 0.0
    for feature in range(len(columns)):
        column = columns[feature]
        for trait in range(N_TRAITS):
            place = column.place[trait]
            precision = column.precisions[trait]
            if precision:
                for habit in range(N_HABITS):
                    offset = centers[feature, trait, habit] - place
                    distances[habit] += offset * offset * precision
    for habit in range(N_HABITS):
        is_taken = habits.weights[habit] > 0
        distances[habit] = min(distances[habit], _FARTHEST) if is_taken else np.inf


@inner
def remoteness_of(habits: Habits) -> float:
    """That of the row that was just measured. This also writes its parts."""
    distances_left = habits.sums
    total_weight = 0.0
    for habit in range(N_HABITS):
        distances_left[habit] = habits.distances[habit]
        habits.parts[habit] = 0.0
        total_weight += habits.weights[habit]

    remoteness = 0.0
    wanted = 1.0
    while wanted > 0:
        habit = _least(distances_left)
        if distances_left[habit] == np.inf:
            break
        by_weight = habits.weights[habit] / (_FAMILIAR_SHARE * total_weight)
        by_returns = habits.returns[habit] / _FAMILIAR_RETURNS
        part = min(max(by_weight, by_returns), wanted)
        habits.parts[habit] = part
        remoteness += part * distances_left[habit]
        wanted -= part
        distances_left[habit] = np.inf
    return remoteness


@inner
def contribution(habits: Habits, centers: Array, columns: Array, feature: int) -> float:
    """What one column adds to the remoteness that was just found."""
    column = columns[feature]
    total = 0.0
    for habit in range(N_HABITS):
        if habits.parts[habit]:
            distance = 0.0
            for trait in range(N_TRAITS):
                offset = centers[feature, trait, habit] - column.place[trait]
                distance += offset * offset * column.precisions[trait]
            total += habits.parts[habit] * min(distance, _FARTHEST)
    return total


@inner
def fade(habits: Habits, fading: float) -> None:
    for habit in range(N_HABITS):
        habits.weights[habit] *= fading
        habits.returns[habit] *= fading
        if habits.weights[habit] < _NEGLIGIBLE_WEIGHT:
            habits.weights[habit] = 0.0
        if habits.returns[habit] < _NEGLIGIBLE_WEIGHT:
            habits.returns[habit] = 0.0


@inner
def absorb(habits: Habits, centers: Array, columns: Array, weight: float) -> None:
    """The measured row joins the nearest habit, or starts one if another is cheaper to give up.

    The price is the squared distance to the nearest habit, times the root of the weight. With the
    whole weight, as in Ward's rule, a rare mode would lose its habit as the stream grows.
    """
    habits.n_rows += 1
    squared_prices = habits.sums
    for habit in range(N_HABITS):
        squared_prices[habit] = habits.weights[habit] * habits.isolations[habit] ** 2
    cheapest = _least(squared_prices)
    nearest = _least(habits.distances)
    distance = habits.distances[nearest]

    if distance**2 > squared_prices[cheapest] / weight:
        if habits.weights[cheapest]:
            _give_up(habits, centers, columns, cheapest)
        _start(habits, centers, columns, cheapest, weight)
        habits.isolations[cheapest] = min(distance, _FARTHEST)
    else:
        _join(habits, centers, columns, nearest, weight)
        habits.distances[nearest] = _FARTHEST
        habits.isolations[nearest] = habits.distances[_least(habits.distances)]


@inner
def _start(habits: Habits, centers: Array, columns: Array, habit: int, weight: float) -> None:
    """Where the row has a gap, the habit lies at the column's origin."""
    habits.weights[habit] = weight
    habits.returns[habit] = 0.0
    habits.last_rows[habit] = habits.n_rows
    for feature in range(len(columns)):
        for trait in range(N_TRAITS):
            centers[feature, trait, habit] = columns[feature].place[trait]


@inner
def _join(habits: Habits, centers: Array, columns: Array, habit: int, weight: float) -> None:
    habits.weights[habit] += weight
    if habits.n_rows - habits.last_rows[habit] > _ROWS_AWAY:
        habits.returns[habit] += 1
    habits.last_rows[habit] = habits.n_rows
    rate = weight / habits.weights[habit]
    for feature in range(len(columns)):
        column = columns[feature]
        for trait in range(N_TRAITS):
            if column.precisions[trait]:
                offset = column.place[trait] - centers[feature, trait, habit]
                centers[feature, trait, habit] += rate * offset


@inner
def _give_up(habits: Habits, centers: Array, columns: Array, habit: int) -> None:
    """Merge a habit into the nearest other one."""
    distances = habits.sums
    for other in range(N_HABITS):
        is_a_candidate = other != habit and habits.weights[other] > 0
        distances[other] = 0.0 if is_a_candidate else math.inf
    for feature in range(len(columns)):
        for trait in range(N_TRAITS):
            place = centers[feature, trait, habit]
            precision = columns[feature].precisions[trait]
            if precision:
                for other in range(N_HABITS):
                    offset = centers[feature, trait, other] - place
                    distances[other] += offset * offset * precision
    heir = _least(distances)

    habits.weights[heir] += habits.weights[habit]
    habits.returns[heir] = max(habits.returns[heir], habits.returns[habit])
    rate = habits.weights[habit] / habits.weights[heir]
    for feature in range(len(columns)):
        for trait in range(N_TRAITS):
            offset = centers[feature, trait, habit] - centers[feature, trait, heir]
            centers[feature, trait, heir] += rate * offset


@inner
def _least(values: Array) -> int:
    """The first habit that has the least of these values."""
    found = 0
    least = values[0]
    for habit in range(1, N_HABITS):
        found = habit if values[habit] < least else found
        least = min(least, values[habit])
    return found

"""A reading in the context of those before it: five traits for each column, each with a unit.

- The value shows a reading that is out of range.
- The jump from the last level shows a spike, even on a signal that wanders widely.
- The fast and the slow running mean show a shift that is too small to see in one reading.
- The motion is the share of the recent readings that changed. It shows a sensor that is stuck.

The level is the median of the last three values, and the running means follow the level. So a lone
spike, however large, leaves next to no trace in the context of the rows after it.

A trait's unit is the root mean square of its deviations from its origin. Unlike `Units`, it is kept
up row by row, since it must not wait for a pass over a sample.
"""

import math
from typing import Any

import numpy as np

from ..._kernels.jit import inner

N_TRAITS = 5
_VALUE, _JUMP, _FAST_MEAN, _SLOW_MEAN, _MOTION = range(N_TRAITS)

# The half-lives are 8 and 64 rows. Shorter ones see less of a small shift, and longer ones go on
# flagging for longer after a fault has ended.
_FAST_RATE = 1 - 0.5 ** (1 / 8)
_SLOW_RATE = 1 - 0.5 ** (1 / 64)

_VALUES_FOR_A_LEVEL = 3
# A column has a say once it has had this many values. Fewer tell too little of its units.
VALUES_FOR_A_SAY = 10

# Beyond this many units, a squared deviation grows only as its logarithm. So the scores of wild
# values keep their order, and yet a few habits can cover a mode that lies far out.
_FAR = 8.0
# The same for what a deviation adds to its unit. Higher, faults would soon inflate the unit. Lower,
# the ordinary tail of a column would be left out of it.
_WILD = 3.0
# The least change in a trait that has never varied counts as this many units.
_FIRST_CHANGE = 10.0

# The running means of noise hardly vary, so their units are at least this share of the value's.
# Otherwise they would crowd out the other traits.
_LEAST_MEAN_UNIT = 0.4
# With this unit, a lively sensor that gets stuck ends up 8 units out.
_LEAST_MOTION_UNIT = 0.125
# A jump's unit is at most this many usual steps. A machine's start would otherwise hide all spikes.
_MOST_JUMP_UNIT = 32.0
# A step below this share of the usual one is no motion.
_STILL_STEP = 1 / 16
# The usual step is the median of those that are not 0. Each moves it by a factor that tends to
# this one, so that it can double within about 35 steps.
_LEAST_STEP_GAIN = 0.02

_ROUNDING = 2.0**-48  # a step below this share of the value is none
# What is smaller than these counts as 0. Ever smaller numbers would be slow, and then overflow.
_NEGLIGIBLE = 1e-120
_NEGLIGIBLE_VARIANCE = _NEGLIGIBLE**2
_LARGEST_SQUARE = 1e300

# What a column keeps from row to row.
COLUMN_FIELDS = [
    ("n_values", float),
    ("weight", float),  # of those values, as far as they still count
    ("before_last", float),  # the last value itself is among the traits
    ("level", float),
    ("n_steps", float),  # that were not 0
    ("usual_step", float),
    ("traits", float, N_TRAITS),  # of the last value
    ("origins", float, N_TRAITS),
    ("variances", float, N_TRAITS),  # the squared units; 0 for a trait that has never varied
]
# What `describe` writes about the new row.
_SCRATCH_FIELDS = [
    ("new_level", float),
    ("new_traits", float, N_TRAITS),
    ("new_variances", float, N_TRAITS),  # within their bounds
    ("place", float, N_TRAITS),  # the new traits, with the far ones drawn in
    ("precisions", float, N_TRAITS),  # one over the variance, or 0 for a trait that has no say
]
COLUMN = np.dtype([*COLUMN_FIELDS, *_SCRATCH_FIELDS], align=True)
Column = Any  # one such record


@inner
def describe(column: Column, value: float) -> bool:
    """Write the scratch fields for a new value, and return whether the column has a say in it."""
    for trait in range(N_TRAITS):
        column.place[trait] = column.origins[trait]
        column.precisions[trait] = 0.0
    if math.isnan(value):
        return False
    _find_traits(column, value)
    if column.n_values < _VALUES_FOR_A_LEVEL:
        return False

    has_a_say = bool(column.n_values >= VALUES_FOR_A_SAY)
    for trait in range(N_TRAITS):
        deviation = column.new_traits[trait] - column.origins[trait]
        variance = _bounded_variance(column, trait)
        if variance < _NEGLIGIBLE_VARIANCE:
            variance = 0.0
            if abs(deviation) > _FIRST_CHANGE * _NEGLIGIBLE:
                variance = (deviation / _FIRST_CHANGE) ** 2
                deviation *= _growth(deviation, column.origins[_VALUE])
        column.new_variances[trait] = variance
        if variance and has_a_say:
            column.place[trait] += _drawn_in(deviation, variance, _FAR)
            column.precisions[trait] = 1 / variance
    return has_a_say


@inner
def follow(column: Column, weight: float) -> None:
    """Learn the value that was just described. It must be no gap."""
    step = abs(column.new_traits[_VALUE] - column.traits[_VALUE])
    column.before_last = column.traits[_VALUE]
    column.level = column.new_level
    column.n_values += 1
    for trait in range(N_TRAITS):
        column.traits[trait] = column.new_traits[trait]

    if column.n_values <= _VALUES_FOR_A_LEVEL:
        # All starts from the first level, so that a false first reading does no harm.
        for trait in (_VALUE, _FAST_MEAN, _SLOW_MEAN):
            column.origins[trait] = column.level
        return

    if step > _NEGLIGIBLE:
        _follow_step(column, step)
    column.weight += weight
    rate = weight / column.weight
    for trait in range(N_TRAITS):
        variance = column.new_variances[trait]
        if variance:
            deviation = _drawn_in(column.traits[trait] - column.origins[trait], variance, _WILD)
            column.origins[trait] += rate * deviation
            variance += rate * (deviation * deviation - variance)
        column.variances[trait] = variance


@inner
def _find_traits(column: Column, value: float) -> None:
    last = column.traits[_VALUE]
    step = abs(value - last)
    if step <= _ROUNDING * abs(last):
        value = last
        step = 0.0
    lower = min(value, last)
    upper = max(value, last)
    level = max(lower, min(upper, column.before_last))
    has_moved = 1.0 if step > _STILL_STEP * column.usual_step else 0.0

    # A young running mean is the plain mean of the levels so far.
    n_levels = max(column.n_values + 2 - _VALUES_FOR_A_LEVEL, 1.0)
    fast_rate = max(_FAST_RATE, 1 / n_levels)
    slow_rate = max(_SLOW_RATE, 1 / n_levels)

    column.new_level = level
    column.new_traits[_VALUE] = value
    column.new_traits[_JUMP] = value - column.level
    column.new_traits[_FAST_MEAN] = _moved(column.traits[_FAST_MEAN], level, fast_rate)
    column.new_traits[_SLOW_MEAN] = _moved(column.traits[_SLOW_MEAN], level, slow_rate)
    column.new_traits[_MOTION] = _moved(column.traits[_MOTION], has_moved, fast_rate)


@inner
def _moved(mean: float, target: float, rate: float) -> float:
    """A running mean's next value."""
    distance_left = (1 - rate) * (mean - target)
    if abs(distance_left) < _NEGLIGIBLE:
        return target
    return target + distance_left


@inner
def _follow_step(column: Column, step: float) -> None:
    """Move the usual step towards this one, by a factor that does not depend on how far it is."""
    column.n_steps += 1
    factor = 1 + max(4 / math.sqrt(column.n_steps) - 0.5, _LEAST_STEP_GAIN)
    if column.usual_step == 0:
        column.usual_step = step
    elif step > column.usual_step:
        column.usual_step = min(column.usual_step * factor, step)
    else:
        column.usual_step = max(column.usual_step / factor, step)


@inner
def _bounded_variance(column: Column, trait: int) -> float:
    variance: float = column.variances[trait]
    if trait == _JUMP:
        return min(variance, float(_MOST_JUMP_UNIT * column.usual_step) ** 2)
    if trait == _MOTION:
        return max(variance, _LEAST_MOTION_UNIT**2)
    if trait == _VALUE:
        return variance
    return max(variance, _LEAST_MEAN_UNIT**2 * float(column.new_variances[_VALUE]))


@inner
def _growth(change: float, old_value: float) -> float:
    """A first change has no unit to go by, so it counts for more as it grows beside the value."""
    scale = abs(old_value) if abs(old_value) > _NEGLIGIBLE else 1.0
    return 1 + math.log1p(abs(change) / scale)


@inner
def _drawn_in(deviation: float, variance: float, n_units: float) -> float:
    """The deviation itself up to so many units. Beyond, its square grows as its logarithm."""
    squared_bound = n_units * n_units * variance
    square = deviation * deviation
    if square <= squared_bound:
        return deviation
    excess = min(square / squared_bound, _LARGEST_SQUARE)
    return math.copysign(math.sqrt(squared_bound * (1 + math.log(excess))), deviation)

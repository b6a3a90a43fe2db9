"""Notices columns that would mislead the clustering: ids, times, and one that dwarfs the others."""

import re
import shlex
from collections.abc import Hashable, Sequence

import numpy as np

from trimstream.core._seam import Array, Batch, listed

from .table import Table

# Only the first rows are looked at, since each column is sorted.
_MAX_ROWS = 5000
# Among fewer rows than this, an ordinary column too often rises by chance.
_MIN_ROWS = 8
# Larger values count as this one, so that their squares stay finite.
_MAX_VALUE = 1e130

_ID_NAME = re.compile(
    r"unnamed: \d+|(.*[_ .-])?(id|index|key|no|time|timestamp|epoch)", re.IGNORECASE
)
# A column with such a name is an id if over this share of its values differ. It is below 1, as a
# few ids may repeat. A count or a category repeats far more.
_MIN_DISTINCT_SHARE = 0.9
# A log's lines may be a little out of order. So a column that is named like a time, or that is as
# large as seconds since 1970 are, need only nearly rise. Any other could be a reading that drifts.
_TIME_NAME = re.compile(r"t|(.*[_ .-])?(ts|at|date|datetime|elapsed|uptime|seconds)", re.IGNORECASE)
_SECONDS_IN_2001 = 1e9
# It does if this share of its values is above the one a fifth of the rows before.
_MIN_RISING_SHARE = 0.97
_LAGS_IN_THE_ROWS = 5
# The note lists this many ids, which keeps a very wide table from flooding the terminal.
_IDS_SHOWN = 20

# A column decides the clusters if it has over this share of the variance. A lower share would also
# warn of tables whose clusters simply lie along one column.
_DOMINANT_SHARE = 0.98
# The variance is of values clipped to these quantiles, or one outlier would make its column
# dominant.
_CLIPPING_QUANTILES = (0.02, 0.98)


def suspects(table: Table, batch: Batch, valid: Array, scaled: bool) -> list[str]:
    """Notes on the columns that would decide the clusters, though they hardly describe the rows.

    If the columns are to be `scaled`, their variances do not matter.
    """
    if table.vector is not None or table.sparse or len(batch.names) < 2:
        return []
    rows = batch.matrix[:_MAX_ROWS][valid[:_MAX_ROWS]]
    rows = rows.astype(float).clip(-_MAX_VALUE, _MAX_VALUE)
    judged = np.flatnonzero(_n_values(rows) >= _MIN_ROWS)
    if len(judged) < 2:
        return []
    rows = rows[:, judged]
    names = [batch.names[position] for position in judged]

    notes = []
    ids = _ids_and_times(rows, names)
    if ids and not table.options.columns:
        argument = shlex.quote(",".join(map(str, ids[:_IDS_SHOWN])))
        notes.append(
            f"these look like ids or times, and are used as features: {listed(ids, _IDS_SHOWN)}; "
            f"--ignore {argument} leaves them out"
        )
    dominant = None if scaled else _dominant_column(rows)
    if dominant is not None and names[dominant] not in ids:
        notes.append(
            f"{names[dominant]!r} holds nearly all the variance, and so decides the "
            "clusters: see --ignore, or --scales auto"
        )
    return notes


def _n_values(rows: Array) -> Array:
    """How many values each column has, without its gaps."""
    return np.asarray(np.count_nonzero(~np.isnan(rows), axis=0))


def _ids_and_times(rows: Array, names: Sequence[Hashable]) -> list[Hashable]:
    """The columns that rise, or nearly, and those of distinct integers named like an id."""
    # A gap fails every comparison here, so it is neither a rise, a fall nor a fraction.
    n_steps = _n_values(rows) - 1
    highest_before = np.fmax.accumulate(rows[:-1], axis=0)
    never_falls = ~(rows[1:] < highest_before).any(axis=0)
    mostly_rises = (rows[1:] > highest_before).sum(axis=0) > n_steps / 2

    is_integral = ~(rows % 1 > 0).any(axis=0)
    sorted_steps = np.diff(np.sort(rows, axis=0), axis=0)
    is_distinct = (sorted_steps > 0).sum(axis=0) > _MIN_DISTINCT_SHARE * n_steps
    has_id_name = np.array([_ID_NAME.fullmatch(str(name)) is not None for name in names])

    has_time_name = np.array([_TIME_NAME.fullmatch(str(name)) is not None for name in names])
    is_large = np.nanmedian(rows, axis=0) > _SECONDS_IN_2001
    nearly_rises = (has_id_name | has_time_name | is_large) & _nearly_rises(rows)

    is_id = is_integral & is_distinct & has_id_name
    is_suspect = (never_falls & mostly_rises) | nearly_rises | is_id
    return [names[position] for position in np.flatnonzero(is_suspect).tolist()]


def _nearly_rises(rows: Array) -> Array:
    """Whether nearly all of each column's values are above those some way before."""
    lag = len(rows) // _LAGS_IN_THE_ROWS
    steps = rows[lag:] - rows[:-lag]
    return np.asarray((steps > 0).sum(axis=0) > _MIN_RISING_SHARE * _n_values(steps))


def _dominant_column(rows: Array) -> int | None:
    """The position of a column that holds nearly all the variance."""
    lowest, highest = np.nanquantile(rows, _CLIPPING_QUANTILES, axis=0)
    variances = np.nanvar(rows.clip(lowest, highest), axis=0)
    if variances.max() > _DOMINANT_SHARE * variances.sum():
        return int(variances.argmax())
    return None

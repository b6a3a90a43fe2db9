"""Which columns of a table are clustered, and which stands for each of a model's features."""

import re
import shlex
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from trimstream.core._seam import Array, Batch, check_width, listed, suggestion

from .table import Table

_ID_LIKE = re.compile(
    r"unnamed: \d+|(.*[_ .-])?(id|index|key|no|time|timestamp|epoch)", re.IGNORECASE
)
_DOMINANT = 0.98  # of the variance


def named(table: Table, names: Iterable[str]) -> list[Hashable]:
    """The columns that the user typed: one name each, or several between commas."""
    known = {str(name): name for name in table.names}
    typed = [part for name in names for part in ([name] if name in known else name.split(","))]
    typed = [name if name in known else name.strip() for name in typed]
    if missing := [name for name in typed if name not in known]:
        raise _lacking(table, missing)
    return list(dict.fromkeys(known[name] for name in typed))


def features_of(table: Table, besides: Sequence[Hashable] = ()) -> list[Hashable]:
    """The columns to cluster: those that the options name, a vector, or the numeric ones."""
    if not table.names:
        raise ValueError("has no rows")
    options, table.grows = table.options, not table.options.columns
    unwanted = {*named(table, options.ignore), *besides}
    chosen = [
        name
        for name in named(table, options.columns) or _default(table, unwanted)
        if name not in unwanted
    ]
    accounted = {*chosen, *unwanted, *table.numeric, *table.vectors, *table.carried}
    if (
        left_out := [name for name in table.names if name not in accounted]
    ) and not options.columns:
        table.notes.append(
            f"left out, as their first rows are not numbers: {listed(left_out, 50)}"
            + "; a slow pipe is judged by its first row, unless --columns is given" * options.eager
        )
    if not chosen and not table.sparse:
        raise ValueError(
            f"found no column of numbers among {listed(table.names)}: "
            "see --columns, --delimiter and --decimal"
        )
    if len(vectors := [name for name in chosen if name in table.vectors]) > 1:
        raise ValueError(f"has the vectors {listed(vectors)}: pick one with --columns")
    if vectors:
        table.vector, table.grows, at = vectors[0], False, chosen.index(vectors[0])
        chosen[at : at + 1] = range(table.vectors[table.vector])
    check_width(len(chosen) * (not table.sparse))
    return chosen


def _default(table: Table, unwanted: set[Hashable]) -> list[Hashable]:
    """A vector, unless there are more columns of measurements than it has values."""
    vectors = [name for name in table.vectors if name not in unwanted]
    numeric = [name for name in table.numeric if name not in unwanted]
    longest = max((table.vectors[name] for name in vectors), default=0)
    chosen, others = (
        (vectors, numeric) if len(set(numeric) - table.whole) < longest else (numeric, vectors)
    )
    if others:
        table.notes.append(
            f"left out {listed(others)}, beside {listed(chosen)}; --columns picks others"
        )
    return chosen


def matching(
    table: Table,
    features: Sequence[Hashable],
    besides: Sequence[Hashable] = (),
    learning: bool = False,
) -> list[Hashable]:
    """The column for each of these features: by name, or by position if one side has none."""
    known = {str(name): name for name in table.names}
    missing = [feature for feature in features if str(feature) not in known]
    positional = all(type(feature) is int for feature in features)
    unnamed = all(type(name) is int for name in table.names)
    picked, ignored = named(table, table.options.columns), named(table, table.options.ignore)
    partly = table.open_ended and len(missing) < len(features)
    if not (unnamed and (picked or ignored)) and (not missing or partly):
        columns = [known.get(str(feature), feature) for feature in features]
        _check_match(table, columns, missing, picked, ignored)
        accounted = {*columns, *ignored, *besides}
        extra = [name for name in table.numeric if name not in accounted]
        if learning and extra and not picked:
            table.notes.append(f"left out, as the first rows had no such features: {listed(extra)}")
        return columns
    if positional or unnamed or table.vectors:
        if len(own := features_of(table, besides)) == len(features) and (
            positional or unnamed or own == list(features)
        ):
            if own != list(features):
                table.notes.append("columns are matched to the model's features by position")
            table.grows = False
            return own
        if picked or ignored or table.vector is not None:
            raise ValueError(f"has {len(own)} of its columns picked, not {len(features)}")
    raise _lacking(table, missing)


def _check_match(
    table: Table,
    columns: list[Hashable],
    missing: list[Hashable],
    picked: list[Hashable],
    ignored: list[Hashable],
) -> None:
    if clash := [
        name for name in columns if name in ignored or (picked and name not in {*picked, *missing})
    ]:
        raise ValueError(f"--columns or --ignore leaves out {listed(clash)}, which the model needs")
    if beyond := [name for name in picked if name not in {*columns, *ignored}]:
        table.notes.append(f"--columns names {listed(beyond)}, which the model does not use")
    folded = {str(name).casefold().strip() for name in table.names if name not in columns}
    if renamed := [name for name in missing if str(name).casefold() in folded]:
        raise _lacking(table, renamed)
    if missing:
        table.notes.append(f"the first rows lack {listed(missing)}, which then counts as 0")


def _lacking(table: Table, missing: Sequence[Hashable]) -> ValueError:
    hint = suggestion(missing, table.names)
    return ValueError(f"has no column {listed(missing)}; it has {listed(table.names, 20)}{hint}")


def suspects(table: Table, batch: Batch, valid: Array, scaled: bool) -> list[str]:
    """Notes on the columns that would decide the clusters, though they hardly describe the rows."""
    if table.vector is not None or table.sparse or len(batch.names) < 2:
        return []
    rows = batch.matrix[:5000][valid[:5000]].astype(float).clip(-1e130, 1e130)
    if len(rows) < 8:
        return []
    steps, whole = np.diff(rows, axis=0), (rows == rows.round()).all(axis=0)
    rising = (steps >= 0).all(axis=0) & ((steps > 0).mean(axis=0) > 0.5)
    varied = (np.diff(np.sort(rows, axis=0), axis=0) > 0).mean(axis=0) > 0.9
    variances = rows.clip(*np.quantile(rows, [0.02, 0.98], axis=0)).var(axis=0)
    ids = [
        name
        for at, name in enumerate(batch.names)
        if rising[at] or (whole[at] and varied[at] and _ID_LIKE.fullmatch(str(name)))
    ]
    notes, top = [], batch.names[variances.argmax()]
    if ids and not table.options.columns:
        option = shlex.quote(",".join(map(str, ids[:20])))
        notes.append(
            f"these look like ids or times, and are used as features: {listed(ids, 20)}; "
            f"--ignore {option} leaves them out"
        )
    if not scaled and top not in ids and variances.max() > _DOMINANT * variances.sum():
        notes.append(
            f"{top!r} holds nearly all the variance, and so decides the clusters: "
            "see --ignore, or --standardise of `trimstream fit`"
        )
    return notes

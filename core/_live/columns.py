"""Which tables and other models fit the features that a live model has.

Keys of dicts may come and go. A model is tabular once an array or a frame has fixed its columns.
"""

from .._rows.batch import Batch
from .._rows.features import Features
from .._rows.messages import mismatch

_WAY_OUT = "; columns that come and go, as one-hot ones do, need dicts or a sparse pandas frame"


def check_batch(batch: Batch, features: Features, tabular: bool) -> None:
    """A table must have just the model's features, in any order."""
    if batch.n_columns and features.n_columns:
        if batch.n_columns != features.n_columns:
            raise ValueError(f"expected {features.n_columns:,} columns, got {batch.width:,}")
        return
    known = features.names
    if not known or batch.open_ended or batch.names == known:
        return
    # A sparse model that has learned only dicts takes any table that shares a feature with it.
    if features.sparse and not tabular and not set(known).isdisjoint(batch.names):
        return
    if (
        features.missing == "absent"
        and batch.frame is not None
        and not set(known).isdisjoint(batch.names)
    ):
        return  # its columns come and go, as keys do
    given = range(batch.n_columns) if batch.n_columns else batch.names
    if len(given) != len(known) or set(given) != set(known):
        advice = "" if batch.frame is None else _WAY_OUT
        raise ValueError(mismatch(features.shown, given) + advice)


def check_mergeable(
    ours: Features, ours_tabular: bool, theirs: Features, theirs_tabular: bool
) -> None:
    """Features must not be unrelated, nor differ from columns that a table has fixed."""
    if ours.n_columns and theirs.n_columns:
        if ours.n_columns != theirs.n_columns:
            raise ValueError(f"cannot merge: {ours.n_columns:,} and {theirs.n_columns:,} columns")
        return
    only_theirs = set(theirs.names) - set(ours.names)
    only_ours = set(ours.names) - set(theirs.names)
    share_none = ours.names and theirs.names and len(only_theirs) == theirs.width
    unrelated = share_none and not ours.sparse
    breaks_a_table = (ours_tabular and only_theirs) or (theirs_tabular and only_ours)
    if unrelated or (breaks_a_table and ours.missing != "absent"):
        raise ValueError(f"cannot merge: {mismatch(ours.names, theirs.names)}")

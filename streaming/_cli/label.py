"""`trimstream label`."""

import sys
from argparse import Namespace
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import Batch, Judge, LiveModel, judge_for, open_saved, replacing

from .._files import (
    Feeder,
    Labelled,
    Table,
    check_outputs,
    endings,
    or_header,
    parts_in,
    reading_options,
    write_labelled,
)
from .inputs import open_input, print_new_notes
from .live_input import BadRowNotes, is_live
from .notes import note

_ADDED_COLUMNS = {"cluster": pa.int32(), "score": pa.float64()}


class _Saved(NamedTuple):
    """What labelling needs of a saved model, detector or export."""

    judge: Judge
    time_key: Hashable | None  # names a column that is no feature


def label(arguments: Namespace) -> None:
    """Write each row with its cluster (-1 for an outlier) and its score."""
    paths = parts_in([arguments.file])
    output = arguments.output or "-"
    check_outputs([arguments.model, *paths], [output])
    format_ending, _ = endings(output)
    if format_ending == ".json":
        note(f"{output} gets JSON Lines, with one object on each line")

    saved = _checked_model(arguments)
    _load_kernels(saved.judge)
    parts = (part for path in paths for part in _label_file(path, saved, arguments))
    _write(parts, output)


def _checked_model(arguments: Namespace) -> _Saved:
    model = open_saved(arguments.model)
    judge = judge_for(model)
    if not judge.fitted_names:
        raise ValueError(f"{arguments.model}: the model has learned no rows")
    metric = "cosine" if judge.features.cosine else "euclidean"
    if arguments.metric is not None and arguments.metric != metric:
        raise ValueError(f"--metric is {arguments.metric}, but {arguments.model} has {metric}")
    if not isinstance(model, LiveModel):
        return _Saved(judge, None)
    if model.parameters.ordered:
        note("label judges each row alone: watch --resume would judge them in their order")
    return _Saved(judge, model.parameters.time)


def _load_kernels(judge: Judge) -> None:
    """Judge a made-up row, so that the first real one need not wait for the kernels."""
    one_name = judge.features.names[:1]
    judge.many(Batch(np.ones((1, 1)), one_name))


def _label_file(path: str, saved: _Saved, arguments: Namespace) -> Iterator[Labelled]:
    is_a_pipe = is_live(path)
    options = reading_options(arguments)._replace(eager=is_a_pipe)
    with open_input(path, options) as table:
        # A folder may have empty parts, but a file that the user named must hold something.
        if not table.names and path == arguments.file:
            raise ValueError("has no rows")
        bad_rows = BadRowNotes(path, table.unit, "label", at_once=is_a_pipe)
        parts = _label_table(path, table, saved, bad_rows, arguments.nearest)
        yield from or_header(parts, table, **_ADDED_COLUMNS)
        if path == arguments.file:
            bad_rows.check_some_were_good()
    bad_rows.finish()


def _label_table(
    path: str, table: Table, saved: _Saved, bad_rows: BadRowNotes, nearest: bool
) -> Iterator[Labelled]:
    if table.is_empty:
        return
    judge = saved.judge
    feeder = Feeder(
        table,
        judge.fitted_names,
        loose=judge.features.sparse,
        time_key=saved.time_key,
        missing=judge.features.missing,
    )
    for rows in feeder.rows(cells=True):
        print_new_notes(path, table)  # a pipe may never end, so they cannot wait for that
        bad_rows.add(rows)
        yield Labelled.of(table, rows, judge, nearest)


def _write(parts: Iterable[Labelled], output: str) -> None:
    if output == "-":
        write_labelled(parts, sys.stdout.buffer, output)
    else:
        with replacing(output) as stream:
            write_labelled(parts, stream, output)

"""The commands that start from saved models: `label`, `export`, `choose` and `merge`."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pyarrow as pa

from trimstream import core
from trimstream.core._seam import Batch, Judge, LiveClusterer, judge_for, open_saved, replacing

from .._files import (
    Feeder,
    Labelled,
    check_outputs,
    endings,
    or_header,
    parts_in,
    reading_options,
    write_labelled,
)
from .files import check_plot, print_notes, reading, save_plot, shown
from .report import BadRows, note, print_choice


def label(arguments: Namespace) -> None:
    """Write each row with its cluster (-1 for an outlier) and its score."""
    paths, output = parts_in([arguments.file]), arguments.output or "-"
    check_outputs([arguments.model, *paths], [output])
    if endings(output)[0] == ".json":
        note(f"{output} gets JSON Lines, with one object on each line")
    judge = judge_for(open_saved(arguments.model))
    features = judge.fitted_names
    if not features:
        raise ValueError(f"{arguments.model}: the model has learned no rows")
    if arguments.metric not in (None, metric := "cosine" if judge.features.cosine else "euclidean"):
        raise ValueError(f"--metric is {arguments.metric}, but {arguments.model} has {metric}")
    judge.many(Batch(np.ones((1, 1)), judge.features.names[:1]))  # loads the kernels
    parts = (part for path in paths for part in _labelled(path, arguments, judge, features))
    with nullcontext(sys.stdout.buffer) if output == "-" else replacing(output) as stream:
        write_labelled(parts, stream, output)


def _labelled(
    path: str, arguments: Namespace, judge: Judge, features: Sequence[Hashable]
) -> Iterator[Labelled]:
    options = reading_options(arguments)._replace(eager=not os.path.isfile(path))
    with reading(path, options) as table:
        bad = BadRows(table.unit)

        def parts() -> Iterator[Labelled]:
            for rows in Feeder(table, features, loose=judge.features.sparse).rows(cells=True):
                print_notes(path, table)
                bad.add(rows)
                yield Labelled.of(table, rows, judge, arguments.nearest)

        if not table.names and path == arguments.file:
            raise ValueError("has no rows")
        yield from or_header(
            () if table.is_empty else parts(), table, cluster=pa.int32(), score=pa.float64()
        )
    if bad.count:
        note(f"{shown(path)}: no label for {bad}")


def export(arguments: Namespace) -> None:
    """Write a model's centres and radius to a small file, which holds no raw row."""
    check_outputs([arguments.model], [arguments.output])
    _trained(arguments.model).clustering.save(arguments.output)


def choose(arguments: Namespace) -> None:
    """Show the trimmed cost for each k and share, and suggest a pair."""
    check_outputs([arguments.model], [arguments.plot, "-"])
    check_plot(arguments.plot)
    choice = core.choose(_trained(arguments.model).summary)
    if arguments.json:
        print(json.dumps({**vars(choice), "costs": choice.costs.tolist()}))
    else:
        print_choice(choice)
    if arguments.plot:
        save_plot(choice.plot(), arguments.plot)


def merge(arguments: Namespace) -> None:
    """Make one model, or one detector, that has learned the rows of several."""
    check_outputs([], [arguments.output])
    first, *others = arguments.models
    if isinstance(model := open_saved(first), core.Clustering):
        raise ValueError(f"{first}: an exported clustering has no rows to merge")
    for path in others:
        other: Any = model.load(path)
        try:
            model.merge(other)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    model.refresh()
    model.save(arguments.output)


def _trained(path: str) -> LiveClusterer:
    model = LiveClusterer.load(path)
    if not model.clustering.weights.any():
        raise ValueError(f"{path}: the model has learned no rows")
    return model

"""`trimstream fit`."""

import json
import math
import os
from argparse import Namespace
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from trimstream.core._seam import (
    Array,
    Batch,
    Features,
    LiveClusterer,
    plot_clusters,
    robust_scales,
)

from .._files import Feeder, Table, check_outputs, parts_in, reading_options, suspects
from .files import check_plot, reading, save_plot, shown
from .learning import Checkpoints, LateRows, started
from .report import BadRows, note, print_clustering

_HELD_VALUES = 2**23  # of a pipe's first rows, to take its scales from

Marked = tuple[Batch, Array | None, Array | None]  # with weights and times


def fit(arguments: Namespace) -> None:
    """Cluster the rows of files, in one pass."""
    paths = _checked_paths(arguments)
    model = started(LiveClusterer, arguments)
    files = _Files(arguments, paths, model.features)
    batches, progress, late = iter(files), Checkpoints(arguments), LateRows(model)
    if arguments.standardise and not model.parameters.scales:
        if arguments.resume or model.parameters.metric == "cosine":
            cause = (
                f"{arguments.resume} is without it" if arguments.resume else "the metric is cosine"
            )
            raise ValueError(f"--standardise cannot start here: {cause}")
        scales, batches = _scales(arguments, paths, batches)
        model.change({"scales": scales})
    for batch, weights, times in batches:
        late.check(times)
        model.learn_many(batch, weights, times)
        progress.count(batch.size, model)
    model.n_skipped += files.n_skipped
    model.refresh()
    if not (clustering := model.clustering).weights.any():
        raise ValueError("there are no rows to cluster")
    if arguments.save:
        model.save(arguments.save)
    _check_budget(model)
    _print(model, progress.n_rows, files.n_skipped, arguments.json)
    if arguments.plot:
        save_plot(plot_clusters(model.summary, clustering), arguments.plot)


class _Files:
    """The good rows of all the files. The first file names the features, unless a model has."""

    def __init__(
        self, arguments: Namespace, paths: list[str], features: Features, quiet: bool = False
    ):
        self._arguments, self._paths, self._quiet = arguments, paths, quiet
        self._known, self._loose, self.n_skipped = features.names, features.sparse, 0

    def __iter__(self) -> Iterator[Marked]:
        for path in self._paths:
            with reading(path, reading_options(self._arguments), quietly=self._quiet) as table:
                bad = BadRows(table.unit)
                yield from () if table.is_empty else self._read(table, bad)
            self.n_skipped += bad.count
            if bad.count and not self._quiet:
                note(f"{shown(path)}: skipped {bad}")

    def _read(self, table: Table, bad: BadRows) -> Iterator[Marked]:
        arguments, n_rows = self._arguments, 0
        marks = {"weight": arguments.weight, "time": arguments.time}
        for rows in Feeder(table, self._known, learning=True, loose=self._loose, **marks).rows():
            bad.add(rows)
            if not self._known:
                table.notes += suspects(table, rows.batch, rows.valid, arguments.standardise)
            self._known, self._loose = rows.batch.names, self._loose or table.sparse
            n_rows += int(rows.valid.sum())
            yield rows.good()
        if bad.count and not n_rows:
            raise ValueError(f"every row is bad: {bad}; --ignore leaves a column out")


def _checked_paths(arguments: Namespace) -> list[str]:
    if arguments.n_clusters is None and not arguments.resume:
        raise ValueError("give -k, the number of clusters, or --resume")
    paths = parts_in(arguments.files)
    check_outputs(paths, [arguments.save, arguments.plot, "-"])
    check_outputs(filter(None, [arguments.resume]), [arguments.plot, "-"])
    check_plot(arguments.plot)
    return paths


def _scales(
    arguments: Namespace, paths: list[str], batches: Iterator[Marked]
) -> tuple[Any, Iterator[Marked]]:
    """The scales, and all the batches. Files get a pass of their own; a pipe has only one."""
    if all(map(os.path.isfile, paths)):
        return robust_scales(
            own[0] for own in _Files(arguments, paths, Features(), quiet=True)
        ), batches
    held: list[Marked] = []
    for marked in batches:
        held.append(marked)
        if sum(math.prod(own[0].matrix.shape) for own in held) > _HELD_VALUES:
            note(f"the scales are those of the first {sum(own[0].size for own in held):,} rows")
            break
    return robust_scales(own[0] for own in held), chain(held, batches)


def _check_budget(model: LiveClusterer) -> None:
    if (share := model.parameters.outlier_fraction) and model.weight > 1 and not model.budget:
        enough = math.ceil(1000 / model.weight) / 1000
        note(
            f"a share of {share:g} is less than one of these {model.weight:g} rows, so none is "
            f"left out; --outliers {enough:g} would leave out one"
        )


def _print(model: LiveClusterer, n_rows: int, n_skipped: int, as_json: bool) -> None:
    clustering = model.clustering
    if as_json:
        wide = not isinstance(clustering.centers, np.ndarray)
        centers = list(model.centers.values()) if wide else clustering.centers.tolist()
        report = {"rows": n_rows, "skipped": n_skipped, "features": list(clustering.features)}
        report |= {"centers": centers, "weights": clustering.weights.tolist()}
        print(json.dumps({**report, "radius": clustering.radius, "cost": clustering.cost}))
        return
    units = "; the radius and the cost are in standardised units" * bool(model.parameters.scales)
    print(f"{n_rows:,} rows clustered, {n_skipped:,} skipped{units}")
    print_clustering(clustering, model.centers if model.features.sparse else None)

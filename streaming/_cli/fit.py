"""`trimstream fit`."""

import json
import math
import os
from argparse import Namespace
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from trimstream.core._seam import Array, Batch, LiveClusterer, listed, plot_clusters

from .._files import Table, check_outputs, parts_in, reading_options, suspects
from .inputs import input_name, open_input
from .learning import Checkpoints, LateRows, feeder_for, start_model
from .notes import BadRows, note
from .plot_option import check_plot, save_plot
from .report import print_clustering, print_sparse_clustering

# A pipe's first rows are held, up to this many values, to take its scales from. That is 64 MiB of
# doubles. More would represent the stream better, but take more memory and delay the learning.
_MAX_HELD_VALUES = 2**23
# A suggested share is rounded up to a thousandth, so that it is short to type.
_SHARE_STEPS = 1000


class _GoodRows(NamedTuple):
    batch: Batch
    weights: Array | None
    times: Array | None


def fit(arguments: Namespace) -> None:
    """Cluster the rows of files, in one pass."""
    if arguments.n_clusters is None and not arguments.resume:
        raise ValueError("give -k, the number of clusters, or --resume")
    paths = parts_in(arguments.files)
    _check_outputs(paths, arguments)
    model = start_model(LiveClusterer, arguments)
    if arguments.standardise:
        _check_can_standardise(model, arguments)

    reader = _Reader(paths, model, arguments)
    stream = reader.good_rows()
    if arguments.standardise and not arguments.resume:
        scales, stream = _scales(paths, model, arguments, stream)
        model.change({"scales": scales})
    n_rows = _learn(model, stream, arguments)
    model.n_skipped += reader.n_skipped

    model.refresh()
    if not model.clustering.weights.any():
        raise ValueError("there are no rows to cluster")
    if arguments.save:
        model.save(arguments.save)

    _note_features_without_a_say(model)
    _note_if_none_is_left_out(model)
    if arguments.json:
        _print_json(model, n_rows, reader.n_skipped)
    else:
        _print_text(model, n_rows, reader.n_skipped)
    if arguments.plot:
        save_plot(plot_clusters(model.summary, model.clustering), arguments.plot)


def _check_outputs(paths: list[str], arguments: Namespace) -> None:
    check_outputs(paths, [arguments.save, arguments.plot, "-"])
    # `--save` may replace the resumed model, but nothing else may.
    resumed = [arguments.resume] if arguments.resume else []
    check_outputs(resumed, [arguments.plot, "-"])
    check_plot(arguments.plot)


def _learn(model: LiveClusterer, stream: Iterator[_GoodRows], arguments: Namespace) -> int:
    """Learn all the rows, and return their count."""
    checkpoints = Checkpoints(model, arguments)
    late_rows = LateRows(model)
    for rows in stream:
        model.learn_many(rows.batch, rows.weights, rows.times)
        late_rows.add(rows.times, rows.weights)
        checkpoints.count(rows.batch.size)
    late_rows.finish()
    return checkpoints.n_rows


class _Reader:
    """One pass over all the files. The first file names the features, unless the model has."""

    def __init__(
        self, paths: list[str], model: LiveClusterer, arguments: Namespace, *, quiet: bool = False
    ) -> None:
        self.n_skipped = 0
        self._paths = paths
        self._model = model
        self._arguments = arguments
        self._quiet = quiet
        self._known_names = model.features.names
        self._sparse = model.features.sparse

    def good_rows(self) -> Iterator[_GoodRows]:
        options = reading_options(self._arguments)
        for path in self._paths:
            with open_input(path, options, quiet=self._quiet) as table:
                bad_rows = BadRows(table.unit)
                if not table.is_empty:
                    yield from self._read_table(table, bad_rows)
            self.n_skipped += bad_rows.count
            if bad_rows.count and not self._quiet:
                note(f"{input_name(path)}: skipped {bad_rows}")

    def _read_table(self, table: Table, bad_rows: BadRows) -> Iterator[_GoodRows]:
        arguments = self._arguments
        feeder = feeder_for(self._model, table, self._known_names, arguments, loose=self._sparse)
        scaled = arguments.standardise or bool(self._model.parameters.scales)
        n_good_rows = 0
        for rows in feeder.rows():
            bad_rows.add(rows)
            if not self._known_names:  # these are the very first rows
                table.notes += suspects(table, rows.batch, rows.valid, scaled)
            self._known_names = rows.batch.names
            if table.sparse:
                self._sparse = True
            n_good_rows += int(rows.valid.sum())
            yield _GoodRows(*rows.good())
        if bad_rows.count and not n_good_rows:
            raise ValueError(f"every row is bad: {bad_rows}; --ignore leaves a column out")


def _check_can_standardise(model: LiveClusterer, arguments: Namespace) -> None:
    if arguments.scales:
        raise ValueError(
            "give --scales auto, whose units follow the stream, or --standardise, which fixes "
            "them, but not both"
        )
    has_fixed_scales = bool(model.features.scale_of)
    if arguments.resume and not has_fixed_scales:
        raise ValueError(f"--standardise cannot start here: {arguments.resume} is without it")
    if model.parameters.metric == "cosine":
        raise ValueError("--standardise cannot start here: the metric is cosine")


def _scales(
    paths: list[str], model: LiveClusterer, arguments: Namespace, stream: Iterator[_GoodRows]
) -> tuple[dict[Hashable, float], Iterator[_GoodRows]]:
    """The scales, and the whole stream again. Files get an extra pass, but a pipe has only one."""
    if all(map(os.path.isfile, paths)):
        extra_pass = _Reader(paths, model, arguments, quiet=True).good_rows()
        return _units_of(extra_pass, model), stream
    held = []
    n_rows = 0
    n_values = 0
    for rows in stream:
        held.append(rows)
        n_rows += rows.batch.size
        n_values += math.prod(rows.batch.matrix.shape)
        if n_values > _MAX_HELD_VALUES:
            note(f"the scales are those of the first {n_rows:,} rows")
            break
    return _units_of(held, model), chain(held, stream)


def _units_of(stream: Iterable[_GoodRows], model: LiveClusterer) -> dict[Hashable, float]:
    """The units that this model would find with `--scales auto`, if it forgot nothing."""
    measurer = LiveClusterer(
        n_clusters=1,  # The units do not depend on k.
        outlier_fraction=model.parameters.outlier_fraction,
        seed=0,  # Equal rows then give equal scales, so that their models can merge.
        scales="auto",
        missing=model.parameters.missing,
    )
    for rows in stream:
        measurer.learn_many(rows.batch, rows.weights)
    return measurer.units


def _note_features_without_a_say(model: LiveClusterer) -> None:
    unjudged = model.read().features.unjudged
    if unjudged:
        note(
            f"these have too few values to count, so their centres mean little: {listed(unjudged)}"
        )


def _note_if_none_is_left_out(model: LiveClusterer) -> None:
    """Say so if the user asked for outliers, but the share comes to less than one row."""
    share = model.parameters.outlier_fraction
    if share > 0 and model.weight > 1 and model.budget == 0:
        share_of_one_row = math.ceil(_SHARE_STEPS / model.weight) / _SHARE_STEPS
        note(
            f"a share of {share:g} is less than one of these {model.weight:g} rows, so none is "
            f"left out; --outliers {share_of_one_row:g} would leave out one"
        )


def _print_json(model: LiveClusterer, n_rows: int, n_skipped: int) -> None:
    clustering = model.clustering
    centers: list[Any]
    if isinstance(clustering.centers, np.ndarray):
        centers = clustering.centers.tolist()
    else:  # each sparse centre is a dict of its non-zeros
        centers = list(model.centers.values())
    units = model.units
    report = {
        "rows": n_rows,
        "skipped": n_skipped,
        "features": list(clustering.features),
        "centers": centers,
        "weights": clustering.weights.tolist(),
        "radius": clustering.radius,
        "cost": clustering.cost,
        "units": [units.get(name, 1.0) for name in clustering.features],
    }
    print(json.dumps(report))


def _print_text(model: LiveClusterer, n_rows: int, n_skipped: int) -> None:
    heading = f"{n_rows:,} rows clustered, {n_skipped:,} skipped"
    units = None
    if model.parameters.scales:
        units = model.units
        heading += "; the radius and the cost are in standardised units"
    print(heading)
    if model.features.sparse:
        print_sparse_clustering(model.clustering, model.centers)
    else:
        print_clustering(model.clustering, units)

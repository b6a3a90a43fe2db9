"""`trimstream fit`."""

import json
import os
from argparse import Namespace
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from typing import Any

from trimstream.core._seam import (
    Array,
    Batch,
    check_output,
    plot_clusters,
    robust_scales,
    valid_weights,
    whole_number,
)

from .._files import reading_options
from .._model import RobustKMeans
from .files import check_plot, reading, save_plot, shown
from .report import BadRows, note, print_clustering

_SETTINGS = {
    "n_clusters": "-k",
    "outlier_fraction": "--outliers",
    "half_life": "--half-life",
    "window": "--window",
}
_HELD_VALUES = 2**23  # of a pipe's first rows, to take its scales from

Weighted = tuple[Batch, Array | None]


def fit(arguments: Namespace) -> None:
    """Cluster the rows of files, in one pass."""
    _check(arguments)
    model = _resumed(arguments) if arguments.resume else RobustKMeans(**_settings(arguments))
    source = _Source(arguments, model.clustering.features)
    batches = iter(source)
    if arguments.standardise and not arguments.resume:
        scales, batches = _scales(arguments, batches)
        model = model.clone({"scales": scales})
    n_rows = saved_at = 0
    for batch, weights in batches:
        model.learn_many(batch, weights)
        n_rows += len(batch.matrix)
        if arguments.checkpoint and n_rows - saved_at >= arguments.checkpoint:
            model.save(arguments.save)
            saved_at = n_rows
    model.n_skipped += source.n_skipped
    model.refresh()
    if not model.centers:
        raise ValueError("there are no rows to cluster")
    if arguments.save:
        model.save(arguments.save)
    _print(model, n_rows, source.n_skipped, arguments.json)
    if arguments.plot:
        save_plot(plot_clusters(model.summary, model.clustering), arguments.plot)


class _Source:
    """The good rows of all the files. The first file names the features, unless a model has."""

    def __init__(self, arguments: Namespace, features: Sequence[Hashable], quiet: bool = False):
        self._arguments, self._features, self._quiet = arguments, tuple(features), quiet
        self.n_skipped = 0

    def __iter__(self) -> Iterator[Weighted]:
        for path in self._arguments.files:
            yield from self._read(path)

    def _read(self, path: str) -> Iterator[Weighted]:
        with reading(path, reading_options(self._arguments), quietly=self._quiet) as table:
            if table.is_empty:
                return
            weight = table.named([self._arguments.weight])[:1] if self._arguments.weight else []
            known, bad, n_rows = self._features, BadRows(table.unit), 0
            columns = table.matching(known, weight) if known else table.features(weight)
            if known and table.open_ended:  # new keys are new features
                columns = list(dict.fromkeys([*columns, *table.features(weight)]))
            for block in table.blocks([*weight, *columns]):
                valid, matrix = block.valid_rows(), block.matrix
                if weight:
                    valid &= valid_weights(matrix[:, 0])
                bad.add(block, valid)
                matrix = matrix if valid.all() else matrix[valid]
                n_rows += len(matrix)
                self._features = known + block.features[len(weight) + len(known) :]
                batch = Batch(matrix[:, len(weight) :], self._features, open_ended=table.open_ended)
                yield batch, matrix[:, 0] if weight else None
            if bad.count and not n_rows:
                raise ValueError(f"every row is bad: {bad}; --ignore leaves a column out")
        self.n_skipped += bad.count
        if bad.count and not self._quiet:
            note(f"{shown(path)}: skipped {bad}")


def _check(arguments: Namespace) -> None:
    if arguments.n_clusters is None and not arguments.resume:
        raise ValueError("give -k, the number of clusters, or --resume")
    if arguments.checkpoint is not None:
        whole_number("--checkpoint", arguments.checkpoint, 1)
        if not arguments.save:
            raise ValueError("--checkpoint needs --save, to say where")
    for path in arguments.files:
        if path != "-":
            os.stat(path)
    check_output(arguments.save, arguments.files)
    check_plot(
        arguments.plot, [*arguments.files, *filter(None, [arguments.save, arguments.resume])]
    )


def _settings(arguments: Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in (*_SETTINGS, "seed")}
    return {name: value for name, value in given.items() if value is not None}


def _resumed(arguments: Namespace) -> RobustKMeans:
    model = RobustKMeans.load(arguments.resume)
    for name, value in _settings(arguments).items():
        if name in _SETTINGS and value != (saved := getattr(model, name)):
            raise ValueError(f"{_SETTINGS[name]} is {value}, but {arguments.resume} has {saved}")
    if arguments.standardise and not model.scales:
        raise ValueError(f"--standardise cannot start late: {arguments.resume} is without it")
    return model


def _scales(arguments: Namespace, batches: Iterator[Weighted]) -> tuple[Any, Iterator[Weighted]]:
    """The scales, and all the batches. Files get a pass of their own; a pipe has only one."""
    if all(map(os.path.isfile, arguments.files)):
        return robust_scales(batch for batch, _ in _Source(arguments, (), quiet=True)), batches
    held: list[Weighted] = []
    for pair in batches:
        held.append(pair)
        if sum(batch.matrix.size for batch, _ in held) > _HELD_VALUES:
            note(f"the scales are those of the first {sum(len(b.matrix) for b, _ in held):,} rows")
            break
    return robust_scales(batch for batch, _ in held), chain(held, batches)


def _print(model: RobustKMeans, n_rows: int, n_skipped: int, as_json: bool) -> None:
    clustering = model.clustering
    if as_json:
        report = {"rows": n_rows, "skipped": n_skipped, "features": clustering.features}
        report |= {"centers": clustering.centers.tolist(), "weights": clustering.weights.tolist()}
        print(json.dumps({**report, "radius": clustering.radius, "cost": clustering.cost}))
        return
    units = "; the radius and the cost are in standardised units" * bool(model.scales)
    print(f"{n_rows:,} rows clustered, {n_skipped:,} skipped{units}")
    print_clustering(clustering)

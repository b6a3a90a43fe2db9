"""The commands that start from saved models: `label`, `choose` and `merge`."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import nullcontext

from trimstream import core
from trimstream.core._seam import check_output, replacing

from .._files import Labelled, reading_options, write_labelled
from .._model import RobustKMeans
from .files import check_plot, reading, save_plot, shown
from .report import BadRows, note, print_choice


def label(arguments: Namespace) -> None:
    """Write each row with its cluster (-1 for an outlier) and its score."""
    output = None if arguments.output == "-" else arguments.output
    check_output(output, [arguments.model])
    clustering = _trained(arguments.model).clustering
    with reading(arguments.file, reading_options(arguments)) as table:
        columns, bad = table.matching(clustering.features), BadRows(table.unit)

        def parts() -> Iterator[Labelled]:
            for block in table.blocks(columns, cells=True):
                bad.add(block, block.valid_rows())
                yield Labelled.of(block, clustering)

        with replacing(output) if output else nullcontext(sys.stdout.buffer) as stream:
            write_labelled(parts(), table, stream, output or "")
    if bad.count:
        note(f"{shown(arguments.file)}: no label for {bad}")


def choose(arguments: Namespace) -> None:
    """Show the trimmed cost for each k and share, and suggest a pair."""
    check_plot(arguments.plot, [arguments.model])
    choice = core.choose(_trained(arguments.model).summary)
    if arguments.json:
        print(json.dumps({**vars(choice), "costs": choice.costs.tolist()}))
    else:
        print_choice(choice)
    if arguments.plot:
        save_plot(choice.plot(), arguments.plot)


def merge(arguments: Namespace) -> None:
    """Make one model that has learned the rows of several."""
    check_output(arguments.output)
    first, *others = arguments.models
    model = RobustKMeans.load(first)
    for path in others:
        other = RobustKMeans.load(path)
        try:
            model.merge(other)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    model.refresh()
    model.save(arguments.output)


def _trained(path: str) -> RobustKMeans:
    model = RobustKMeans.load(path)
    if not model.centers:
        raise ValueError(f"{path}: the model has learned no rows")
    return model

"""The commands that read saved models and no rows: `export`, `choose` and `merge`."""

import json
from argparse import Namespace

from trimstream import core
from trimstream.core._seam import LiveClusterer, open_saved

from .._files import check_outputs
from .notes import note
from .plot_option import check_plot, save_plot
from .report import print_choice


def export(arguments: Namespace) -> None:
    """Write a model's centres and radius to a small file, which holds no raw row."""
    check_outputs([arguments.model], [arguments.output])
    model = _load_trained(arguments.model)
    model.clustering.save(arguments.output)


def choose(arguments: Namespace) -> None:
    """Show the trimmed cost for each k and share, and suggest a pair."""
    check_outputs([arguments.model], [arguments.plot, "-"])
    check_plot(arguments.plot)
    model = _load_trained(arguments.model)
    choice = core.choose(model.summary)
    if arguments.json:
        report = {**vars(choice), "costs": choice.costs.tolist()}
        print(json.dumps(report))
    else:
        print_choice(choice)
    if arguments.plot:
        save_plot(choice.plot(), arguments.plot)


def merge(arguments: Namespace) -> None:
    """Make one model, or one detector, that has learned the rows of several."""
    # The models are not listed as inputs, since the output may replace one of them.
    check_outputs([], [arguments.output])
    first_path, *other_paths = arguments.models
    model = open_saved(first_path)
    if isinstance(model, core.Clustering):
        raise ValueError(f"{first_path}: an exported clustering has no rows to merge")
    if other_paths and model.parameters.ordered:
        model.change({"ordered": False})
        note("an ordered detector follows one stream, so the merged one is unordered")
    for path in other_paths:
        other = type(model).load(path)  # this refuses a file of another kind
        try:
            model.merge(other)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    model.refresh()
    model.save(arguments.output)


def _load_trained(path: str) -> LiveClusterer:
    model = LiveClusterer.load(path)
    if not model.clustering.weights.any():
        raise ValueError(f"{path}: the model has learned no rows")
    return model

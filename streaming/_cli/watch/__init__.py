"""`trimstream watch`.

The `watcher` reads rows and has them scored, a `step` at a time. Flagged rows make `incidents`,
which `incident_lines` writes. `timeline` keeps what `picture` draws, `flood` looks out for too many
flags, and a `bookmark` lets a later run `replay` the same input.
"""

import sys
from argparse import Namespace

import numpy as np

from trimstream.core._seam import Batch, LiveDetector

from ..._files import check_outputs, reading_options
from ..inputs import open_input
from ..learning import start_model
from ..plot_option import check_plot
from .watcher import Watcher

# A throw-away detector learns batches of these sizes and scores after each, since a small stream
# and a large one do not use all the same kernels.
_PRACTICE_BATCH_SIZES = (100, 3000)


def watch(arguments: Namespace) -> None:
    """Score each row as it comes, write it out with the feature most to blame, and learn it."""
    options = reading_options(arguments)._replace(eager=True)
    _check_outputs(arguments)
    detector = _start_detector(arguments)
    watcher = Watcher(detector, arguments)
    with watcher.finishing():
        _load_kernels(detector.parameters.ordered)
        with open_input(arguments.file, options) as table:
            if arguments.incidents:
                watcher.write_incidents(table, sys.stdout.buffer)
            else:
                watcher.write_rows(table, sys.stdout.buffer)


def _check_outputs(arguments: Namespace) -> None:
    check_outputs([arguments.file], [arguments.save, arguments.plot, "-"])
    if arguments.resume:  # `--save` may replace the resumed detector, but nothing else may
        check_outputs([arguments.resume], [arguments.plot, "-"])
    check_plot(arguments.plot)


def _start_detector(arguments: Namespace) -> LiveDetector:
    """A new one is ordered unless the user says otherwise. A resumed one stays as it was."""
    detector = start_model(LiveDetector, arguments)
    if not arguments.resume:
        detector.change({"ordered": not arguments.unordered})
    elif arguments.unordered and detector.parameters.ordered:
        raise ValueError(f"--unordered cannot start here: {arguments.resume} is ordered")
    return detector


def _load_kernels(ordered: bool) -> None:
    """Load the kernels, or compile them, so that the first row need not wait for that."""
    detector = LiveDetector(seed=0, ordered=ordered)
    one_row = Batch(np.zeros((1, 2)), (0, 1))
    for size in _PRACTICE_BATCH_SIZES:
        detector.learn_many(np.random.default_rng(0).normal(size=(size, 2)))
        detector.score_and_learn(one_row, weights=None, times=None, blame_above=0.0)

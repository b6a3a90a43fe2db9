"""The ready job: files in, and a model file out that `RobustKMeans` goes on learning from."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.metrics import MetricsFilter

from trimstream.streaming._terminal import say

from .failures import cause_of
from .flags import beam_options, parser
from .pipeline import build
from .places import check_places, finish_outputs, version_of

_INTERRUPTED = 130  # the exit status that shells give for Ctrl-C: 128 plus the number of SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    """Run the job, and return its exit status."""
    job_parser = parser()
    arguments, beam_flags = job_parser.parse_known_args(argv)
    wants_clusters = arguments.n_clusters is not None
    if wants_clusters == arguments.detector:  # both or neither
        job_parser.error("give either --n_clusters or --detector")
    try:
        _run(arguments, beam_flags)
    except Exception as error:  # each runner has types of its own
        if sys.flags.dev_mode:
            raise
        say(f"error: {cause_of(error)}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    return 0


def _run(arguments: argparse.Namespace, beam_flags: list[str]) -> None:
    options = beam_options(beam_flags)
    notes = check_places(arguments, options)
    job = build(beam.Pipeline(options=options), arguments)
    for note in notes + job.notes:
        say(f"note: {note}")
    old_version = version_of(arguments.output)
    results = [_finished(pipeline) for pipeline in job.pipelines]
    finish_outputs(arguments, old_version)
    say(f"wrote {arguments.output}{_row_counts(results[0])}")


def _finished(pipeline: beam.Pipeline) -> Any:
    result = pipeline.run()
    result.wait_until_finish()
    return result


def _row_counts(result: Any) -> str:
    """The end of the last message, which is empty if the runner keeps no counters."""
    try:
        metrics = result.metrics().query(MetricsFilter().with_namespace("trimstream"))
    except NotImplementedError:
        return ""
    n_read = _total(metrics["counters"], "rows_read")
    n_rejected = _total(metrics["counters"], "rows_rejected")
    return f": {n_read - n_rejected:,} rows learned, {n_rejected:,} skipped"


def _total(counters: Sequence[Any], name: str) -> int:
    """Beam keeps a counter apart for each step. On Prism, one that stayed at 0 has no result."""
    return sum(counter.result or 0 for counter in counters if counter.key.metric.name == name)

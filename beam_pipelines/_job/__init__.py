"""The ready job: files in, and a model file out that `RobustKMeans` goes on learning from."""

import argparse
import importlib
import logging
import sys
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

from trimstream.core._seam import listed
from trimstream.streaming._files import add_reading_options

from .._fit import METHODS
from .pipeline import build


def main(argv: Sequence[str] | None = None) -> int:
    arguments, rest = (own := parser()).parse_known_args(argv)
    if (arguments.n_clusters is None) != arguments.detector:
        own.error("give either --n_clusters or --detector")
    try:
        pipeline = beam.Pipeline(options=_options(rest))
        for note in build(pipeline, arguments):
            print(f"note: {note}", file=sys.stderr)
        (result := pipeline.run()).wait_until_finish()
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    print(f"wrote {arguments.output}{_counts(result)}", file=sys.stderr)
    return 0


def _counts(result: Any) -> str:
    try:
        counters = result.metrics().query(MetricsFilter().with_namespace("trimstream"))["counters"]
    except NotImplementedError:  # not every runner has them
        return ""
    read, rejected = (
        sum(counter.result for counter in counters if counter.key.metric.name == name)
        for name in ("rows_read", "rows_rejected")
    )
    return f": {read - rejected:,} rows learned, {rejected:,} skipped"


def _options(flags: list[str]) -> PipelineOptions:
    # Beam's own default runner downloads a program.
    runner = PipelineOptions(flags).view_as(StandardOptions).runner or "FnApiRunner"
    if runner.lower().endswith(("dask", "daskrunner")):
        runner = "apache_beam.runners.dask.dask_runner.DaskRunner"  # Beam has no short name for it
        importlib.import_module(runner.rpartition(".")[0])  # which adds its options
        if not any("partition" in flag for flag in flags):
            flags = [*flags, "--dask_partition_size=1"]  # or one worker gets up to 128 parts
    options = PipelineOptions([*flags, f"--runner={runner}"])
    if unknown := _unknown(flags, options):
        raise ValueError(f"neither this job nor Beam knows {listed(unknown)}: see --help")
    return options


def _unknown(flags: list[str], options: PipelineOptions) -> list[str]:
    """Beam itself would only log these, and go on."""
    logger = logging.getLogger(PipelineOptions.__module__)
    was, logger.disabled = logger.disabled, True
    try:
        known = options.get_all_options().keys()
        names = options.get_all_options(retain_unknown_options=True).keys() - known
    finally:
        logger.disabled = was
    strays = [
        word
        for before, word in zip(["=", *flags], flags, strict=False)
        if not word.startswith("--") and ("=" in before or not before.startswith("--"))
    ]
    return [f"--{name}" for name in sorted(names)] + strays


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m trimstream.beam_pipelines",
        description="Cluster files with Beam. Beam's own options go to it, such as --runner.",
        allow_abbrev=False,
    )

    def add(flag: str, **options: Any) -> None:
        parser.add_argument(*dict.fromkeys([flag, flag.replace("_", "-")]), **options)

    several: Any = {"required": True, "nargs": "+", "action": "extend"}
    add("--input", **several, metavar="GLOB", help="files of rows, patterns or folders")
    add("--n_clusters", type=int, metavar="K")
    add("--detector", action="store_true", help="backfill an OutlierDetector, which needs no k")
    add("--metric", choices=["euclidean", "cosine"], default="euclidean")
    add("--outlier_fraction", type=float, default=0.05, metavar="F", help="default: 0.05")
    add("--output", required=True, metavar="MODEL", help="the model file to write")
    add("--labelled", metavar="PREFIX", help="write the labelled rows to PREFIX-00000-of-N, ...")
    add("--rejects", metavar="PREFIX", help="write the bad rows to PREFIX-00000-of-N.jsonl, ...")
    add("--method", choices=METHODS, default="merge")
    add("--seed", type=int)
    add("--n_threads", type=int, metavar="N", help="for each summary; default: every core")
    add("--part_size", type=int, default=2**26, metavar="BYTES", help="default: 64 MiB")
    add_reading_options(parser)
    return parser

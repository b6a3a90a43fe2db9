"""The ready job: files in, and a model file out that `RobustKMeans` goes on learning from."""

import argparse
import sys
from collections.abc import Sequence

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

from trimstream.streaming._files import add_reading_options

from .._fit import METHODS
from .pipeline import build


def main(argv: Sequence[str] | None = None) -> int:
    arguments, rest = parser().parse_known_args(argv)
    try:
        pipeline = beam.Pipeline(options=_options(rest))
        for note in build(pipeline, arguments):
            print(f"note: {note}", file=sys.stderr)
        pipeline.run().wait_until_finish()
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(f"wrote {arguments.output}", file=sys.stderr)
    return 0


def _options(flags: list[str]) -> PipelineOptions:
    # Beam's own default runner downloads a program.
    runner = PipelineOptions(flags).view_as(StandardOptions).runner or "FnApiRunner"
    if runner.lower().endswith(("dask", "daskrunner")):
        runner = "apache_beam.runners.dask.dask_runner.DaskRunner"  # Beam has no short name for it
        if not any("partition" in flag for flag in flags):
            flags = [*flags, "--dask_partition_size=1"]  # or one worker gets up to 128 parts
    return PipelineOptions([*flags, f"--runner={runner}"])


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m trimstream.beam_pipelines",
        description="Cluster files with Beam. Any other option goes to Beam, such as --runner.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--input", required=True, metavar="GLOB", help="Parquet, CSV, TSV or JSON Lines files")
    add("--n_clusters", required=True, type=int, metavar="K")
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

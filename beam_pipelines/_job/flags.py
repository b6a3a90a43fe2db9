"""The job's own flags, and those that it passes on to Beam."""

import argparse
import importlib
import logging
from typing import Any

from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

from trimstream.core._seam import listed
from trimstream.streaming._files import MIN_FETCH, add_reading_options

from .._fit import METHODS

# In bytes. Smaller parts spread over more workers, but make more summaries and more output files.
_USUAL_PART_SIZE = 2**26
_USUAL_RUNNER = "FnApiRunner"  # Beam's own default downloads a program
_DASK_MODULE = "apache_beam.runners.dask.dask_runner"


def parser() -> argparse.ArgumentParser:
    """The parser of the job's own flags."""
    parser = argparse.ArgumentParser(
        "python -m trimstream.beam_pipelines",
        description="Cluster files with Beam. Beam's own options go to it, such as --runner.",
        allow_abbrev=False,
    )

    def add(flag: str, **options: Any) -> None:
        """Beam spells its flags with underscores, and most tools with hyphens. Both work here."""
        spellings = [flag]
        if "_" in flag:
            spellings.append(flag.replace("_", "-"))
        parser.add_argument(*spellings, **options)

    add(
        "--input",
        required=True,
        nargs="+",
        action="extend",
        metavar="GLOB",
        help="files of rows, patterns or folders",
    )
    add("--n_clusters", type=int, metavar="K")
    add("--detector", action="store_true", help="backfill an OutlierDetector, which needs no k")
    add("--metric", choices=["euclidean", "cosine"], default="euclidean")
    add("--scales", choices=["auto"], help="measure each column in a robust unit of its own")
    add(
        "--missing",
        choices=["nan", "absent"],
        help="nan: an empty cell is a gap, not a bad row; absent: so is an absent key or column",
    )
    add("--outlier_fraction", type=float, default=0.05, metavar="F", help="default: 0.05")
    add("--output", required=True, metavar="MODEL", help="the model file to write")
    add("--labelled", metavar="PREFIX", help="write the labelled rows to PREFIX-00000-of-N, ...")
    add("--rejects", metavar="PREFIX", help="write the bad rows to PREFIX-00000-of-N.jsonl, ...")
    add("--method", choices=METHODS, default="merge")
    add("--seed", type=int)
    add("--n_threads", type=int, metavar="N", help="for each summary; default: every core")
    add("--part_size", type=int, default=_USUAL_PART_SIZE, metavar="BYTES", help="default: 64 MiB")
    add_reading_options(parser)
    return parser


def beam_options(flags: list[str]) -> PipelineOptions:
    """Beam's options, from the words that the job's parser left. An unknown word raises."""
    runner = PipelineOptions(flags).view_as(StandardOptions).runner or _USUAL_RUNNER
    if runner.lower().endswith(("dask", "daskrunner")):
        runner = f"{_DASK_MODULE}.DaskRunner"  # Beam has no short name for it
        importlib.import_module(_DASK_MODULE)  # this makes Dask's options known to Beam
        if not any("partition" in flag for flag in flags):
            flags = [*flags, "--dask_partition_size=1"]  # or one worker gets up to 128 parts
    # Beam would fetch 16 MiB at each seek, and our readers know better. The user's flag wins.
    flags = [f"--gcs_read_buffer_size_bytes={MIN_FETCH}", *flags]
    flags = ["--prism_log_level=warn", *flags]  # or Prism reports on its progress
    options = PipelineOptions([*flags, f"--runner={runner}"])
    # Beam itself would only log these, and go on.
    unknown = _unknown_flags(options) + _stray_words(flags)
    if unknown:
        raise ValueError(f"neither this job nor Beam knows {listed(unknown)}: see --help")
    return options


def _unknown_flags(options: PipelineOptions) -> list[str]:
    """The flags that Beam does not know. Its own warnings about them are held back."""
    logger = logging.getLogger(PipelineOptions.__module__)
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        known_names = options.get_all_options().keys()
        all_names = options.get_all_options(retain_unknown_options=True).keys()
    finally:
        logger.disabled = was_disabled
    return [f"--{name}" for name in sorted(all_names - known_names)]


def _stray_words(words: list[str]) -> list[str]:
    """The words that are neither a flag nor the value of the flag before them."""
    strays = []
    value_may_follow = False
    for word in words:
        is_flag = word.startswith("--")
        if not is_flag and not value_may_follow:
            strays.append(word)
        value_may_follow = is_flag and "=" not in word
    return strays

"""The ready job: files in, and a model file out that `RobustKMeans` goes on learning from."""

from __future__ import annotations

import argparse
import json
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

from trimstream.core import Clustering
from trimstream.core._jit import Array
from trimstream.streaming import RobustKMeans
from trimstream.streaming._reading import (
    Block,
    Options,
    Table,
    add_reading_options,
    reading_options,
)
from trimstream.streaming._storage import model_around
from trimstream.streaming._writing import Labelled, write_labelled

from ._elements import ROWS_READ, ROWS_REJECTED
from ._files import Part, check_outputs, created, opened, plan, remove
from ._fit import METHODS, merged_tallies
from ._tally import Recipe, Tally

_LOGGER = logging.getLogger("trimstream")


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


def build(pipeline: beam.Pipeline, arguments: argparse.Namespace) -> list[str]:
    """Add the job to `pipeline`, and return the notes on its files."""
    k, fraction, reading = (
        arguments.n_clusters,
        arguments.outlier_fraction,
        reading_options(arguments),
    )
    recipe = Recipe(k, fraction, None, arguments.seed, arguments.n_threads, None)
    recipe.summary()  # fail now, not on a worker
    parts, notes = plan(arguments.input, reading, max(arguments.part_size, 1024))
    check_outputs(arguments.output, [arguments.labelled, arguments.rejects], parts)
    recipe = recipe._replace(features=tuple(parts[0].columns))
    spread = pipeline | "Parts" >> beam.Create(parts)
    blocks = spread | "Read" >> beam.FlatMap(_read, reading, arguments.rejects)
    tallies, _ = merged_tallies(blocks, recipe, arguments.method, keyed=False)
    saved = tallies | "Save" >> beam.Map(_save, arguments.output, arguments.seed)
    if arguments.labelled:
        clustering = beam.pvalue.AsSingleton(saved)
        spread | "Label" >> beam.Map(_label, reading, clustering, arguments.labelled)
    return notes


def _read(part: Part, options: Options, rejects: str | None) -> Iterator[Array]:
    """The good rows, in blocks. The bad ones are counted, and written if there is a place."""
    with opened(part.path, options) as table, ExitStack() as stack:
        stream, n_notes = None, len(table.notes)
        if rejects is not None:
            remove(part.name(rejects, ".jsonl"))  # an earlier run's
        for block in table.blocks(part.columns, span=part.span, cells=rejects is not None):
            valid = block.valid_rows()
            bad = np.flatnonzero(~valid).tolist()
            yield block.matrix[valid] if bad else block.matrix
            if not bad:
                continue
            ROWS_READ.inc(len(bad))
            ROWS_REJECTED.inc(len(bad))
            if rejects is None:
                _LOGGER.warning("%s: %d bad row(s): %s", part.path, len(bad), block.fault(bad[0]))
                continue
            stream = stream or stack.enter_context(created(part.name(rejects, ".jsonl")))
            stream.write(b"".join(_dead_letter(part, table, block, row) for row in bad))
        for note in table.notes[n_notes:]:
            _LOGGER.warning("%s: %s", part.path, note)


def _dead_letter(part: Part, table: Table, block: Block, row: int) -> bytes:
    letter = {"file": part.path, table.unit: int(block.lines[row])}
    if table.unit == "line" and part.span:  # a worker cannot know how many lines came before
        letter = {"file": part.path, "part_at_byte": part.span[0], "line": letter["line"]}
    letter |= {"reason": block.fault(row), "cells": block.record(row)}
    return json.dumps(letter, default=str).encode() + b"\n"


def _save(pair: tuple[None, Tally], path: str, seed: int | None) -> Clustering:
    model = model_around(RobustKMeans, pair[1].settled()[0], seed, "raise")
    model.refresh()
    if not model.centers:
        raise ValueError("every row is bad: --rejects shows why")
    with created(path) as stream:
        stream.write(model.to_bytes())
    return model.clustering


def _label(part: Part, options: Options, clustering: Clustering, prefix: str) -> None:
    with opened(part.path, options) as table:
        name = part.name(prefix, table.suffix)
        blocks = table.blocks(part.columns, span=part.span, cells=True)
        with created(name) as stream:
            write_labelled((Labelled.of(b, clustering) for b in blocks), table, stream, name)

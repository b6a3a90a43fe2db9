"""The job's steps: read the parts, summarise, save the model, and label."""

import argparse
import json
import logging
from collections.abc import Iterator
from contextlib import ExitStack

import apache_beam as beam
import numpy as np

from trimstream.core import Clustering
from trimstream.core._seam import Array
from trimstream.streaming._files import (
    Block,
    Labelled,
    Options,
    Table,
    reading_options,
    write_labelled,
)
from trimstream.streaming._model import model_around

from .._elements import ROWS_READ, ROWS_REJECTED
from .._fit import merged_tallies
from .._tally import Recipe, Tally
from .files import Part, check_outputs, created, opened, plan, remove

_LOGGER = logging.getLogger("trimstream")


def build(pipeline: beam.Pipeline, arguments: argparse.Namespace) -> list[str]:
    """Add the job to `pipeline`, and return the notes on its files."""
    k, fraction = arguments.n_clusters, arguments.outlier_fraction
    recipe = Recipe.checked(k, fraction, None, arguments.seed, arguments.n_threads, None)
    reading = reading_options(arguments)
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
    model = model_around(pair[1].settled()[0], seed)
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

"""The job's steps: read the parts, summarise, save the model, and label."""

import argparse
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from trimstream.core._seam import LiveClusterer, LiveDetector, Names, judge_for, open_saved
from trimstream.streaming._files import (
    Block,
    Feeder,
    Labelled,
    Options,
    Table,
    check_outputs,
    or_header,
    reading_options,
    write_labelled,
)

from .._audit import LOGGER
from .._elements import ROWS_READ, ROWS_REJECTED
from .._fit import merged_tallies
from .._tally import Recipe, Tally
from .files import Part, Plan, created, inputs_of, opened, plan, remove, shards_at


def build(pipeline: beam.Pipeline, arguments: argparse.Namespace) -> list[str]:
    """Add the job to `pipeline`, and return the notes on its files."""
    recipe = _recipe(arguments)
    reading = reading_options(arguments)
    parts, features, notes = _planned(arguments)
    recipe = recipe._replace(features=features or None)
    spread = pipeline | "Parts" >> beam.Create(parts)
    blocks = spread | "Read" >> beam.FlatMap(_read, reading, features, arguments.rejects)
    tallies, _ = merged_tallies(blocks, recipe, arguments.method, keyed=False)
    saved = tallies | "Save" >> beam.Map(_save, arguments.output, arguments.seed)
    if arguments.labelled:
        spread | "Label" >> beam.Map(
            _label, reading, beam.pvalue.AsSingleton(saved), arguments.labelled
        )
    return notes


def _recipe(arguments: argparse.Namespace) -> Recipe:
    k, metric = arguments.n_clusters, arguments.metric
    if arguments.detector and (metric != "euclidean" or arguments.method != "merge"):
        raise ValueError("--detector goes with neither --metric nor --method")
    own = arguments.outlier_fraction, None, arguments.seed, arguments.n_threads, None
    return Recipe.checked(k, *own, metric, arguments.detector)


def _planned(arguments: argparse.Namespace) -> Plan:
    """Refuse to overwrite an input, or to leave an earlier run's files among this one's."""
    files, labelled, rejects = inputs_of(arguments.input), arguments.labelled, arguments.rejects
    paths, earlier = [file.path for file in files], {*shards_at(labelled), *shards_at(rejects)}
    check_outputs(paths, [arguments.output, *earlier], make_folders=True)
    found = plan(
        files, reading_options(arguments), max(arguments.part_size, 1024), arguments.detector
    )
    shards = [part.name(labelled, part.suffix) for part in found.parts if labelled]
    shards += [part.name(rejects, ".jsonl") for part in found.parts if rejects]
    check_outputs(paths, [arguments.output, *shards], make_folders=True)
    for path in set(map(os.path.normpath, earlier)) - set(map(os.path.normpath, shards)):
        raise ValueError(f"{path} is from a run with other parts: remove those first")
    return found


def _read(part: Part, options: Options, features: Names, rejects: str | None) -> Iterator[Any]:
    """The good rows, in blocks. The bad ones are counted, and written if there is a place."""
    with opened(part.path, options) as table, ExitStack() as stack:
        feeder = Feeder(table, features, loose=not features)
        stream, n_notes = None, len(table.notes)
        table.grows = not features
        if rejects is not None:
            remove(part.name(rejects, ".jsonl"))  # an earlier run's
        for rows in feeder.rows(rejects is not None, part.span):
            batch, bad = rows.good()[0]._replace(places=None), np.flatnonzero(~rows.valid).tolist()
            yield batch.matrix if features else batch._replace(open_ended=True)
            ROWS_READ.inc(len(bad))
            ROWS_REJECTED.inc(len(bad))
            if bad and rejects is None:
                LOGGER.warning("%s: %d bad row(s): %s", part.path, len(bad), rows.fault(bad[0]))
            elif bad and rejects is not None:
                stream = stream or stack.enter_context(created(part.name(rejects, ".jsonl")))
                stream.write(b"".join(_dead_letter(part, table, rows.block, row) for row in bad))
        for note in table.notes[n_notes:]:
            LOGGER.warning("%s: %s", part.path, note)


def _dead_letter(part: Part, table: Table, block: Block, row: int) -> bytes:
    letter = {"file": part.path, table.unit: int(block.lines[row])}
    if table.unit == "line" and part.span:  # a worker cannot know how many lines came before
        letter = {"file": part.path, "part_at_byte": part.span[0], "line": letter["line"]}
    letter |= {"reason": block.fault(row), "cells": block.record(row)}
    return json.dumps(letter, default=str).encode() + b"\n"


def _save(pair: tuple[None, Tally], path: str, seed: int | None) -> Any:
    """Returns what labels the rows: a clustering, or a saved detector."""
    summariser = pair[1].settled()[0]
    if not summariser.weight:
        raise ValueError("every row is bad: --rejects shows why")
    kind: Any = LiveDetector if pair[1].recipe.detector else LiveClusterer
    model = summariser.as_model(kind, seed)
    model.refresh()
    with created(path) as stream:
        stream.write(model.to_bytes())
    return model.clustering if isinstance(model, LiveClusterer) else model.to_bytes()


def _label(part: Part, options: Options, saved: Any, prefix: str) -> None:
    judge = judge_for(open_saved(saved) if isinstance(saved, bytes) else saved)
    features = judge.fitted_names
    name = part.name(prefix, part.suffix)
    with opened(part.path, options) as table, created(name) as stream:
        portions = Feeder(table, features, loose=judge.features.sparse).rows(True, part.span)
        parts = (Labelled.of(table, rows, judge) for rows in portions)
        write_labelled(
            or_header(parts, table, cluster=pa.int32(), score=pa.float64()), stream, name
        )

"""What the job's workers do: read a part, solve, save the model, and label a part."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from trimstream.core import Clustering
from trimstream.core._seam import Batch, LiveClusterer, Names, judge_for, open_saved
from trimstream.streaming._files import (
    Block,
    Feeder,
    Labelled,
    Options,
    Table,
    or_header,
    suspects,
    write_labelled,
)

from .._audit import LOGGER
from .._rejects import ROWS_READ, ROWS_REJECTED
from .._tally import Tally
from .files import opened
from .outputs import created, remove
from .parts import Part, Remarks


class Solution(NamedTuple):
    content: bytes  # of the model's file
    clustering: Clustering | None  # None for a detector


def with_options(
    element: Any, beam_options: PipelineOptions, step: Callable[..., Any], *arguments: Any
) -> Any:
    """Run a step that opens files. Some runners give their workers none of the job's options."""
    FileSystems.set_options(beam_options)
    return step(element, *arguments)


def has_fixed_columns(features: Names, missing: str | None) -> bool:
    """Whether every block has just the plan's features.

    Sparse rows bring their own. And if an absent key is a gap, a key may start anywhere in a file.
    """
    return bool(features) and missing != "absent"


def read_part(
    part: Part,
    options: Options,
    features: Names,
    missing: str | None,
    rejects_prefix: str | None,
    remarks: Remarks,
) -> Iterator[Any]:
    """Yield the good rows, in blocks. The bad ones are counted, and then written or logged."""
    sparse = not features
    rejects_path = None if rejects_prefix is None else part.rejects_path(rejects_prefix)
    rejects_file = None  # it is created at the first bad row
    with ExitStack() as stack, opened(part.path, options) as table:
        takes_late_keys = missing == "absent"
        feeder = Feeder(table, features, learning=takes_late_keys, loose=sparse, missing=missing)
        checks_columns = remarks.checks_columns and part.number == 0
        if not takes_late_keys:  # otherwise the feeder has decided
            table.grows = sparse
        for portion in feeder.rows(cells=rejects_path is not None, span=part.span):
            if checks_columns:
                table.notes += suspects(table, portion.batch, portion.valid, remarks.scaled)
                checks_columns = False
            good_rows, _, _ = portion.good()
            yield _as_element(good_rows, has_fixed_columns(features, missing))

            bad_positions = np.flatnonzero(~portion.valid).tolist()
            ROWS_READ.inc(len(bad_positions))  # the good rows are counted as they are summarised
            ROWS_REJECTED.inc(len(bad_positions))
            if not bad_positions:
                continue
            if rejects_path is None:
                first_fault = portion.fault(bad_positions[0])
                LOGGER.warning("%s: %d bad row(s): %s", part.path, len(bad_positions), first_fault)
                continue
            if rejects_file is None:
                rejects_file = stack.enter_context(created(rejects_path))
            letters = [_dead_letter(part, table, portion.block, row) for row in bad_positions]
            rejects_file.write(b"".join(letters))
        for note in table.notes:
            if note not in remarks.told:
                LOGGER.warning("%s: %s", part.path, note)
    if rejects_path is not None and rejects_file is None:
        # No attempt at this part finds a bad row, so a file can only be from an earlier run.
        remove(rejects_path)


def _as_element(good_rows: Batch, fixed_columns: bool) -> Any:
    """Rows with fixed columns travel as a bare matrix, since the recipe names those."""
    if fixed_columns:
        return good_rows.matrix
    # Other rows keep their names, which differ from block to block.
    return good_rows._replace(places=None, open_ended=True)


def _dead_letter(part: Part, table: Table, block: Block, row: int) -> bytes:
    """One line of JSON that says where a bad row is, what is wrong with it, and what it holds."""
    letter: dict[str, Any] = {"file": part.path}
    if table.unit == "line" and part.span is not None:
        # A worker cannot know how many lines came before its part.
        first_byte, _ = part.span
        letter["part_at_byte"] = first_byte
    letter[table.unit] = int(block.lines[row])
    letter["reason"] = block.fault(row)
    letter["cells"] = block.record(row)
    return json.dumps(letter, default=str).encode() + b"\n"


def solve(pair: tuple[None, Tally], seed: int | None) -> Solution:
    _, tally = pair
    accumulator, _ = tally.settled()
    if accumulator.weight == 0:
        raise ValueError("every row is bad: --rejects shows why")
    model = accumulator.as_model(tally.recipe.model_kind, seed)
    model.refresh()
    content = model.to_bytes()
    if isinstance(model, LiveClusterer):
        return Solution(content, model.clustering)
    return Solution(content, None)


def save_model(path: str, solution: Solution) -> Clustering | bytes:
    """Write the model. Return what labels the rows: a clustering, or a saved detector."""
    with created(path) as stream:
        stream.write(solution.content)
    if solution.clustering is None:
        return solution.content
    return solution.clustering


def load_model(path: str) -> Clustering | bytes:
    """What `save_model` returned, from the file that it wrote."""
    with FileSystems.open(path, compression_type="uncompressed") as stream:
        content = bytes(stream.read())
    model = open_saved(content)
    if isinstance(model, LiveClusterer):
        return model.clustering
    return content


def label_part(part: Part, options: Options, saved: Clustering | bytes, prefix: str) -> None:
    """Write the part's rows with their labels and scores. `saved` comes from `save_model`."""
    fitted = open_saved(saved) if isinstance(saved, bytes) else saved
    judge = judge_for(fitted)
    path = part.labelled_path(prefix)
    with created(path) as stream, opened(part.path, options) as table:
        features = judge.features
        feeder = Feeder(table, judge.fitted_names, loose=features.sparse, missing=features.missing)
        portions = feeder.rows(cells=True, span=part.span)
        labelled = (Labelled.of(table, portion, judge) for portion in portions)
        # A part with no rows still gets the header, if its format has one.
        with_header = or_header(labelled, table, cluster=pa.int32(), score=pa.float64())
        write_labelled(with_header, stream, path)

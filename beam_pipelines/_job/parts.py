"""How the input files are split among the workers, which is decided before the job starts."""

from typing import NamedTuple

from apache_beam.io.filesystem import FileMetadata

from trimstream.core._seam import Names
from trimstream.streaming._files import Feeder, Options, Span, Table, suspects

from .files import opened


class Part(NamedTuple):
    """One worker's share of a file."""

    number: int  # among the parts of all files
    path: str
    span: Span | None  # None for the whole file
    suffix: str  # of the file that its labelled rows go to
    n_parts: int = 0  # in all files

    def labelled_path(self, prefix: str) -> str:
        return self._shard(prefix) + self.suffix

    def rejects_path(self, prefix: str) -> str:
        return self._shard(prefix) + ".jsonl"

    def _shard(self, prefix: str) -> str:
        return f"{prefix}-{self.number:05}-of-{self.n_parts:05}"


class Plan(NamedTuple):
    """What the job will read."""

    parts: list[Part]
    features: Names  # empty if the rows are sparse
    notes: list[str]  # for the user, on how the files are read


def plan_parts(
    files: list[FileMetadata], options: Options, part_size: int, scaled: bool, missing: str | None
) -> Plan:
    """Split every file into parts of about `part_size` bytes.

    The first file with rows names the features. Every file is checked for them before the job
    starts. `scaled` says that the model will find its own unit for each column. If `missing`
    makes an absent column a gap, a file may lack some features, and may add others.
    """
    growing = missing == "absent"
    parts: list[Part] = []
    features: Names = ()
    sparse = False
    notes: dict[str, str] = {}  # each note is shown once, with the first file that it is about
    for file in files:
        with opened(file.path, options) as table:
            if table.is_empty:
                continue
            # This raises if the table lacks a feature that it needs.
            feeder = Feeder(
                table, features, learning=True, growing=growing, loose=sparse, missing=missing
            )
            spans = table.spans(file.size_in_bytes, part_size)
            if not parts:
                sparse = table.sparse
                features = () if sparse else tuple(feeder.columns)
                _note_suspect_columns(table, feeder, scaled)
            elif growing:
                features += tuple(feeder.columns[len(features) :])
            for span in spans:
                parts.append(Part(len(parts), file.path, span, table.suffix))
            notes_of_file = {note: f"{file.path}: {note}" for note in table.notes}
            notes = notes_of_file | notes
    if not parts:
        raise ValueError("no file with rows matches --input")
    counted_parts = [part._replace(n_parts=len(parts)) for part in parts]
    return Plan(counted_parts, features, list(notes.values()))


def _note_suspect_columns(table: Table, feeder: Feeder, scaled: bool) -> None:
    """Look in the table's first rows for columns, such as ids, that would mislead the model."""
    first_portion = next(feeder.rows(), None)
    if first_portion is not None:
        table.notes += suspects(table, first_portion.batch, first_portion.valid, scaled)

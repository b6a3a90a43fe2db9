"""How the input files are split among the workers, which is decided before the job starts."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from apache_beam.io.filesystem import FileMetadata

from trimstream.core._seam import Names
from trimstream.streaming._files import MIN_FETCH, Feeder, Options, Span, suspects

from .files import opened
from .stores import is_local

# In bytes. A later file that is not split needs only its columns checked, by this much of its text.
_GLANCE_SIZE = 2**15
# A look at the first rows may fetch a whole part. Among this many parts that adds little, and a
# warning before the job starts saves much. A smaller job on a store leaves the look to a worker.
_PARTS_WORTH_A_LOOK = 20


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


class Remarks(NamedTuple):
    """What a worker needs in order to log the notes that the user has not seen."""

    told: frozenset[str] = frozenset()  # the notes of the plan, without the names of their files
    checks_columns: bool = False  # whether the first part's worker looks for suspect columns
    scaled: bool = False  # whether the model will find its own unit for each column


class Plan(NamedTuple):
    """What the job will read."""

    parts: list[Part]
    features: Names  # empty if the rows are sparse
    notes: list[str]  # for the user, on how the files are read
    remarks: Remarks


class _Survey(NamedTuple):
    """What opening one file has shown."""

    columns: Names
    sparse: bool
    spans: Sequence[Span | None]
    suffix: str
    notes: list[str]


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
    paths_by_note: dict[str, str] = {}  # each note is shown once, with the first file it is about

    def survey(file: FileMetadata, options: Options) -> _Survey | None:
        """None if the file has no rows. It raises if the file lacks a feature that it needs."""
        with opened(file.path, options) as table:
            if table.is_empty:
                return None
            feeder = Feeder(
                table, features, learning=True, growing=growing, loose=sparse, missing=missing
            )
            spans = table.spans(file.size_in_bytes, part_size)
            return _Survey(tuple(feeder.columns), table.sparse, spans, table.suffix, table.notes)

    for file in files:
        found = None
        with suppress(ValueError):  # Only a full look may refuse a file, or pass it over.
            found = survey(file, _for_a_glance(options, file, part_size, is_first=not parts))
        found = found or survey(file, options)
        if found is None:
            continue
        if not parts:
            sparse = found.sparse
            features = () if sparse else found.columns
        elif growing:
            features += found.columns[len(features) :]
        for span in found.spans:
            parts.append(Part(len(parts), file.path, span, found.suffix))
        for note in found.notes:
            paths_by_note.setdefault(note, file.path)
    if not parts:
        raise ValueError("no file with rows matches --input")

    first = parts[0]
    looks_now = is_local(first.path) or len(parts) >= _PARTS_WORTH_A_LOOK
    if looks_now:
        for note in _suspect_columns(first, options, scaled, missing):
            paths_by_note.setdefault(note, first.path)
    counted_parts = [part._replace(n_parts=len(parts)) for part in parts]
    notes = [f"{path}: {note}" for note, path in paths_by_note.items()]
    remarks = Remarks(frozenset(paths_by_note), checks_columns=not looks_now, scaled=scaled)
    return Plan(counted_parts, features, notes, remarks)


def _for_a_glance(options: Options, file: FileMetadata, part_size: int, is_first: bool) -> Options:
    """Options that read less of a file on a store, since its worker will fetch it all again."""
    if is_local(file.path) or file.size_in_bytes <= MIN_FETCH:
        return options
    # Features and spans must come from the same text that the workers go by.
    if is_first or file.size_in_bytes > part_size:
        return options._replace(assumes_rows=True)
    return options._replace(assumes_rows=True, head_size=_GLANCE_SIZE)


def _suspect_columns(part: Part, options: Options, scaled: bool, missing: str | None) -> list[str]:
    """Notes on the columns, such as ids, that by the part's first rows would mislead the model."""
    with opened(part.path, options) as table:
        feeder = Feeder(table, learning=True, missing=missing)
        portion = next(feeder.rows(span=part.span), None)
        if portion is None:
            return []
        return suspects(table, portion.batch, portion.valid, scaled)

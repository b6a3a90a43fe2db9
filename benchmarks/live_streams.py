"""Real streams in their recorded order, and ways to spoil them as sensors do."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .real_streams import load

N_ROWS = 12_000  # of each stream, at most
_KDD_STRIDE = 40  # so that those rows span the whole of its recording
_GLITCH_DEVIATIONS = 1000


class LiveCase(NamedTuple):
    name: str
    n_clusters: int


LIVE_CASES = [
    LiveCase("electricity", 8),
    LiveCase("occupancy", 4),
    LiveCase("keystroke", 4),
    LiveCase("gecco", 12),
    LiveCase("outdoor", 40),
    LiveCase("gas_drift", 6),
    LiveCase("kdd", 10),
]


def recorded(name: str, folder: Path, n_rows: int | None = N_ROWS) -> np.ndarray:
    """The first complete rows, in their own units, without the columns that never vary."""
    if name == "kdd":
        rows = load("kdd", folder)[::_KDD_STRIDE]
    else:
        rows = np.load(folder / "streams" / f"{name}.npz")["X"].astype(float)
    rows = rows[np.isfinite(rows).all(axis=1)][:n_rows]
    return rows[:, rows.min(axis=0) < rows.max(axis=0)]


def classes_of(name: str, folder: Path) -> np.ndarray:
    """The true class of each complete row."""
    if name == "kdd":
        path = folder / "kddcup.data_10_percent.gz"
        return np.loadtxt(path, str, delimiter=",", usecols=-1)[::_KDD_STRIDE]
    arrays = np.load(folder / "streams" / f"{name}.npz")
    return arrays["y"][np.isfinite(arrays["X"]).all(axis=1)]


def standardised(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(axis=0)) / rows.std(axis=0)


def available_streams(folder: Path, n_rows: int | None = N_ROWS):
    """Each case with its rows. A case whose file is missing is named and left out."""
    for case in LIVE_CASES:
        try:
            yield case, recorded(case.name, folder, n_rows)
        except FileNotFoundError:
            print(f"{case.name} is not in {folder}/: docs/benchmarks.md says where to get it")


def with_glitches(rows: np.ndarray, one_in: int, seed: int = 0) -> np.ndarray:
    """One value is wild in one row of so many."""
    rng = np.random.default_rng(seed)
    hit = rng.choice(len(rows), len(rows) // one_in, replace=False)
    columns = rng.integers(rows.shape[1], size=len(hit))
    spoilt = rows.copy()
    spoilt[hit, columns] += _GLITCH_DEVIATIONS * rows.std(axis=0)[columns]
    return spoilt


def with_random_gaps(rows: np.ndarray, seed: int = 0) -> np.ndarray:
    """A tenth of the values are missing, but no row lacks them all."""
    is_gap = np.random.default_rng(seed).random(rows.shape) < 0.1
    is_gap[is_gap.all(axis=1)] = False
    return np.where(is_gap, np.nan, rows)


def with_outages(rows: np.ndarray, seed: int = 0) -> np.ndarray:
    """Each column is out for an eighth of the stream. They take turns, in a random order."""
    n_rows, width = rows.shape
    turns = np.random.default_rng(seed).permutation(max(width, 8))[:width] % 8
    eighths = 8 * np.arange(n_rows)[:, None] // n_rows
    return np.where(eighths == turns, np.nan, rows)


SOURCES = ["skab", "smd", "smap", "nab", "gecco"]  # of series whose faults are marked
_SKAB_WARM_UP = 400
_LONGEST_WARM_UP = 750
_WARM_UP_SHARE = 0.15


class Series(NamedTuple):
    rows: np.ndarray
    faulty: np.ndarray
    n_warm_up: int  # these rows are learned, but not judged
    causes: tuple[tuple[slice, set[int]], ...] = ()  # some rows, and the columns at fault in them


def series_of(source: str, folder: Path) -> list[Series]:
    """The series that have a fault, without their incomplete rows."""
    streams = folder / "streams"
    found = []
    for path in sorted((streams / source).glob("*.npz")) or [streams / f"{source}.npz"]:
        arrays = np.load(path)
        rows = arrays["X"].astype(float)
        complete = np.isfinite(rows).all(axis=1)
        faulty = arrays["y"][complete] > 0
        if "n_train" in arrays:
            n_warm_up = int(arrays["n_train"])
        elif source == "skab":
            n_warm_up = _SKAB_WARM_UP
        else:
            n_warm_up = min(_LONGEST_WARM_UP, int(_WARM_UP_SHARE * len(faulty)))
        causes = tuple(_cause(text, n_warm_up) for text in arrays.get("causes", ()))
        if faulty[n_warm_up:].any():
            found.append(Series(rows[complete], faulty, n_warm_up, causes))
    return found


def available_sources(folder: Path) -> dict[str, list[Series]]:
    """The series of each source. A source whose files are missing is named and left out."""
    sources = {}
    for source in SOURCES:
        try:
            sources[source] = series_of(source, folder)
        except FileNotFoundError:
            print(f"{source} is not in {folder}/: docs/benchmarks.md says where to get it")
    return sources


def _cause(text: str, n_warm_up: int) -> tuple[slice, set[int]]:
    """From `start-end:columns`. Its rows count from the warm-up's end, and its columns from 1."""
    span, columns = text.split(":")
    start, stop = (n_warm_up + int(row) for row in span.split("-"))
    return slice(start, stop), {int(column) - 1 for column in columns.split(",")}

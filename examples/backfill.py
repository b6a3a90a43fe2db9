"""Backfill a model from files with Beam, and then let it go on learning row by row."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
from river import datasets

from trimstream.streaming import RobustKMeans

# The first 40,000 of Shuttle's 49,097 rows play the history, and the rest arrive live.
N_DAYS = 4
ROWS_PER_DAY = 10_000

Row = dict[str, float]


def write_daily_files(history: list[Row], folder: Path) -> None:
    for day in range(N_DAYS):
        start = day * ROWS_PER_DAY
        table = pa.Table.from_pylist(history[start : start + ROWS_PER_DAY])
        pyarrow.parquet.write_table(table, folder / f"day-{day}.parquet")


def backfill(folder: Path) -> RobustKMeans:
    """Run the Beam job on the folder's files, on this machine, and load the model that it saves."""
    model_path = folder / "backfill.trim"
    command = [
        sys.executable,
        "-m",
        "trimstream.beam_pipelines",
        "--runner=FnApiRunner",
        f"--input={folder}/*.parquet",
        f"--output={model_path}",
        "--n_clusters=3",
        "--outlier_fraction=0.075",  # about 7% of Shuttle's rows are anomalies
        "--seed=0",
    ]
    subprocess.run(command, check=True)
    return RobustKMeans.load(model_path)


def main() -> None:
    rows = [row for row, _ in datasets.Shuttle()]
    history = rows[: N_DAYS * ROWS_PER_DAY]
    live_rows = rows[len(history) :]

    with tempfile.TemporaryDirectory() as folder:
        write_daily_files(history, Path(folder))
        model = backfill(Path(folder))
    print(f"The backfill learned {model.summary.total_weight:,.0f} rows.")

    n_flagged = 0
    for row in live_rows:
        if model.predict_one(row) == -1:  # the label of an outlier
            n_flagged += 1
        model.learn_one(row)
    print(f"Live, {n_flagged} of {len(live_rows):,} more were flagged.")
    print(f"The model now holds {model.summary.total_weight:,.0f} rows.")


if __name__ == "__main__":
    main()

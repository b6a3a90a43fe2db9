"""Backfill a model from files with Beam, and then let it go on learning row by row."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
from river import datasets

from trimstream.streaming import RobustKMeans

rows = [x for x, _ in datasets.Shuttle()]
history, live = rows[:40_000], rows[40_000:]

with tempfile.TemporaryDirectory() as folder:
    for day in range(4):
        table = pa.Table.from_pylist(history[day * 10_000 :][:10_000])
        pyarrow.parquet.write_table(table, Path(folder, f"day-{day}.parquet"))
    job = [sys.executable, "-m", "trimstream.beam_pipelines", "--runner=FnApiRunner"]
    job += [f"--input={folder}/*.parquet", f"--output={folder}/backfill.trim"]
    subprocess.run([*job, "--n_clusters=3", "--outlier_fraction=0.075", "--seed=0"], check=True)
    model = RobustKMeans.load(Path(folder, "backfill.trim"))

print(f"The backfill learned {model.summary.total_weight:,.0f} rows.")
n_flagged = 0
for x in live:
    n_flagged += model.predict_one(x) == -1
    model.learn_one(x)
print(f"Live, {n_flagged} of {len(live):,} more were flagged.")
print(f"The model now holds {model.summary.total_weight:,.0f} rows.")

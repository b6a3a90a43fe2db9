"""Cluster the Statlog Shuttle stream row by row, and flag its anomalies."""

import numpy as np
from rich.console import Console
from rich.table import Column, Table
from river import cluster, datasets, metrics

from trimstream.core import trimmed_cost
from trimstream.streaming import RobustKMeans

N_CLUSTERS, OUTLIER_FRACTION = 3, 0.075

console = Console(highlight=False)
stream = list(datasets.Shuttle())
features = list(stream[0][0])
model = RobustKMeans(N_CLUSTERS, OUTLIER_FRACTION, seed=0)
plain = cluster.KMeans(N_CLUSTERS, seed=0)

console.print(f"Replaying {len(stream):,} rows. The first run also compiles the kernels.")
live, final = (metrics.Precision() + metrics.Recall() for _ in range(2))
for x, is_anomaly in stream:
    live.update(is_anomaly, model.predict_one(x) == -1)
    model.learn_one(x)
    plain.learn_one(x)
model.refresh()
for x, is_anomaly in stream:
    final.update(is_anomaly, model.predict_one(x) == -1)

table = Table("", *(Column(f"cluster {label}", justify="right") for label in model.centers))
table.add_row("rows", *(f"{weight:,.0f}" for weight in model.clustering.weights), end_section=True)
for name in features:
    table.add_row(name, *(f"{center[name]:.1f}" for center in model.centers.values()))
console.print(table)

for when, (precision, recall) in {"as the rows arrived": live, "by the final model": final}.items():
    console.print(f"Flags {when}: precision {precision.get():.2f}, recall {recall.get():.2f}")

rows = np.array([[x[name] for name in features] for x, _ in stream])
for name, clusterer in {"trimstream": model, "river's KMeans": plain}.items():
    centers = [[center[name] for name in features] for center in clusterer.centers.values()]
    console.print(f"Trimmed cost, {name}: {trimmed_cost(rows, centers, OUTLIER_FRACTION):.4g}")

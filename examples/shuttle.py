"""Cluster the Statlog Shuttle stream row by row, and flag its anomalies."""

import numpy as np
from rich.console import Console
from rich.table import Column, Table
from river import cluster, datasets, metrics

from trimstream.core import trimmed_cost
from trimstream.streaming import RobustKMeans

N_CLUSTERS = 3
OUTLIER_FRACTION = 0.075  # about 7% of the rows are anomalies
OUTLIER = -1  # the label that the model gives to an outlier

console = Console(highlight=False)


def print_centers(model: RobustKMeans, features: list[str]) -> None:
    """Print a column for each cluster, with its number of rows and its centre."""
    columns = [Column(f"cluster {label}", justify="right") for label in model.centers]
    table = Table("", *columns)
    sizes = [f"{weight:,.0f}" for weight in model.clustering.weights]
    table.add_row("rows", *sizes, end_section=True)
    for feature in features:
        values = [f"{center[feature]:.1f}" for center in model.centers.values()]
        table.add_row(feature, *values)
    console.print(table)


def print_flag_quality(when: str, flags: list[bool], anomalies: list[int]) -> None:
    precision = metrics.Precision()
    recall = metrics.Recall()
    for is_anomaly, is_flagged in zip(anomalies, flags, strict=True):
        precision.update(is_anomaly, is_flagged)
        recall.update(is_anomaly, is_flagged)
    console.print(f"Flags {when}: precision {precision.get():.2f}, recall {recall.get():.2f}")


def print_cost(
    name: str, model: RobustKMeans | cluster.KMeans, rows: list[dict], features: list[str]
) -> None:
    """Print the k-means cost of the model's centres, without the rows that are farthest away."""
    matrix = as_matrix(rows, features)
    centers = as_matrix(list(model.centers.values()), features)
    cost = trimmed_cost(matrix, centers, OUTLIER_FRACTION)
    console.print(f"Trimmed cost, {name}: {cost:.4g}")


def as_matrix(rows: list[dict], features: list[str]) -> np.ndarray:
    return np.array([[row[feature] for feature in features] for row in rows])


def main() -> None:
    stream = list(datasets.Shuttle())
    rows = [row for row, _ in stream]
    anomalies = [is_anomaly for _, is_anomaly in stream]
    features = list(rows[0])
    model = RobustKMeans(N_CLUSTERS, OUTLIER_FRACTION, seed=0)
    plain_kmeans = cluster.KMeans(N_CLUSTERS, seed=0)

    console.print(f"Replaying {len(rows):,} rows. The first run also compiles the kernels.")
    live_flags = []
    for row in rows:
        live_flags.append(model.predict_one(row) == OUTLIER)
        model.learn_one(row)
        plain_kmeans.learn_one(row)

    model.refresh()  # solve once more, so that the centres reflect the very last rows
    final_flags = [model.predict_one(row) == OUTLIER for row in rows]

    print_centers(model, features)
    print_flag_quality("as the rows arrived", live_flags, anomalies)
    print_flag_quality("by the final model", final_flags, anomalies)
    print_cost("trimstream", model, rows, features)
    print_cost("river's KMeans", plain_kmeans, rows, features)


if __name__ == "__main__":
    main()

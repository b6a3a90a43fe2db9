"""Pictures of a clustering and of a choice. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._clustering import Clustering
from ._kernels.forms import dense
from ._kernels.jit import Array
from ._kernels.sparse import Sparse
from ._public_summary import Summary, summariser_of
from ._rows.batch import Batch
from ._solver.points import draw
from ._solving import centers_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_SHOWN = 6000
_N_COLUMNS = 1000  # of sparse rows


def new_figure() -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need matplotlib: install trimstream's extra 'plot'") from None
    return Figure(figsize=(8, 5.5), dpi=110, layout="constrained")


def plot_costs(costs: Array, shares: Sequence[float], elbow: int | None, title: str) -> Figure:
    figure = new_figure()
    axes, counts = figure.subplots(), np.arange(1, costs.shape[1] + 1)
    for share, line in zip(shares, costs, strict=True):
        axes.plot(counts, line, marker=".", label=f"{share:g}")
    if elbow is not None:
        axes.axvline(elbow, color="black", linestyle=":")
    if costs.any():
        axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="clusters, k", ylabel="trimmed cost", title=title)
    axes.locator_params(axis="x", integer=True)
    figure.legend(title="outlier share", loc="outside right center", frameon=False)
    return figure


def plot_clusters(summary: Summary, clustering: Clustering) -> Figure:
    """Sampled rows. The inliers alone set the view, and outliers beyond it sit on its edge."""
    figure, state = new_figure(), summariser_of(summary).state
    sample, features = state.snapshot().sampled, state.features
    some = state.weighted or sample.weight > _N_SHOWN
    rows = sample.rows_at(
        draw(sample.weights, _N_SHOWN, state.rng()) if some else range(sample.size)
    )
    labels = clustering.predict(Batch(features.unscaled(rows), features.names, open_ended=True))
    centers: Any = centers_in(features, clustering)
    if isinstance(rows, Sparse):  # the columns that weigh most in the centres
        columns = np.argsort(
            -np.bincount(centers.columns, np.square(centers.values), features.width)
        )[:_N_COLUMNS]
        rows, centers = dense(rows[:, columns]), dense(centers[:, columns])
    inliers = rows[labels >= 0] if (labels >= 0).any() else rows
    if rows.shape[1] <= 2:
        places, centers = _as_they_are(features.unscaled(rows), clustering.centers)
        names = [*map(str, clustering.features), "(spread out to be seen)"][:2]
    else:
        places, centers = _projected(inliers, rows, centers)
        names = [f"{order} principal direction of the inliers" for order in ("first", "second")]
    axes = figure.subplots()
    _draw(axes, places, labels, centers)
    axes.set_xlabel(names[0][:80], parse_math=False)
    axes.set_ylabel(names[1][:60], parse_math=False)
    axes.set_title(f"{len(centers)} clusters, in a sample of {len(rows):,} rows")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _as_they_are(rows: Array, centers: Array) -> tuple[Array, Array]:
    if rows.shape[1] == 2:
        return rows, centers
    heights = np.random.default_rng(0).uniform(-1, 1, len(rows))
    return np.column_stack([rows, heights]), np.column_stack([centers, np.zeros(len(centers))])


def _projected(inliers: Array, *arrays: Array) -> list[Array]:
    middle, some = inliers.mean(axis=0), inliers[:: len(inliers) // 1000 + 1]
    offsets = np.vstack([some - middle, np.zeros_like(middle)])
    directions = np.linalg.svd(offsets, full_matrices=False)[2][:2]
    return [(array - middle) @ directions.T for array in arrays]


def _draw(axes: Any, places: Array, labels: Array, centers: Array) -> None:
    from matplotlib import colormaps

    held = np.vstack([places[labels >= 0], centers])
    margin = 0.15 * np.where(np.ptp(held, axis=0) > 0, np.ptp(held, axis=0), 1.0)
    pinned = np.clip(places, held.min(axis=0) - margin, held.max(axis=0) + margin)
    beyond = (pinned != places).any(axis=1)
    palette = colormaps["tab10" if len(centers) <= 10 else "tab20"]
    colors = palette(labels[labels >= 0] % palette.N)
    axes.scatter(*places[labels >= 0].T, s=7, c=colors, alpha=0.6, linewidths=0)
    dark = {"c": "0.25", "linewidths": 0.7, "s": 14}
    axes.scatter(*places[(labels < 0) & ~beyond].T, marker="x", label="outlier", **dark)
    axes.scatter(*pinned[beyond].T, marker="^", label="outlier beyond the edge", **dark)
    axes.scatter(*centers.T, s=170, c="white", edgecolors="black", label="centre")
    for label, place in enumerate(centers):
        axes.annotate(str(label), place, ha="center", va="center_baseline", fontsize=8)

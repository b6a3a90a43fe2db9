"""Pictures of a clustering and of a choice. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._clustering.result import Clustering, centers_in
from ._kernels.forms import Matrix, dense
from ._kernels.jit import Array
from ._kernels.sparse import Sparse
from ._public_summary import Summary, summariser_of
from ._rows.batch import Batch
from ._solver.points import Points, draw
from ._summary.state import State
from ._summary.view import has_gaps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# At most this many rows are shown. More would hide each other, and fewer would lose small clusters.
_MAX_SHOWN_ROWS = 6000
# Sparse rows are made dense to be projected. Keeping only this many columns bounds the memory.
_MAX_DENSE_COLUMNS = 1000
# The principal directions come from at most this many inliers, which keeps the SVD quick.
_MAX_SVD_ROWS = 1000
# The view reaches beyond the inliers by this share of their extent. A wider margin shows more
# outliers where they really are, and leaves less room for the clusters.
_VIEW_MARGIN = 0.15

# The look of the pictures. Names are cut to about as many characters as fit along their axis.
_FIGURE_INCHES = (8, 5.5)
_DOTS_PER_INCH = 110
_MAX_X_NAME = 80
_MAX_Y_NAME = 60
_INLIER_STYLE: dict[str, Any] = {"s": 7, "alpha": 0.6, "linewidths": 0}
_OUTLIER_STYLE: dict[str, Any] = {"s": 14, "c": "0.25", "linewidths": 0.7}
_CENTER_STYLE: dict[str, Any] = {"s": 170, "c": "white", "edgecolors": "black"}
_LABEL_STYLE: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": 8}
_LEGEND_COLUMNS = 3  # one for each entry, so that the legend takes a single line


class _Plane(NamedTuple):
    """Rows and centres as places in the picture, with the names of its axes."""

    rows: Array  # (n, 2)
    centers: Array  # (k, 2)
    x_name: str
    y_name: str


def new_figure() -> Figure:
    """Return an empty figure, or say how to install matplotlib."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need matplotlib: install trimstream's extra 'plot'") from None
    return Figure(figsize=_FIGURE_INCHES, dpi=_DOTS_PER_INCH, layout="constrained")


def plot_costs(costs: Array, shares: Sequence[float], elbow: int | None, title: str) -> Figure:
    """Draw the cost against k for each share. `costs[i, k - 1]` belongs to `shares[i]`."""
    figure = new_figure()
    axes = figure.subplots()
    cluster_counts = np.arange(1, costs.shape[1] + 1)
    for share, curve in zip(shares, costs, strict=True):
        axes.plot(cluster_counts, curve, marker=".", label=f"{share:g}")
    if elbow is not None:
        axes.axvline(elbow, color="black", linestyle=":")
    if costs.any():  # a log scale needs at least one cost above 0
        axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="clusters, k", ylabel="trimmed cost", title=title)
    axes.locator_params(axis="x", integer=True)
    figure.legend(title="outlier share", loc="outside right center", frameon=False)
    return figure


def plot_clusters(summary: Summary, clustering: Clustering) -> Figure:
    """Draw rows from the summary's sample, coloured by their clusters, and the centres."""
    figure = new_figure()
    state = summariser_of(summary).state
    features = state.features
    snapshot = state.snapshot()
    view = snapshot.view
    rows = _rows_to_show(state, snapshot.raw.sampled)
    batch = Batch(features.unscaled(rows), features.names, open_ended=True)
    labels = clustering.predict(batch)

    title = f"{len(clustering.weights)} clusters, in a sample of {len(rows):,} rows"
    if features.missing and has_gaps(rows):
        title += ", with their gaps filled from similar rows"
    rows = view.filling.applied(rows)
    centers: Any = centers_in(features, clustering)
    if isinstance(rows, Sparse):
        columns = _heaviest_columns(centers, features.width)
        rows = dense(rows[:, columns])
        centers = dense(centers[:, columns])
    if rows.shape[1] <= 2:
        plane = _plane_of_features(features.unscaled(rows), clustering)
    else:
        plane = _principal_plane(view.applied(rows), labels, view.applied(centers))

    axes = figure.subplots()
    _draw_inliers(axes, plane, labels)
    _draw_outliers(axes, plane, labels)
    _draw_centers(axes, plane)
    # A feature's name is plain text, even if it holds dollar signs.
    axes.set_xlabel(plane.x_name[:_MAX_X_NAME], parse_math=False)
    axes.set_ylabel(plane.y_name[:_MAX_Y_NAME], parse_math=False)
    axes.set_title(title)
    figure.legend(loc="outside lower center", ncols=_LEGEND_COLUMNS, frameon=False)
    return figure


def _rows_to_show(state: State, sample: Points) -> Matrix:
    """Return all rows of a short unweighted stream, or else a draw from the sample by weight."""
    if state.weighted or sample.weight > _MAX_SHOWN_ROWS:
        return sample.rows_at(draw(sample.weights, _MAX_SHOWN_ROWS, state.rng()))
    return sample.rows_at(range(sample.size))


def _heaviest_columns(centers: Sparse, n_features: int) -> Array:
    """Return the columns in which the centres have the largest sums of squares."""
    sums_of_squares = np.bincount(centers.columns, np.square(centers.values), minlength=n_features)
    return np.argsort(-sums_of_squares)[:_MAX_DENSE_COLUMNS]


def _plane_of_features(rows: Array, clustering: Clustering) -> _Plane:
    """Show one or two features as they are, in the user's own units."""
    centers = clustering.centers
    names = [str(feature) for feature in clustering.features]
    if rows.shape[1] == 1:
        # On one line the rows would hide each other. The fixed seed keeps the picture repeatable.
        heights = np.random.default_rng(0).uniform(-1, 1, len(rows))
        rows = np.column_stack([rows, heights])
        centers = np.column_stack([centers, np.zeros(len(centers))])
    y_name = names[1] if len(names) > 1 else "(spread out to be seen)"
    return _Plane(rows, centers, x_name=names[0], y_name=y_name)


def _principal_plane(rows: Array, labels: Array, centers: Array) -> _Plane:
    """Project onto the two directions in which the inliers vary most. Outliers have no say."""
    is_inlier = labels >= 0
    inliers = rows[is_inlier] if is_inlier.any() else rows
    mean = inliers.mean(axis=0)
    stride = len(inliers) // _MAX_SVD_ROWS + 1
    # The row of zeros makes the SVD give two directions even for a single inlier.
    offsets = np.vstack([inliers[::stride] - mean, np.zeros_like(mean)])
    _, _, directions = np.linalg.svd(offsets, full_matrices=False)
    projection = directions[:2].T
    return _Plane(
        rows=(rows - mean) @ projection,
        centers=(centers - mean) @ projection,
        x_name="first principal direction of the inliers",
        y_name="second principal direction of the inliers",
    )


def _draw_inliers(axes: Axes, plane: _Plane, labels: Array) -> None:
    from matplotlib import colormaps

    # The smaller palette has the more distinct colours. Past the larger one, colours repeat.
    palette = colormaps["tab10"]
    if len(plane.centers) > palette.N:
        palette = colormaps["tab20"]
    is_inlier = labels >= 0
    colors = palette(labels[is_inlier] % palette.N)
    _scatter(axes, plane.rows[is_inlier], c=colors, **_INLIER_STYLE)


def _draw_outliers(axes: Axes, plane: _Plane, labels: Array) -> None:
    """The inliers and centres alone set the view. Outliers beyond it are pinned to its edge."""
    must_show = np.vstack([plane.rows[labels >= 0], plane.centers])
    extent = np.ptp(must_show, axis=0)
    margin = _VIEW_MARGIN * np.where(extent > 0, extent, 1.0)
    pinned = np.clip(plane.rows, must_show.min(axis=0) - margin, must_show.max(axis=0) + margin)

    beyond_view = (pinned != plane.rows).any(axis=1)
    within_view = (labels < 0) & ~beyond_view
    _scatter(axes, plane.rows[within_view], marker="x", label="outlier", **_OUTLIER_STYLE)
    _scatter(
        axes, pinned[beyond_view], marker="^", label="outlier beyond the edge", **_OUTLIER_STYLE
    )


def _draw_centers(axes: Axes, plane: _Plane) -> None:
    _scatter(axes, plane.centers, label="centre", **_CENTER_STYLE)
    for label, place in enumerate(plane.centers):
        axes.annotate(str(label), place, **_LABEL_STYLE)


def _scatter(axes: Axes, places: Array, **style: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], **style)

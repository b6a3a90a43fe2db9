"""The tables that the commands print on standard output."""

from collections.abc import Hashable, Mapping, Sequence

from trimstream.core import Choice, Clustering

from .._terminal import printable

# These keep a table readable in a terminal. `--json` gives everything, uncut.
_MAX_FEATURES = 60
_MAX_NAME_LENGTH = 40
# A table is never turned on its side for this many features or fewer, as they fit across a screen.
_FEATURES_THAT_FIT_ACROSS = 9
# The names of a sparse centre's largest features share one cell, so they are few and short.
_MAX_SPARSE_FEATURES = 8
_MAX_SPARSE_NAME_LENGTH = 20

# A number in this range is written out whole. Below it four digits need no exponent, and above it
# the digits are too many to take in.
_WHOLE_FROM = 1e4
_WHOLE_BELOW = 1e13

# This is wide enough for any table, since rich would cut digits off to fit a narrow terminal.
_CONSOLE_WIDTH = 10**5
_CELL_PADDING = (0, 1, 0, 0)  # top, right, bottom, left


def print_clustering(clustering: Clustering, units: Mapping[Hashable, float] | None) -> None:
    """Print a line for each cluster, and one for any units. Many features turn it on its side."""
    features = clustering.features[:_MAX_FEATURES]
    names = [printable(name)[:_MAX_NAME_LENGTH] for name in features]
    lines: list[Sequence[str]] = [["cluster", "weight", *names]]
    for label, center in enumerate(clustering.centers):
        weight = _number(clustering.weights[label])
        values = map(_number, center[:_MAX_FEATURES])
        lines.append([str(label), weight, *values])
    if units is not None:
        lines.append(["unit", "", *(_number(units[name]) for name in features)])
    if len(names) > max(len(lines), _FEATURES_THAT_FIT_ACROSS):
        lines = list(zip(*lines, strict=True))
    _print_table(lines)

    n_hidden = len(clustering.features) - len(names)
    if n_hidden:
        print(f"and {n_hidden:,} more features, which --json shows")
    _print_radius_and_cost(clustering)


def print_sparse_clustering(
    clustering: Clustering, centers: Mapping[int, Mapping[Hashable, float]]
) -> None:
    """Print a line for each cluster, which names only the largest features of its centre."""
    lines = [["cluster", "weight", "largest features"]]
    for label, center in centers.items():
        weight = _number(clustering.weights[label])
        lines.append([str(label), weight, _largest_features(center)])
    _print_table(lines)
    _print_radius_and_cost(clustering)


def _largest_features(center: Mapping[Hashable, float]) -> str:
    largest_first = sorted(center, key=lambda name: -abs(center[name]))
    shown = largest_first[:_MAX_SPARSE_FEATURES]
    return ", ".join(printable(name)[:_MAX_SPARSE_NAME_LENGTH] for name in shown)


def _print_radius_and_cost(clustering: Clustering) -> None:
    print(f"outlier radius {_number(clustering.radius)}, trimmed cost {_number(clustering.cost)}")


def print_choice(choice: Choice) -> None:
    """Print a line for each k, with a column for each share."""
    print("Trimmed cost, by k and outlier share:")
    shares = [f"{share:g}" for share in choice.outlier_fractions]
    lines = [["k", *shares]]
    for n_clusters, costs in enumerate(choice.costs.T, start=1):
        cells = [f"{cost:.3g}" for cost in costs]
        lines.append([str(n_clusters), *cells])
    _print_table(lines)
    print(f"Suggestion: {choice}")


def _number(value: float) -> str:
    if _WHOLE_FROM <= abs(value) < _WHOLE_BELOW:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def _print_table(lines: Sequence[Sequence[str]]) -> None:
    """The first line is the header."""
    # rich is imported late, so that commands with no table start sooner.
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    header, *body = lines
    columns = [Column(name, justify="right") for name in header]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=_CELL_PADDING)
    for line in body:
        table.add_row(*line)
    # A name from a file is plain text, even if it looks like markup or an emoji's code.
    console = Console(markup=False, emoji=False, highlight=False, width=_CONSOLE_WIDTH)
    console.print(table)

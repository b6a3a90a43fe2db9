"""What the commands print. Text from a file is never markup, nor a code for the terminal."""

import sys
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from trimstream.core import Choice, Clustering

from .._files import Portion

_N_SHOWN = 5
_MOST_FEATURES = 60


def printable(text: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def note(text: str) -> None:
    say(f"note: {text}")


class BadRows:
    """Counts the bad rows of one file, and remembers where the first few are."""

    def __init__(self, unit: str) -> None:
        self.count, self._unit, self._reason = 0, unit, ""
        self._places: list[int] = []

    def add(self, rows: Portion) -> None:
        bad = np.flatnonzero(~rows.valid)
        if len(bad) and not self.count:
            self._reason = rows.fault(int(bad[0]))
        self._places += rows.block.lines[bad[: _N_SHOWN - len(self._places)]].tolist()
        self.count += len(bad)

    def __str__(self) -> str:
        plural, more = "s" * (self.count > 1), ", ..." * (self.count > _N_SHOWN)
        places = f"{self._unit}{plural} {', '.join(map(str, self._places))}{more}"
        first = "in the first, " * (self.count > 1)
        return f"{self.count:,} bad row{plural}, at {places} ({first}{self._reason})"


def print_clustering(
    clustering: Clustering, sparse: dict[int, dict[Hashable, float]] | None
) -> None:
    """Of `sparse` centres, only the largest features are shown."""
    if sparse is None:
        _print_centers(clustering)
    else:
        lines = [["cluster", "weight", "largest features"]]
        for label, center in sparse.items():
            largest = sorted(center, key=lambda name: -abs(center[name]))[:8]
            names = ", ".join(printable(name)[:20] for name in largest)
            lines.append([str(label), _number(clustering.weights[label]), names])
        _print_table(lines)
    print(f"outlier radius {_number(clustering.radius)}, trimmed cost {_number(clustering.cost)}")


def _print_centers(clustering: Clustering) -> None:
    """One line for each cluster; or for each feature, if those are more."""
    names = [printable(feature)[:40] for feature in clustering.features[:_MOST_FEATURES]]
    lines = [["cluster", "weight", *names]]
    for label, (weight, center) in enumerate(
        zip(clustering.weights, clustering.centers, strict=True)
    ):
        lines.append([str(label), *map(_number, [weight, *center[:_MOST_FEATURES]])])
    _print_table(list(zip(*lines, strict=True)) if len(names) > max(len(lines), 9) else lines)
    if hidden := len(clustering.features) - len(names):
        print(f"and {hidden:,} more features, which --json shows")


def print_choice(choice: Choice) -> None:
    print("Trimmed cost, by k and outlier share:")
    lines = [[str(k), *(f"{c:.3g}" for c in costs)] for k, costs in enumerate(choice.costs.T, 1)]
    _print_table([["k", *(f"{share:g}" for share in choice.outlier_fractions)], *lines])
    print(f"Suggestion: {choice}")


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e13 else f"{value:.4g}"


def _print_table(lines: Sequence[Iterable[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = (Column(name, justify="right") for name in lines[0])
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    for line in lines[1:]:
        table.add_row(*line)
    # Wide enough for any table, since rich would cut digits off to fit a narrow terminal.
    Console(markup=False, emoji=False, highlight=False, width=10**5).print(table)

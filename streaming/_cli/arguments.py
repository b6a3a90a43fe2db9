"""The commands and their options."""

import string
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import NoReturn

from .._files import add_reading_options, time_format
from .._terminal import say
from .fit import fit
from .label import label
from .saved_models import choose, export, merge
from .watch import watch

_METRICS = ("euclidean", "cosine")
_SECONDS_IN = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_USAGE_ERROR = 2  # the exit status that argparse itself gives


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Print one line, where argparse would print the whole usage too."""
        say(f"{self.prog}: error: {message} (see {self.prog} --help)")
        self.exit(_USAGE_ERROR)


def make_parser() -> ArgumentParser:
    """The parsed arguments have the chosen command's function as `run`."""
    root = _Parser("trimstream", description="k-means that outliers cannot break.")
    commands = root.add_subparsers(required=True, metavar="COMMAND")

    def add_command(run: Callable[[Namespace], None]) -> ArgumentParser:
        """The function's name is the command's, and its docstring is the command's help."""
        parser = commands.add_parser(
            run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        parser.set_defaults(run=run)
        return parser

    _add_fit_options(add_command(fit))
    _add_label_options(add_command(label))
    _add_watch_options(add_command(watch))
    _add_export_options(add_command(export))
    _add_choose_options(add_command(choose))
    _add_merge_options(add_command(merge))
    return root


def _add_fit_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a file of rows, or a folder of them; - is stdin")
    add("-k", type=int, dest="n_clusters", metavar="K", help="the number of clusters")
    add("--metric", choices=_METRICS, help="default: euclidean")
    add("--scales", choices=["auto"], help="for columns of mixed units: find a unit for each")
    add("--standardise", "--standardize", action="store_true", help="fix the units in a first pass")
    _add_learning_options(parser)
    _add_report_options(parser)


def _add_label_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL")
    add("file", metavar="FILE", help="- is standard input")
    add("-o", "--output", metavar="OUT", help=".csv, .tsv, .jsonl or .parquet")
    add("--nearest", action="store_true", help="give outliers a cluster too")
    add("--metric", choices=_METRICS, help="check that the model has this one")
    add_reading_options(parser)


def _add_watch_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="- is standard input")
    add("--only-outliers", "--outliers-only", action="store_true", help="print no other rows")
    add("--unordered", action="store_true", help="judge each row alone, and not as a next reading")
    add("--incidents", action="store_true", help="print runs of flagged rows, in place of the rows")
    add("--plot", metavar="PNG", help="draw the score and the columns most to blame")
    _add_learning_options(parser)


def _add_export_options(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("-o", "--output", required=True, metavar="OUT")


def _add_choose_options(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="fitted with about twice the likely k")
    _add_report_options(parser)


def _add_merge_options(parser: ArgumentParser) -> None:
    parser.add_argument("models", nargs="+", metavar="MODEL")
    parser.add_argument("-o", "--output", required=True, metavar="MODEL")


def _add_learning_options(parser: ArgumentParser) -> None:
    """An option that is not given is None, so that a resumed model keeps its own setting."""
    add = parser.add_argument
    add("--outliers", type=_share, dest="outlier_fraction", metavar="SHARE", help="default: 0.05")
    add("--seed", type=int, metavar="S", help="makes the result repeatable")
    add("--save", metavar="MODEL", help="write the model file")
    add("--resume", metavar="MODEL", help="go on from a saved model")
    add("--checkpoint", type=int, metavar="N", help="also save after every N rows or so")
    add("--weight", metavar="COLUMN", help="the column that holds each row's weight")
    add("--time", metavar="COLUMN", help="the column of each row's time, or several: Date,Time")
    add(
        "--time-format",
        type=time_format,
        metavar="FORM",
        help="s, ms, us, ns, excel, or a pattern such as %%d/%%m/%%Y; default: by the first rows",
    )
    add(
        "--missing",
        choices=["nan", "absent"],
        help="nan: empty cells, nulls and NA are gaps; absent: so are absent keys and columns",
    )

    half_life = partial(_rows_or_span, parse_rows=float)
    window = partial(_rows_or_span, parse_rows=int)
    how_long = "N rows; or with --time, a span such as 90s, 15m, 6h or 7d"
    add("--half-life", type=half_life, metavar="N", help=f"halve weights every {how_long}")
    add("--window", type=window, metavar="N", help=f"keep about the last {how_long}")
    add_reading_options(parser)


def _add_report_options(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--plot", metavar="PNG", help="draw a picture")


def _share(text: str) -> float:
    """Read a share that is written as 0.02 or as 2%."""
    fault = f"{text!r} is not a share below 1, such as 0.02 or 2%"
    try:
        share = float(text.removesuffix("%"))
    except ValueError:
        raise ArgumentTypeError(fault) from None
    if text.endswith("%"):
        share /= 100
    if not 0 <= share < 1:
        raise ArgumentTypeError(fault)
    return share


def _rows_or_span(text: str, parse_rows: Callable[[str], float]) -> float | timedelta:
    """Read a number with a unit as a span of time, and a bare number as a count of rows."""
    number = text.rstrip(string.ascii_lowercase)
    unit = text.removeprefix(number)
    try:
        if unit:
            return timedelta(seconds=float(number) * _SECONDS_IN[unit])
        return parse_rows(number)
    except (ValueError, KeyError, OverflowError):
        fault = f"{text!r} is neither a count of rows, nor a span such as 15m"
        raise ArgumentTypeError(fault) from None

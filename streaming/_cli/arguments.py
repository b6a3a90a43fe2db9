"""The commands and their options."""

import argparse
import re
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import Any, NoReturn

from .._files import add_reading_options
from .commands import choose, export, label, merge
from .fit import fit
from .report import say
from .watch import watch

_METRICS = ("euclidean", "cosine")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: error: {message} (see {self.prog} --help)")
        self.exit(2)


def parser() -> argparse.ArgumentParser:
    root = _Parser("trimstream", description="k-means that outliers cannot break.")
    commands = root.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[Any], None]) -> argparse.ArgumentParser:
        name, text = run.__name__, run.__doc__
        own = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        own.set_defaults(run=run)
        return own

    _add_fit_options(command(fit))

    labelling = command(label)
    labelling.add_argument("model", metavar="MODEL")
    labelling.add_argument("file", metavar="FILE", help="- is standard input")
    labelling.add_argument("-o", "--output", metavar="OUT", help=".csv, .tsv, .jsonl or .parquet")
    labelling.add_argument("--nearest", action="store_true", help="give outliers a cluster too")
    labelling.add_argument("--metric", choices=_METRICS, help="check that the model has this one")
    add_reading_options(labelling)

    _add_watch_options(command(watch))

    exporting = command(export)
    exporting.add_argument("model", metavar="MODEL")
    exporting.add_argument("-o", "--output", required=True, metavar="OUT")

    choosing = command(choose)
    choosing.add_argument("model", metavar="MODEL", help="fitted with about twice the likely k")
    _add_report_options(choosing)

    merging = command(merge)
    merging.add_argument("models", nargs="+", metavar="MODEL")
    merging.add_argument("-o", "--output", required=True, metavar="MODEL")
    return root


def _add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a file of rows, or a folder of them; - is stdin")
    add("-k", type=int, dest="n_clusters", metavar="K", help="the number of clusters")
    add("--metric", choices=_METRICS, help="default: euclidean")
    add("--standardise", "--standardize", action="store_true", help="for columns of mixed units")
    _add_learning_options(parser)
    _add_report_options(parser)


def _add_watch_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="- is standard input")
    add("--only-outliers", "--outliers-only", action="store_true", help="print no other rows")
    _add_learning_options(parser)


def _add_learning_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--outliers", type=_share, dest="outlier_fraction", metavar="SHARE", help="default: 0.05")
    add("--seed", type=int, metavar="S", help="makes the result repeatable")
    add("--save", metavar="MODEL", help="write the model file")
    add("--resume", metavar="MODEL", help="go on from a saved model")
    add("--checkpoint", type=int, metavar="N", help="also save after every N rows or so")
    add("--weight", metavar="COLUMN", help="the column that holds each row's weight")
    add("--time", metavar="COLUMN", help="the column that holds each row's time")
    span = "N rows; or with --time, a span such as 90s, 15m, 6h or 7d"
    add("--half-life", type=partial(_span, float), metavar="N", help=f"halve weights every {span}")
    add("--window", type=partial(_span, int), metavar="N", help=f"keep about the last {span}")
    add_reading_options(parser)


def _add_report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--plot", metavar="PNG", help="draw a picture")


def _share(text: str) -> float:
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = -1.0
    if not 0 <= share < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share below 1, such as 0.02 or 2%")
    return share


def _span(count: type, text: str) -> Any:
    number, unit = re.fullmatch(r"(?s)(.*?)([a-z]*)", text).groups()  # type: ignore[union-attr]
    try:
        return timedelta(seconds=float(number) * _SECONDS[unit]) if unit else count(text)
    except (ValueError, KeyError, OverflowError):
        fault = f"{text!r} is neither a count of rows, nor a span such as 15m"
        raise argparse.ArgumentTypeError(fault) from None

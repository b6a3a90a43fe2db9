"""The commands and their options."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from .._files import add_reading_options
from .commands import choose, label, merge
from .fit import fit
from .report import say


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
    add_reading_options(labelling)

    choosing = command(choose)
    choosing.add_argument("model", metavar="MODEL", help="fitted with about twice the likely k")
    _add_report_options(choosing)

    merging = command(merge)
    merging.add_argument("models", nargs="+", metavar="MODEL")
    merging.add_argument("-o", "--output", required=True, metavar="MODEL")
    return root


def _add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="CSV, TSV, JSON Lines or Parquet; - is stdin")
    add("-k", type=int, dest="n_clusters", metavar="K", help="the number of clusters")
    add("--outliers", type=_share, dest="outlier_fraction", metavar="SHARE", help="default: 0.05")
    add("--seed", type=int, metavar="S", help="makes the result repeatable")
    add("--save", metavar="MODEL", help="write the model file")
    add("--resume", metavar="MODEL", help="go on from a saved model")
    add("--checkpoint", type=int, metavar="N", help="also save after every N rows or so")
    add("--weight", metavar="COLUMN", help="the column that holds each row's weight")
    add("--half-life", type=float, metavar="N", help="halve a row's weight every N rows")
    add("--window", type=int, metavar="N", help="keep about the last N rows")
    add("--standardise", "--standardize", action="store_true", help="for columns of mixed units")
    _add_report_options(parser)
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

"""What the user can settle about how files are read, and the flags that settle it."""

import argparse
import codecs
from collections.abc import Sequence
from typing import Any, NamedTuple

_DELIMITER_NAMES = {"tab": "\t", r"\t": "\t", "space": " "}


class Options(NamedTuple):
    """What the user has settled. The rest is read off the start of the file."""

    columns: Sequence[str] = ()
    ignore: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    eager: bool = False  # whether a pipe's first row is enough to go by
    # These two spare a caller that opens a file several times from reading much of it each time.
    head_size: int | None = None  # the bytes of text to go by, if not a whole passage
    assumes_rows: bool = False  # whether to skip the proof that an Arrow file has any


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files")
    list_of_names: dict[str, Any] = {"action": "append", "default": [], "metavar": "A,B"}
    group.add_argument("--columns", **list_of_names, help="use only these columns")
    group.add_argument("--ignore", **list_of_names, help="leave out these columns")
    group.add_argument("--delimiter", type=_delimiter, help="one character, or 'tab'")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    group.add_argument("--encoding", type=_encoding, help="such as cp1251 or shift_jis")
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether a line names the columns"
    )


def reading_options(arguments: argparse.Namespace) -> Options:
    """The options that the flags of `add_reading_options` gave."""
    return Options(
        columns=arguments.columns,
        ignore=arguments.ignore,
        delimiter=arguments.delimiter,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        header=arguments.header,
    )


def _delimiter(text: str) -> str:
    delimiter = _DELIMITER_NAMES.get(text, text)
    if len(delimiter.encode()) != 1 or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError(f"{delimiter!r} is not one ASCII character, nor 'tab'")
    return delimiter


def _encoding(text: str) -> str:
    try:
        "".encode(text)  # Unlike `codecs.lookup`, this also refuses codecs such as base64.
    except LookupError:
        raise argparse.ArgumentTypeError(f"unknown encoding {text!r}") from None
    return codecs.lookup(text).name

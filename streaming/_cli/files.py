"""The files of a command: inputs with a progress bar, and outputs that are checked early."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trimstream.core._seam import new_figure, replacing, threads

from .._files import Options, Table, open_table
from .report import note

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def shown(path: str) -> str:
    return "standard input" if path == "-" else path


@contextmanager
def reading(path: str, options: Options, *, quietly: bool = False) -> Iterator[Table]:
    """An open table. Its notes are printed once it has been read, or by `print_notes`."""
    with ExitStack() as stack:
        source = sys.stdin.fileno() if path == "-" else path
        stream: Any = stack.enter_context(open(source, "rb", buffering=0, closefd=path != "-"))
        if sys.stderr.isatty() and stream.seekable() and not options.eager:
            stream = stack.enter_context(_with_progress(stream, shown(path)))
        stack.enter_context(threads(None))
        table = stack.enter_context(open_table(stream, shown(path), options))
        yield table
    if not quietly:
        print_notes(path, table)


def print_notes(path: str, table: Table) -> None:
    for text in dict.fromkeys(table.notes):
        if text not in table.told:
            note(f"{shown(path)}: {text}")
    table.told.update(table.notes)


def _with_progress(stream: Any, name: str) -> Any:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import wrap_file

    size, console = os.fstat(stream.fileno()).st_size, Console(stderr=True)
    return wrap_file(stream, size, description=escape(name), console=console, transient=True)


def check_plot(path: str | None) -> None:
    if (
        path is not None
        and _picture_format(path) not in new_figure().canvas.get_supported_filetypes()
    ):
        raise ValueError(f"cannot draw {path}: use .png, .svg, .pdf or .jpg")


def _picture_format(path: str) -> str:
    ending = Path(path).suffix[1:].lower()
    return ending if ending.isalpha() else "png"


def save_plot(figure: Figure, path: str) -> None:
    with replacing(path) as stream:
        figure.savefig(stream, format=_picture_format(path))

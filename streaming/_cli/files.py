"""The files of a command: inputs with a progress bar, and outputs that are checked early."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trimstream.core._seam import check_output, new_figure, replacing, threads

from .._files import Options, Table, open_table
from .report import note

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def shown(path: str) -> str:
    return "standard input" if path == "-" else path


@contextmanager
def reading(path: str, options: Options, *, quietly: bool = False) -> Iterator[Table]:
    """An open table. Its notes are printed once it has been read."""
    with ExitStack() as stack:
        source = sys.stdin.fileno() if path == "-" else path
        stream: Any = stack.enter_context(open(source, "rb", buffering=0, closefd=path != "-"))
        if sys.stderr.isatty() and stream.seekable():
            stream = stack.enter_context(_with_progress(stream, shown(path)))
        stack.enter_context(threads(None))
        table = stack.enter_context(open_table(stream, shown(path), options))
        yield table
    for text in [] if quietly else table.notes:
        note(f"{shown(path)}: {text}")


def _with_progress(stream: Any, name: str) -> Any:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import wrap_file

    size, console = os.fstat(stream.fileno()).st_size, Console(stderr=True)
    return wrap_file(stream, size, description=escape(name), console=console, transient=True)


def check_plot(path: str | None, inputs: Sequence[str]) -> None:
    check_output(path, inputs)
    if path is not None:
        new_figure()


def save_plot(figure: Figure, path: str) -> None:
    kind = Path(path).suffix[1:].lower()
    with replacing(path) as stream:
        figure.savefig(stream, format=kind if kind in ("svg", "pdf", "jpg", "jpeg") else "png")

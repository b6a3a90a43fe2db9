"""Opening a command's input, with a progress bar, and passing on the reader's notes."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import BinaryIO

from trimstream.core._seam import threads

from .._files import Options, Table, open_table
from .._terminal import printable
from .notes import note


def input_name(path: str) -> str:
    """What messages call this input."""
    return "standard input" if path == "-" else path


@contextmanager
def open_input(path: str, options: Options, *, quiet: bool = False) -> Iterator[Table]:
    """Open a table. Unless `quiet`, its notes are printed once it has been read."""
    name = input_name(path)
    with ExitStack() as stack:
        stream = stack.enter_context(_open_unbuffered(path))
        # An eager command writes rows as it goes, and a bar would be drawn among them.
        if sys.stderr.isatty() and stream.seekable() and not options.eager:
            stream = stack.enter_context(_with_progress_bar(stream, name))
        stack.enter_context(threads(None))  # the readers may use every core
        table = stack.enter_context(open_table(stream, name, options))
        yield table
    if not quiet:
        print_new_notes(path, table)


def print_new_notes(path: str, table: Table) -> None:
    """Print each of the table's notes that has not been printed yet."""
    for text in table.notes:
        if text not in table.told:
            note(f"{input_name(path)}: {text}")
            table.told.add(text)


def _open_unbuffered(path: str) -> BinaryIO:
    """Without a buffer, a read from a pipe returns what has come, and does not wait for more."""
    if path == "-":
        return open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)
    return open(path, "rb", buffering=0)


def _with_progress_bar(stream: BinaryIO, name: str) -> AbstractContextManager[BinaryIO]:
    # rich is imported late, so that commands with no bar start sooner.
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import wrap_file

    size = os.fstat(stream.fileno()).st_size
    console = Console(stderr=True)
    description = escape(printable(name))
    return wrap_file(stream, size, description=description, console=console, transient=True)

"""The `trimstream` command."""

import os
import signal
import sys
from collections.abc import Sequence

from .._signals import handling, quitting_on_interrupt, unwind


def main(argv: Sequence[str] | None = None) -> int:
    with quitting_on_interrupt():
        from .arguments import parser
        from .report import say

    try:
        arguments = parser().parse_args(argv)
        with handling(unwind, signal.SIGTERM):
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        say("trimstream: interrupted")
        return 130
    except (OSError, ValueError, ImportError, MemoryError) as error:
        named = isinstance(error, OSError) and error.filename is not None
        cause = f"{error.filename}: {error.strerror}" if named else str(error)  # type: ignore[union-attr]
        say(f"trimstream: error: {cause or type(error).__name__}")
        return 1
    return 0

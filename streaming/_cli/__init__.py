"""The `trimstream` command.

`arguments` defines the options, and hands them to one of the commands in `fit`, `label`, `watch`
and `saved_models`. The other modules hold what those commands share.
"""

import os
import signal
import sys
from collections.abc import Sequence

from .._signals import INTERRUPTED, handling, quitting_on_interrupt, unwind
from .._terminal import say

_BROKEN_PIPE = 141  # the status that a shell reports for a death by SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # These imports are slow, so Ctrl-C may well come during them.
    with quitting_on_interrupt():
        from .arguments import make_parser
        from .notes import warnings_as_notes

    try:
        arguments = make_parser().parse_args(argv)
        with handling(unwind, signal.SIGTERM), warnings_as_notes():
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _discard_output()
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        say("trimstream: interrupted")
        return INTERRUPTED
    except (OSError, ValueError, ImportError, MemoryError) as error:
        say(f"trimstream: error: {_cause_of(error)}")
        return 1
    return 0


def _discard_output() -> None:
    """Python flushes standard output as it exits, which on a broken pipe would fail again."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, sys.stdout.fileno())


def _cause_of(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__

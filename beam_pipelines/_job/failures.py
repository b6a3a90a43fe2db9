"""A failed job is reported in one line, whichever runner it failed on.

A runner with workers of its own hands on their errors as text, with a traceback inside, and logs
that text several times. `python -X dev` shows it all.
"""

import logging
import re
import sys
import threading
from typing import Any, TextIO, cast

import grpc

_TRACEBACK_START = "Traceback (most recent call last):"
# Our own errors have these types, and their messages need no type before them.
_PLAIN_TYPE = re.compile(r"^(ValueError|OSError|RuntimeError): ")
# The messages of these say little without it.
_NEED_THEIR_TYPE = (ArithmeticError, AttributeError, LookupError, MemoryError, TypeError)
_STEP_NAME = re.compile(r" \[while running '.*'\]$")


def hide_runners_reports() -> None:
    """Keep them off standard error until the process ends, as some come after the job has."""
    if sys.flags.dev_mode:
        return
    sys.stderr = cast(TextIO, _WithoutTracebacks(sys.stderr))
    threading.excepthook = _report_unless_disconnected
    logging.basicConfig()  # as Beam will, but the filter needs the handler now
    for handler in logging.root.handlers:
        handler.addFilter(_reports_no_failure)
    # As Python exits, this one warns that it stops the job server that it started.
    logging.getLogger("apache_beam.utils.subprocess_server").setLevel(logging.ERROR)


class _WithoutTracebacks:
    """Beam's workers also print their tracebacks, and they may be threads of this process."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._dropped_last = False

    def write(self, text: str) -> int:
        ends_a_traceback = self._dropped_last and text == "\n"  # `print` writes that apart
        self._dropped_last = text.startswith(_TRACEBACK_START)
        if not self._dropped_last and not ends_a_traceback:
            self._stream.write(text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _report_unless_disconnected(death: threading.ExceptHookArgs) -> None:
    """A worker's threads lose their connections when the job server stops."""
    if not isinstance(death.exc_value, grpc.RpcError):
        threading.__excepthook__(death)


def _reports_no_failure(record: logging.LogRecord) -> bool:
    if record.name == "PrismRunner" and record.levelno >= logging.ERROR:
        return False
    return not record.exc_info and _TRACEBACK_START not in record.getMessage()


def cause_of(error: Exception) -> str:
    """One line, without the frames and the wrappers of the runner."""
    if isinstance(error, grpc.FutureTimeoutError):
        return "the job server does not answer: see --job_endpoint"
    text = str(error)
    if isinstance(error, grpc.Call):  # the job server refused the job, or went away
        text = error.details()
    if _TRACEBACK_START in text:
        _, _, last_traceback = text.rpartition(_TRACEBACK_START)
        line = next(iter(_outside_frames(last_traceback)), "")
    else:
        line = " ".join(_outside_frames(text))
        if isinstance(error, _NEED_THEIR_TYPE):
            line = f"{type(error).__name__}: {line}".removesuffix(": ")
    return _STEP_NAME.sub("", _PLAIN_TYPE.sub("", line)) or type(error).__name__


def _outside_frames(text: str) -> list[str]:
    """The lines that are not indented, as the frames of a stack are in Python and in Java."""
    return [line for line in text.splitlines() if line and not line[0].isspace()]

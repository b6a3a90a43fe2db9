"""What a command does on Ctrl-C and SIGTERM."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

_SIGNAL_STATUS = 128  # a shell reports a death by signal as this, plus the signal's number
INTERRUPTED = _SIGNAL_STATUS + signal.SIGINT


@contextmanager
def handling(handler: Callable[[int, Any], Any], *numbers: int) -> Iterator[None]:
    """These signals go to `handler` for a while. Only the main thread can arrange that."""
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        earlier = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier_handler in earlier.items():
            signal.signal(number, earlier_handler)


def quitting_on_interrupt() -> AbstractContextManager[None]:
    """For imports, which may swallow a `KeyboardInterrupt`, or turn it into another error."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return nullcontext()
    return handling(lambda *_: os._exit(INTERRUPTED), signal.SIGINT)


def unwind(number: int, _: Any = None) -> None:
    """End by an exception, so that drafts of files are removed."""
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    raise SystemExit(_SIGNAL_STATUS + number)

"""What a command does on Ctrl-C and SIGTERM."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any


@contextmanager
def handling(handler: Callable[[int, Any], Any], *numbers: int) -> Iterator[None]:
    """These signals go to `handler` for a while. Only the main thread can arrange that."""
    main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield
    finally:
        for number, own in earlier.items():
            signal.signal(number, own)


def quitting_on_interrupt() -> AbstractContextManager[None]:
    """For imports, which may swallow a `KeyboardInterrupt`, or turn it into another error."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return handling(lambda *_: os._exit(130), *[signal.SIGINT] * usual)


def unwind(number: int, _: Any = None) -> None:
    """End by an exception, so that drafts of files are removed."""
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

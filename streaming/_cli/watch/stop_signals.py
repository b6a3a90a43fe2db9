"""Ctrl-C and SIGTERM, put off until a step is whole."""

from typing import Any

from ..._signals import unwind


class StopSignals:
    """Ends the command on a signal: at once, or if signals are held, when they are released."""

    def __init__(self) -> None:
        self._held = False
        self._received: int | None = None

    def receive(self, number: int, _frame: Any = None) -> None:
        self._received = number
        if not self._held:
            self.hold()  # a second signal must not cut the saving short
            unwind(number)

    def hold(self) -> None:
        self._held = True

    def release(self) -> None:
        self._held = False
        if self._received is not None:
            self.receive(self._received)

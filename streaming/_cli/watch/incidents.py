"""Runs of flagged rows, with nearby runs joined."""

from __future__ import annotations

from typing import NamedTuple

from .step import Flag

# An incident is over after this many rows in succession that are not flagged. With fewer, a fault
# that flickers is reported many times. With more, separate faults join, and the end is told later.
CALM_ROWS = 10


class Incident(NamedTuple):
    first: Flag
    last: Flag
    peak: Flag
    n_flags: int

    @classmethod
    def starting(cls, flag: Flag) -> Incident:
        return cls(first=flag, last=flag, peak=flag, n_flags=1)

    @property
    def id(self) -> int:
        """It stays the same as the incident grows, and when the detector is resumed."""
        return self.first.number

    def including(self, flag: Flag) -> Incident:
        peak = flag if flag.score > self.peak.score else self.peak
        return Incident(self.first, flag, peak, self.n_flags + 1)


class Incidents:
    """Makes incidents of flags. Only the rows' numbers count, and not when they arrived."""

    def __init__(self, ongoing: Incident | None) -> None:
        self.ongoing = ongoing

    def add(self, flags: list[Flag], last_number: int) -> list[Incident]:
        """Take the flags among the rows up to this number. Returns the incidents that are over."""
        closed = []
        for flag in flags:
            closed += self._close_if_calm(flag.number - 1)
            if self.ongoing is None:
                self.ongoing = Incident.starting(flag)
            else:
                self.ongoing = self.ongoing.including(flag)
        return closed + self._close_if_calm(last_number)

    def _close_if_calm(self, last_number: int) -> list[Incident]:
        incident = self.ongoing
        if incident is None or last_number - incident.last.number < CALM_ROWS:
            return []
        self.ongoing = None
        return [incident]

"""The note for a detector that flags far more than its share."""

from collections import Counter, deque

from trimstream.core._seam import LiveDetector, quoted

from ..notes import note
from .step import Flag

# The rate is judged by this many of the latest flags. With half as many, one lasting fault would
# be a flood for an ordered detector. With more, a wrong setting would be named later.
_N_FLAGS = 200
# A flood is this many times the share. A sound detector may come to twice it.
_TIMES_THE_SHARE = 4
# After a note, the next waits this many rows, and twice as long each time.
_FIRST_PAUSE = 10_000


class Flood:
    def __init__(self, detector: LiveDetector, n_before: int) -> None:
        self._detector = detector
        self._share = detector.parameters.outlier_fraction
        self._latest: deque[Flag] = deque(maxlen=_N_FLAGS)
        self._quiet_until = n_before
        self._pause = _FIRST_PAUSE

    def add(self, flags: list[Flag]) -> None:
        for flag in flags:
            self._latest.append(flag)
            if len(self._latest) < _N_FLAGS or flag.number < self._quiet_until:
                continue
            n_rows = flag.number - self._latest[0].number + 1
            if _N_FLAGS / n_rows >= _TIMES_THE_SHARE * self._share:
                self._note(n_rows)
                self._quiet_until = flag.number + self._pause
                self._pause *= 2

    def _note(self, n_rows: int) -> None:
        [(culprit, _)] = Counter(flag.blame for flag in self._latest).most_common(1)
        note(
            f"{_N_FLAGS} of the last {n_rows:,} rows were flagged, far more than the share "
            f"of {self._share * 100:g}%, most often for {quoted(culprit)}; unless that is a "
            f"lasting fault, try {', or '.join(self._remedies())}"
        )

    def _remedies(self) -> list[str]:
        remedies = []
        if not self._detector.parameters.ordered:
            remedies.append("a new detector without --unordered if the rows are readings in turn")
        if self._detector.settings.forgets:
            remedies.append("another --half-life or --window, which holds several hundred rows")
        else:
            remedies.append("--half-life 500 if the readings drift")
        remedies.append("--ignore for a column that is a counter or an id")
        return remedies

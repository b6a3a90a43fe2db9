"""The anomaly detector that needs no k and no scales."""

from __future__ import annotations

from datetime import timedelta
from typing import Any

from river import base

from trimstream.core._seam import (
    N_CLUSTERS,
    Document,
    Effort,
    Scorer,
    Settings,
    Summariser,
    scorer_document,
    scorer_from,
    survey,
)

from ._learner import Learner
from ._publishing import Publisher


class ScorePublisher(Publisher):
    judge: Scorer

    def __init__(self, summariser: Summariser, saved: Document | None = None) -> None:
        super().__init__(summariser, saved)
        saved = saved or {}
        self.judge = scorer_from(saved.get("scorer"), summariser)
        self._surveyed_at = int(saved.get("surveyed_at", 0))  # the summary's clock

    def document(self) -> Document:
        own = {"scorer": scorer_document(self.judge), "surveyed_at": self._surveyed_at}
        return own | super().document()

    def _publish(self, effort: Effort) -> None:
        """After a quiet spell the last scorer stays, until there are rows enough for a new one."""
        clock = self.summariser.state.clock
        if scorer := survey(self.summariser, clock - self._surveyed_at):
            self.judge, self._surveyed_at = scorer, clock
        elif self.judge.landscape is None:
            self.judge = scorer_from(None, self.summariser)  # for the features that are new

    def _lag(self, forgets: bool) -> float:
        """Scores change slowly as rows add up, unless the stream drifts."""
        return 0.2 if forgets else 1.0


class OutlierDetector(Learner, base.AnomalyDetector):
    """Scores how odd each row is, in one pass and in bounded memory. Above 1 is an outlier.

    It finds each column's unit, and clusters the rows finely. A row scores high if it is far from
    the nearest fifth of the rows, or far out for the spread of every cluster. The first 20 rows or
    so score 0.

    Parameters
    ----------
    outlier_fraction
        About this share of the ordinary rows score above 1.
    half_life
        Halve a row's weight every this many rows, or after this `timedelta`.
    window
        Keep the last `window` rows, or this `timedelta`, and at most an eighth as much again.
    seed
        Makes every result repeatable.
    on_invalid
        "raise" for a `ValueError` on a bad row. "skip" to count it in `n_skipped` instead of
        learning it, and to give it the score 0.
    n_threads
        The default is one for each core. It never changes a result.

    Examples
    --------
    >>> detector = OutlierDetector(seed=0)
    >>> for minute in range(500):
    ...     detector.learn_one({"volts": 230 + minute % 7, "amps": 0.01 * (minute % 5)})
    >>> odd = {"volts": 233, "amps": 0.5}
    >>> detector.score_one(odd) > 1, next(iter(detector.explain_one(odd)))
    (True, 'amps')

    """

    __module__ = "trimstream.streaming"  # for pickles to name
    _KIND, _PUBLISHER, _FIXED = "detector", ScorePublisher, ("half_life", "window")

    outlier_fraction: float
    half_life: float | timedelta | None
    window: int | timedelta | None

    def __init__(
        self,
        outlier_fraction: float = 0.05,
        half_life: float | timedelta | None = None,
        window: int | timedelta | None = None,
        seed: int | None = None,
        *,
        on_invalid: str = "raise",
        n_threads: int | None = None,
    ) -> None:
        memory = {"half_life": half_life, "window": window}
        own = {"seed": seed, "on_invalid": on_invalid, "n_threads": n_threads}
        self._start(outlier_fraction=outlier_fraction, **memory, **own)

    @staticmethod
    def _settings(parameters: dict[str, Any]) -> Settings:
        share = parameters["outlier_fraction"]
        memory = parameters["half_life"], parameters["window"]
        return Settings.checked(N_CLUSTERS, share, None, *memory).for_detection()

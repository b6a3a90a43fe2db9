"""The anomaly detector that needs no k and no scales."""

from __future__ import annotations

from collections.abc import Hashable
from datetime import timedelta
from typing import Any

from river import base

from trimstream.core._seam import LiveDetector

from .base import Face, shaped_like


class OutlierDetector(Face, base.AnomalyDetector):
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
    missing
        "nan" takes NaN and None as gaps, and "absent" takes an absent key as one too. A row with
        gaps is learned and judged by the values that it has.
    time
        The key or column that holds each row's time. It is no feature.
    ordered
        Take the rows as one thing's readings, in turn. Each is then judged in the context of those
        before it, and the threshold follows the scores that rows got on arrival.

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
    _LIVE_KIND = LiveDetector
    _live: LiveDetector

    outlier_fraction: float
    half_life: float | timedelta | None
    window: int | timedelta | None
    seed: int | None
    on_invalid: str
    n_threads: int | None
    ordered: bool = False  # this default serves the pickles of earlier format versions

    def __init__(
        self,
        outlier_fraction: float = 0.05,
        half_life: float | timedelta | None = None,
        window: int | timedelta | None = None,
        seed: int | None = None,
        *,
        on_invalid: str = "raise",
        n_threads: int | None = None,
        missing: str | None = None,
        time: Hashable | None = None,
        ordered: bool = False,
    ) -> None:
        self._start(
            outlier_fraction=outlier_fraction,
            half_life=half_life,
            window=window,
            seed=seed,
            on_invalid=on_invalid,
            n_threads=n_threads,
            missing=missing,
            time=time,
            ordered=ordered,
        )

    @property
    def _mutable_attributes(self) -> set[str]:
        return {*super()._mutable_attributes, "ordered"}

    def score_many(self, X: Any) -> Any:
        """The score of each row: an array for an array, and a series for a data frame.

        An ordered detector takes the rows as those that come next, and scores each as if it had
        learned the ones before it. It does not change.
        """
        batch, scores = self._live.score_many(X)
        return shaped_like(batch, scores, "score")

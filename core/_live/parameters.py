"""What a user sets on a live model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Any

from .._summary.settings import Settings
from .._summary.summariser import Summariser


@dataclass(frozen=True)
class Parameters:
    """As they were given. `RobustKMeans` says what each means; a detector has only some."""

    n_clusters: int = 5
    outlier_fraction: float = 0.05
    half_life: float | timedelta | None = None
    window: int | timedelta | None = None
    seed: int | None = None
    size: int | None = None
    scales: Mapping[Any, float] | str | None = None
    on_invalid: str = "raise"
    n_threads: int | None = None
    metric: str = "euclidean"
    init: Any = None
    missing: str | None = None
    time: Hashable | None = None
    ordered: bool = False

    def __post_init__(self) -> None:
        if self.on_invalid not in ("raise", "skip"):
            raise ValueError(f"on_invalid must be 'raise' or 'skip', not {self.on_invalid!r}")
        if self.ordered not in (True, False):
            raise ValueError(f"ordered must be True or False, not {self.ordered!r}")
        if isinstance(self.time, bool | timedelta) or not isinstance(self.time, Hashable):
            raise ValueError(f"time must name the key that has a row's time, not be {self.time!r}")

    @classmethod
    def among(cls, attributes: Mapping[str, Any]) -> Parameters:
        """Those of the attributes that are parameters."""
        names = (field.name for field in fields(cls))
        return cls(**{name: attributes[name] for name in names if name in attributes})

    @classmethod
    def behind(cls, summariser: Summariser, seed: int | None, on_invalid: str) -> Parameters:
        """Those that would have made this summariser."""
        arguments = summariser.state.settings.arguments()
        if summariser.features.scale_of:
            arguments["scales"] = dict(summariser.features.scale_of)
        return cls(**arguments, seed=seed, on_invalid=on_invalid, n_threads=summariser.n_threads)

    def settings(self) -> Settings:
        return Settings.checked(
            n_clusters=self.n_clusters,
            outlier_fraction=self.outlier_fraction,
            size=self.size,
            half_life=self.half_life,
            window=self.window,
            metric=self.metric,
            scales=self.scales,
            missing=self.missing,
        )

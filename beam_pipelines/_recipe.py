"""The user's parameters, as they travel to every worker."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from trimstream.core._seam import Accumulator, LiveClusterer, LiveDetector, LiveModel, Names

from ._elements import Shape

Scales = Mapping[Any, float] | str | None


class Recipe(NamedTuple):
    """How every worker sets up its summaries. `FitClusters` describes the fields."""

    n_clusters: int
    outlier_fraction: float
    size: int | None
    seed: int | None
    n_threads: int | None
    features: Names | None
    metric: str = "euclidean"
    detector: bool = False  # whether the summaries are a detector's, which needs no `n_clusters`
    # Pickles hold the fields by position, so new ones go last.
    scales: Scales = None
    missing: str | None = None

    @property
    def model_kind(self) -> type[LiveModel]:
        """The kind of model that can go on from the summaries."""
        return LiveDetector if self.detector else LiveClusterer

    def check(self) -> None:
        """Raise for a bad parameter while the pipeline is built, and not later on a worker."""
        self.new_accumulator()

    def new_accumulator(self) -> Accumulator:
        """One with no rows, which already has any `features` in their order."""
        accumulator = Accumulator.for_model(
            self.model_kind,
            n_clusters=self.n_clusters,
            outlier_fraction=self.outlier_fraction,
            size=self.size,
            seed=self.seed,
            n_threads=self.n_threads,
            metric=self.metric,
            scales=self.scales,
            missing=self.missing,
        )
        if self.features is not None:
            accumulator.include(self.features)
        return accumulator

    def held_shape(self, shape: Shape) -> Shape:
        """The shape that an element is summarised under.

        If an absent column is a gap, tables may differ in their columns as dicts do in their keys.
        """
        if self.missing == "absent" and isinstance(shape, frozenset):
            return None
        return shape

    def display_data(self) -> dict[str, Any]:
        """The parameters, for a runner to show beside a step."""
        shown = {name: str(value) for name, value in self._asdict().items()}
        if not self.detector:  # the public transforms have no such parameter
            del shown["detector"]
        return shown


def own_copy(scales: Scales) -> Scales:
    """A plain dict for any mapping, so that it pickles, and later changes do not reach it."""
    return dict(scales) if isinstance(scales, Mapping) else scales

"""Centres in the shape that river gives them: `{label: {feature: value}}`."""

from collections.abc import Hashable

from .result import Clustering, kernel_form

Centers = dict[int, dict[Hashable, float]]


class SparseCenter(dict[Hashable, float]):
    """A centre's features that are not 0."""

    __module__ = "trimstream.core"  # for pickles to name

    def __missing__(self, feature: Hashable) -> float:
        return 0.0


def as_dicts(clustering: Clustering) -> Centers:
    features, centers = kernel_form(clustering)
    if not features.sparse:
        return {
            label: dict(zip(features.names, center, strict=True))
            for label, center in enumerate(centers.tolist())
        }
    dicts: Centers = {label: SparseCenter() for label in range(len(centers))}
    labels = centers.owners.tolist()
    columns = centers.columns.tolist()
    for label, column, value in zip(labels, columns, centers.values.tolist(), strict=True):
        dicts[label][features.names[column]] = value
    return dicts

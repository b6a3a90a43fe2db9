"""The scikit-learn estimator: a thin shell around the river model."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Self

from trimstream.core import trimmed_cost
from trimstream.core._seam import distances_to

from ._river.robust_kmeans import RobustKMeans

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.preprocessing import normalize
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "TrimmedKMeans needs scikit-learn: install trimstream's extra 'sklearn'"
    ) from error

_N_SEEDS = 2**31 - 1  # as many as a `RandomState` draws from on any platform
_FOLLOWED = ("n_clusters", "outlier_fraction", "metric")  # `set_params` between two partial fits


class TrimmedKMeans(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """k-means that leaves out the farthest share of the rows, and labels them -1.

    Parameters
    ----------
    n_clusters : int, default=8
    outlier_fraction : float, default=0.05
        The share of the weight to leave out.
    metric : {"euclidean", "cosine"}, default="euclidean"
    init : array of shape (n_clusters, n_features), default=None
        Centres to start from. Label i stays with centre i.
    random_state : int, RandomState instance or None, default=None

    Attributes
    ----------
    cluster_centers_ : array of shape (n_clusters, n_features)
        A CSR array past 10,000 features. With fewer distinct rows there are fewer centres.
    labels_ : array of shape (n_samples,)
        For the rows of the last `fit` or `partial_fit`.
    inertia_ : float
        The trimmed cost of all the rows so far. It is an estimate once they outgrow the summary.

    Examples
    --------
    >>> TrimmedKMeans(1, outlier_fraction=0.25).fit([[0.0], [2.0], [4.0], [500.0]]).labels_.tolist()
    [0, 0, 0, -1]
    """

    __module__ = "trimstream.streaming"  # for pickles to name

    def __init__(
        self,
        n_clusters: int = 8,
        outlier_fraction: float = 0.05,
        metric: str = "euclidean",
        init: Any = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.outlier_fraction = outlier_fraction
        self.metric = metric
        self.init = init
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster these rows, and forget any earlier ones."""
        model = self._new_model()
        X = self._checked(X, reset=True)
        model.learn_many(X, sample_weight)
        model.refresh()
        return self._fitted(model, X)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add these rows to the earlier ones. A cluster keeps its label."""
        is_first = not hasattr(self, "_model")
        model = self._new_model() if is_first else self._model
        X = self._checked(X, reset=is_first)
        model.mutate({name: getattr(self, name) for name in _FOLLOWED})
        model.learn_many(X, sample_weight)
        return self._fitted(model, X)

    def predict(self, X: Any, *, nearest: bool = False) -> Any:
        """The label of the nearest centre; -1 for an outlier, unless `nearest` is set."""
        X = self._checked(X)
        return self._model.predict_many(X, nearest=nearest)

    def transform(self, X: Any) -> Any:
        """The distance from each row to each centre; under "cosine", once it has length 1."""
        return distances_to(self._as_clustered(X), self.cluster_centers_)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the trimmed cost of these rows."""
        X = self._as_clustered(X)
        return -trimmed_cost(X, self.cluster_centers_, self.outlier_fraction, sample_weight)

    def _new_model(self) -> RobustKMeans:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(_N_SEEDS)
        return RobustKMeans(
            n_clusters=self.n_clusters,
            outlier_fraction=self.outlier_fraction,
            seed=int(seed),
            metric=self.metric,
            init=self.init,
        )

    def _checked(self, X: Any, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self, "cluster_centers_")
        return validate_data(self, X, reset=reset, accept_sparse="csr")

    def _as_clustered(self, X: Any) -> Any:
        X = self._checked(X)
        return normalize(X) if self._model.metric == "cosine" else X

    def _fitted(self, model: RobustKMeans, X: Any) -> Self:
        clustering = model.clustering
        if not len(clustering.weights):
            raise ValueError("nothing to cluster: every sample weight is zero, or every row is")
        self._model = model
        self._n_features_out = len(clustering.weights)
        self.cluster_centers_ = clustering.centers.copy()
        self.inertia_ = clustering.cost
        self.labels_ = model.predict_many(X)
        return self

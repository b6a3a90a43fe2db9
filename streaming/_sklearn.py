"""The scikit-learn estimator: a thin shell around the river model."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta
from functools import cache
from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.sparse

from trimstream.core import Clustering
from trimstream.core._seam import (
    Batch,
    as_frame,
    cores,
    cost_of_rows,
    distances_to_centers,
    listed,
    mismatch,
    with_centers,
    with_threads,
)

from ._river.robust_kmeans import RobustKMeans

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
    from threadpoolctl import ThreadpoolController
except ImportError as error:
    raise ImportError(
        "TrimmedKMeans needs scikit-learn: install trimstream's extra 'sklearn'"
    ) from error

_N_SEEDS = 2**31 - 1  # as many as a `RandomState` draws from on any platform
# The model has these parameters too. After a `set_params` between two partial fits, it follows
# the change or refuses it.
_FOLLOWED = ("n_clusters", "outlier_fraction", "metric", "scales", "missing", "half_life")
_HAS_NAN = "Input X contains NaN"  # how scikit-learn's error begins


class TrimmedKMeans(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """k-means that leaves out the farthest share of the rows, and labels them -1.

    Parameters
    ----------
    n_clusters : int, default=8
    outlier_fraction : float, default=0.05
        The share of the weight to leave out.
    metric : {"euclidean", "cosine"}, default="euclidean"
    init : array or frame of shape (n_clusters, n_features), default=None
        Centres to start from. Label i stays with centre i.
    random_state : int, RandomState instance or None, default=None
    scales : "auto" or dict, default=None
        "auto" measures each column in a robust unit. A dict gives units by a frame's column names,
        or by an array's positions. Centres are still given in the original units.
    missing : "nan" or None, default=None
        "nan" takes NaN as a gap. A row is then learned and measured by the values that it has.
    half_life : float, default=None
        Halve a row's weight every this many rows.
    n_threads : int, default=None
        The default is one for each core, within the limit of `threadpoolctl` or of joblib.

    Attributes
    ----------
    cluster_centers_ : array of shape (n_clusters, n_features)
        A CSR array past 10,000 features. With fewer distinct rows there are fewer centres. If it
        is assigned or edited, every method follows it.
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
        *,
        scales: Mapping[Any, float] | str | None = None,
        missing: str | None = None,
        half_life: float | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.outlier_fraction = outlier_fraction
        self.metric = metric
        self.init = init
        self.random_state = random_state
        self.scales = scales
        self.missing = missing
        self.half_life = half_life
        self.n_threads = n_threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing is not None
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release gets the defaults for what it lacks."""
        super().__setstate__(TrimmedKMeans().get_params() | state)
        if "_model" in state and "_solved" not in state:
            self._solved = self._model.clustering
            self._names: tuple[str, ...] = ()

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster these rows, and forget any earlier ones."""
        X = self._checked(X, reset=True)
        names = self._names_of(X)
        model = self._new_model(names)
        model.learn_many(Batch.fitting(X, names), sample_weight)
        model.refresh()
        return self._fitted(model, names, X)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add these rows to the earlier ones. A cluster keeps its label."""
        if hasattr(self, "_model"):
            X = self._checked(X)
            names = self._names
            model = self._updated_model()
        else:
            X = self._checked(X, reset=True)
            names = self._names_of(X)
            model = self._new_model(names)
        model.learn_many(Batch.fitting(X, names), sample_weight)
        return self._fitted(model, names, X)

    def predict(self, X: Any, *, nearest: bool = False) -> Any:
        """The label of the nearest centre; -1 for an outlier, unless `nearest` is set."""
        X = self._checked(X)
        return self._clustering(self._allowed_threads()).predict(X, nearest=nearest)

    def transform(self, X: Any) -> Any:
        """The distance from each row to each centre, in the model's units.

        A gap adds nothing to it. Under "cosine", a row is first brought to length 1.
        """
        X = self._checked(X)
        return distances_to_centers(self._clustering(self._allowed_threads()), X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the trimmed cost of these rows, by the distances of `transform`."""
        X = self._checked(X)
        clustering = self._clustering(self._allowed_threads())
        return -cost_of_rows(clustering, X, self.outlier_fraction, sample_weight)

    @property
    def clustering_(self) -> Clustering:
        """The `Clustering` that `predict` uses. It is small, and holds no raw row."""
        check_is_fitted(self, "cluster_centers_")
        return self._clustering(self.n_threads)

    @property
    def _n_features_out(self) -> int:
        return len(self.clustering_.weights)

    # The rows

    def _checked(self, X: Any, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self, "cluster_centers_")
        finite = True if self.missing is None else "allow-nan"
        try:
            return validate_data(
                self, X, reset=reset, accept_sparse="csr", ensure_all_finite=finite
            )
        except ValueError as error:
            if not str(error).startswith(_HAS_NAN):
                raise
            # scikit-learn's own message says that this estimator cannot take gaps.
            raise ValueError(f"{_HAS_NAN}; missing='nan' would take it as a gap") from None

    def _names_of(self, X: Any) -> tuple[str, ...]:
        """The names of the first rows' columns, or none if columns are to go by position."""
        names = tuple(getattr(self, "feature_names_in_", ()))
        # A wide sparse matrix keeps only the columns in use, and finds them again by position.
        if scipy.sparse.issparse(X) or len(set(names)) < len(names):
            return ()
        return names

    # The model

    def _new_model(self, names: tuple[str, ...]) -> RobustKMeans:
        if isinstance(self.half_life, timedelta):
            raise ValueError("half_life must be a number of rows: RobustKMeans forgets by time")
        self._check_scales(names)
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(_N_SEEDS)
        return RobustKMeans(
            **{name: getattr(self, name) for name in _FOLLOWED},
            seed=int(seed),
            init=_in_order_of(names, self.init),
            n_threads=self._allowed_threads(),
        )

    def _check_scales(self, names: tuple[str, ...]) -> None:
        """The columns are fixed, so a unit for any other would never be used."""
        if not isinstance(self.scales, Mapping):
            return
        columns = set(names) or range(self.n_features_in_)
        if unknown := [name for name in self.scales if name not in columns]:
            raise ValueError(
                f"scales names {listed(unknown)}, but the columns are "
                f"{listed(names or range(self.n_features_in_))}"
            )

    def _updated_model(self) -> RobustKMeans:
        """The model, with the parameters and the centres that the estimator has now."""
        changes = {name: getattr(self, name) for name in _FOLLOWED}
        if self._centers_were_changed():
            centers = self.clustering_.centers
            if centers.shape[0] != self.n_clusters:
                raise ValueError(
                    f"cluster_centers_ has {centers.shape[0]} centres, "
                    f"but n_clusters is {self.n_clusters}"
                )
            changes["init"] = centers
        elif self.n_clusters != self._model.n_clusters:
            changes["init"] = None  # any earlier centres to start from were for the old k
        self._model.mutate(changes | {"n_threads": self._allowed_threads()})
        return self._model

    def _fitted(self, model: RobustKMeans, names: tuple[str, ...], X: Any) -> Self:
        clustering = model.clustering
        if not len(clustering.weights):
            raise ValueError("nothing to cluster: every sample weight is zero, or every row is")
        self._model = model
        self._names = names
        self._solved = clustering
        self.cluster_centers_ = clustering.centers.copy()
        self.inertia_ = clustering.cost
        self.labels_ = clustering.predict(X)
        return self

    # The clustering

    def _clustering(self, n_threads: int | None) -> Clustering:
        """That of the last solve, around the centres that `cluster_centers_` has now."""
        clustering = with_threads(self._solved, n_threads)
        if not self._centers_were_changed():
            return clustering
        try:
            return with_centers(clustering, self.cluster_centers_)
        except ValueError as error:
            raise ValueError(f"cluster_centers_: {error}") from None

    def _centers_were_changed(self) -> bool:
        """An edit in place leaves no other trace, so the values are compared at every call."""
        centers = self.cluster_centers_
        solved = self._solved.centers
        if type(centers) is not type(solved) or centers.shape != solved.shape:
            return True
        if scipy.sparse.issparse(solved):
            return bool((centers != solved).nnz)
        return not np.array_equal(centers, solved)

    def _allowed_threads(self) -> int:
        """Like `KMeans`, it keeps to OpenMP's limit, which `threadpoolctl` and joblib both set."""
        if self.n_threads is not None:
            return self.n_threads
        limits = [library["num_threads"] for library in _openmp().info()]
        return int(min([cores(), *limits]))


@cache
def _openmp() -> ThreadpoolController:
    """Finding the libraries is slow, and scikit-learn has loaded its own by now."""
    return ThreadpoolController().select(user_api="openmp")


def _in_order_of(names: tuple[str, ...], init: Any) -> Any:
    """A frame of centres as an array. Its columns go by name if it has any of `names`."""
    frame = as_frame(init)
    if frame is None:
        return init
    if not set(names).isdisjoint(frame.columns):
        if set(names) != set(frame.columns):
            raise ValueError(f"init: {mismatch(names, frame.columns)}")
        frame = frame.select(names)
    return frame.to_numpy()

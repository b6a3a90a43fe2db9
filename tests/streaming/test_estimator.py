import pickle
import subprocess
import sys
from datetime import timedelta
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import IncrementalPCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import HashingVectorizer
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_limits

from tests import naive
from tests.helpers import bags, blobs
from trimstream.core._kernels import threads
from trimstream.streaming import TrimmedKMeans

_SEEDING = "weights and repeats draw different seeds, as in scikit-learn's KMeans"
EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": _SEEDING,
    "check_sample_weight_equivalence_on_sparse_data": _SEEDING,
}
ALL_OPTIONS = {"scales": "auto", "missing": "nan", "half_life": 1e4, "n_threads": 2}
ESTIMATORS = [TrimmedKMeans(3), TrimmedKMeans(3, **ALL_OPTIONS), TrimmedKMeans(3, scales={0: 2.0})]
RELEASED_PICKLE = Path(__file__).parents[1] / "fixtures/v2/estimator.pickle"
FRAME = pd.DataFrame(blobs(900) * [1, 1000], columns=["volts", "grams"])


def with_gaps(rows):
    """A fifth of the rows lack one value."""
    rows = np.array(rows)
    places = np.arange(0, len(rows), 5)
    rows[places, places % rows.shape[1]] = np.nan
    return rows


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=lambda _: EXPECTED_FAILURES)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_its_attributes_agree_with_its_methods():
    rows = blobs(1000)
    found = TrimmedKMeans(3, random_state=0).fit(rows)
    assert_array_equal(found.labels_, found.predict(rows))
    assert (found.labels_ == -1).sum() == 50
    assert found.score(rows) == pytest.approx(-found.inertia_)
    assert_allclose(found.transform(rows) ** 2, naive.pairwise(rows, found.cluster_centers_))


def test_partial_fit_labels_its_batch_and_keeps_the_labels():
    model, probes = TrimmedKMeans(3, random_state=0), [[0, 0], [20, 20], [40, 40]]
    first = model.partial_fit(blobs(300)).predict(probes)
    assert len(model.partial_fit(blobs(70, seed=1), sample_weight=np.full(70, 2)).labels_) == 70
    assert_array_equal(model.predict(probes), first)


def test_in_a_pipeline_and_a_grid_search_on_hashed_texts():
    rows, topics = bags(600)
    texts = [" ".join(word.replace("/", "x") for word in x) for x in rows]
    pipeline = make_pipeline(HashingVectorizer(), TrimmedKMeans(metric="cosine", random_state=0))
    best = (
        GridSearchCV(pipeline, {"trimmedkmeans__n_clusters": [2, 4]}, cv=2)
        .fit(texts)
        .best_estimator_
    )
    assert scipy.sparse.issparse(best[-1].cluster_centers_)
    assert adjusted_rand_score(topics, best.transform(texts).argmin(axis=1)) > 0.98


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_the_options_work_together(method):
    complete = blobs(3000, width=4)
    rows = with_gaps(complete)
    model = getattr(TrimmedKMeans(3, random_state=0, **ALL_OPTIONS), method)(rows * [1, 1, 1, 1e4])
    topics = np.round(complete.mean(axis=1) / 20)
    distances = model.transform(rows * [1, 1, 1, 1e4])
    assert adjusted_rand_score(topics, distances.argmin(axis=1)) == 1
    assert_array_equal(model.predict(rows * [1, 1, 1, 1e4], nearest=True), distances.argmin(axis=1))
    assert 0.03 < np.mean(model.labels_ == -1) < 0.07
    in_other_units = getattr(clone(model), method)(rows)
    assert_allclose(in_other_units.transform(rows), distances, rtol=1e-3)


def test_transform_and_score_are_in_the_units_and_by_the_values_present():
    frame = pd.DataFrame(with_gaps(FRAME), columns=FRAME.columns)
    model = TrimmedKMeans(3, 0.1, random_state=0, scales={"grams": 1000}, missing="nan").fit(frame)
    offsets = (frame.to_numpy()[:, None] - model.cluster_centers_) / [1, 1000]
    squares = np.nansum(offsets**2, axis=2)
    assert_allclose(model.transform(frame) ** 2, squares)
    kept = np.sort(squares.min(axis=1))[:810].sum()
    assert model.score(frame) == pytest.approx(-kept)
    assert model.score(frame, sample_weight=np.full(900, 2)) == pytest.approx(-2 * kept)


@pytest.mark.parametrize("method", ["fit", "partial_fit", "predict", "transform", "score"])
def test_the_error_for_a_gap_names_the_option(method):
    model = TrimmedKMeans(3).fit(blobs(99))
    with pytest.raises(ValueError, match="missing='nan'"):
        getattr(model, method)(with_gaps(blobs(99)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scales": {"gram": 1000}}, "scales names 'gram'"),
        ({"half_life": timedelta(1)}, "number of rows"),
        ({"n_threads": 0}, "n_threads"),
        ({"metric": "cosine", "scales": "auto"}, "cosine"),
        ({"init": FRAME[:3].rename(columns={"grams": "kilos"})}, "init: .*kilos"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        TrimmedKMeans(3, **options).fit(FRAME)


def test_an_option_that_shapes_the_rows_cannot_change_between_partial_fits():
    model = TrimmedKMeans(3).partial_fit(FRAME)
    with pytest.raises(ValueError, match="scales cannot change"):
        model.set_params(scales="auto").partial_fit(FRAME)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_released_pickle_has_the_new_options_and_goes_on():
    model = pickle.loads(RELEASED_PICKLE.read_bytes())
    assert clone(model).get_params() == TrimmedKMeans(3, random_state=0).get_params()
    assert_array_equal(model.clustering_.predict(blobs(99)), model.labels_)
    centers = model.cluster_centers_
    assert_allclose(model.partial_fit(blobs(500, seed=1)).cluster_centers_, centers, atol=1)


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("options", [{}, ALL_OPTIONS])
def test_every_method_follows_reordered_centres(options, in_place):
    model = TrimmedKMeans(3, random_state=0, **options).fit(FRAME)
    labels = model.predict(FRAME)
    distances = model.transform(FRAME)
    weights = model.clustering_.weights
    reordered = model.cluster_centers_[::-1].copy()
    if in_place:
        model.cluster_centers_[:] = reordered
    else:
        model.cluster_centers_ = reordered
    model = pickle.loads(pickle.dumps(model))
    assert_array_equal(model.predict(FRAME), np.where(labels == -1, -1, 2 - labels))
    assert_array_equal(model.clustering_.predict(FRAME), model.predict(FRAME))
    assert_array_equal(model.clustering_.weights, weights[::-1])
    assert_allclose(model.transform(FRAME), distances[:, ::-1])
    for _ in range(2):
        assert_allclose(model.partial_fit(FRAME).cluster_centers_[:, 0], reordered[:, 0], atol=1)
    assert len(model.set_params(n_clusters=4).partial_fit(FRAME).cluster_centers_) == 4


def test_assigned_centres_may_be_others_and_fewer_but_must_be_valid():
    rows = blobs(300)
    model = TrimmedKMeans(3, 0, random_state=0).fit(rows)
    model.cluster_centers_ = [[100, 100], [0, 0]]
    assert model.predict([[100, 101], [0, 1], [20, 20]]).tolist() == [0, 1, -1]
    assert model.score([[100, 103]]) == -9
    assert len(model.get_feature_names_out()) == 2
    with pytest.raises(ValueError, match="cluster_centers_ has 2 centres"):
        model.partial_fit(rows)
    for bad in ([[0, 0, 0]], [[0, np.nan]], np.empty((0, 2))):
        model.cluster_centers_ = bad
        with pytest.raises(ValueError, match="cluster_centers_: "):
            model.predict(rows)


def test_sparse_centres_can_be_reordered():
    rows, _ = bags(300)
    texts = HashingVectorizer().transform(" ".join(x).replace("/", "x") for x in rows)
    model = TrimmedKMeans(4, metric="cosine", random_state=0).fit(texts)
    labels = model.predict(texts, nearest=True)
    model.cluster_centers_ = model.cluster_centers_[[3, 2, 1, 0]]
    assert_array_equal(model.predict(texts, nearest=True), 3 - labels)
    assert_array_equal(model.transform(texts).argmin(axis=1), 3 - labels)
    assert_array_equal(model.partial_fit(texts).predict(texts, nearest=True), 3 - labels)


def test_the_clustering_is_small_and_knows_its_columns():
    with pytest.raises(NotFittedError):
        _ = TrimmedKMeans().clustering_
    model = TrimmedKMeans(3, random_state=0, **ALL_OPTIONS).fit(FRAME)
    shipped = pickle.dumps(model.clustering_)
    assert len(shipped) < 2000 < FRAME.to_numpy().nbytes
    assert_array_equal(pickle.loads(shipped).predict(FRAME[["grams", "volts"]]), model.labels_)


@pytest.mark.parametrize("frame_of", [pd.DataFrame, pl.DataFrame])
def test_init_may_be_a_frame(frame_of):
    volts = [40, 0, 20]
    grams = [40_000, 0, 20_000]
    frame = frame_of(FRAME.to_dict("list"))
    in_order = frame_of({"volts": volts, "grams": grams})
    swapped = frame_of({"grams": grams, "volts": volts})
    for init, rows in [(in_order, frame), (swapped, frame), (in_order, FRAME.to_numpy())]:
        model = TrimmedKMeans(3, init=init, random_state=0).fit(rows)
        assert_allclose(model.cluster_centers_[:, 0], volts, atol=1)


def test_a_half_life_follows_the_coordinates_of_an_incremental_pca():
    def flagged_share(half_life):
        rng = np.random.default_rng(0)
        topics = rng.normal(size=(8, 50))
        reducer = IncrementalPCA(5)
        model = TrimmedKMeans(8, random_state=0, half_life=half_life)
        shares = []
        for n_topics in np.repeat(range(1, 9), 3):  # a new topic joins at every third batch
            batch = rng.choice(topics[:n_topics], 500) + 0.1 * rng.normal(size=(500, 50))
            model.partial_fit(reducer.partial_fit(batch).transform(batch))
            shares.append(np.mean(model.labels_ == -1))
        return np.mean(shares)

    assert flagged_share(None) > 0.15
    assert 0.01 < flagged_share(125) < 0.07


@pytest.fixture
def thread_counts(monkeypatch):
    """Every count of threads that core is given, on a machine of eight cores."""
    counts = set()
    enter = threads.threads.__enter__

    def counting(self):
        enter(self)
        counts.add(threads.allowed_threads())

    monkeypatch.setattr(threads.threads, "__enter__", counting)
    monkeypatch.setattr(threads, "cores", lambda: 8)
    monkeypatch.setattr("trimstream.streaming._sklearn.cores", lambda: 8)
    return counts


@pytest.mark.parametrize("method", ["fit", "partial_fit", "predict", "transform", "score"])
@pytest.mark.parametrize(
    ("n_threads", "limit", "expected"), [(None, 1, 1), (None, 3, 3), (None, 64, 8), (2, 1, 2)]
)
def test_it_keeps_to_the_limit_at_the_call(thread_counts, method, n_threads, limit, expected):
    model = TrimmedKMeans(3, n_threads=1).fit(blobs(300)).set_params(n_threads=n_threads)
    thread_counts.clear()
    with threadpool_limits(limit):
        getattr(model, method)(blobs(300))
    assert max(thread_counts) == expected


def test_it_keeps_to_the_limit_in_joblibs_workers():
    def thread_counts_of_a_fit():
        from trimstream.core._kernels import threads

        counts = set()
        enter = threads.threads.__enter__

        def counting(self):
            enter(self)
            counts.add(threads.allowed_threads())

        with mock.patch.object(threads.threads, "__enter__", counting):
            TrimmedKMeans(2).fit(np.arange(99.0)[:, None])
        return counts

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)([joblib.delayed(thread_counts_of_a_fit)()]) == [{1}]


def test_the_package_imports_without_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None\nfrom trimstream.streaming import *\n"
    code += "print(RobustKMeans().centers)\nfrom trimstream.streaming import TrimmedKMeans"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "{}\n" and "extra 'sklearn'" in done.stderr

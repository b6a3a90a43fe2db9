import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_extraction.text import HashingVectorizer
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from tests import naive
from tests.helpers import bags, blobs
from trimstream.streaming import TrimmedKMeans

_SEEDING = "weights and repeats draw different seeds, as in scikit-learn's KMeans"
EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": _SEEDING,
    "check_sample_weight_equivalence_on_sparse_data": _SEEDING,
}


@parametrize_with_checks([TrimmedKMeans(3)], expected_failed_checks=lambda _: EXPECTED_FAILURES)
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


def test_the_package_imports_without_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None\nfrom trimstream.streaming import *\n"
    code += "print(RobustKMeans().centers)\nfrom trimstream.streaming import TrimmedKMeans"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "{}\n" and "extra 'sklearn'" in done.stderr

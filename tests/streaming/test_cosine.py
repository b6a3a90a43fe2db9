"""Clustering by angle, and the small export."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import dicts, in_order, learned
from trimstream.core import Clustering, Summary
from trimstream.streaming import RobustKMeans


def directions(n, seed=0):
    rng = np.random.default_rng(seed)
    return np.eye(8)[rng.integers(3, size=n)] + rng.normal(0, 0.1, (n, 8))


@pytest.mark.parametrize("n", [500, 30_000])
def test_lengths_change_nothing_and_centres_have_length_one(n):
    rows, lengths = directions(n), 2.0 ** np.random.default_rng(0).integers(-600, 600, (n, 1))
    plain, stretched = (RobustKMeans(3, seed=0, metric="cosine") for _ in "ab")
    plain.learn_many(rows)
    stretched.learn_many(rows * lengths)
    assert_allclose(
        in_order(stretched.clustering.centers), in_order(plain.clustering.centers), atol=0.01
    )
    assert_allclose(np.linalg.norm(plain.clustering.centers, axis=1), 1)
    scores = plain.score_many(rows)
    assert_allclose(plain.score_many(rows * lengths), scores)
    assert_allclose(
        [plain.score_one(x) for x in dicts((rows * lengths)[:50], range(8))], scores[:50]
    )
    assert (scores > 1).mean() == pytest.approx(0.05, abs=0.005)


def test_a_zero_row_is_not_learned_and_has_no_cluster():
    model, zeros = RobustKMeans(3, seed=0, metric="cosine"), np.zeros((2, 8))
    model.learn_many(np.vstack([zeros, directions(99)]))
    learned(model, [{}, {0: 0.0}])
    assert model.summary.total_weight == 99
    assert (model.predict_one({}), model.score_one({}), model.explain_one({})) == (-1, 0, {})
    assert (model.predict_many(zeros).tolist(), model.score_many(zeros).tolist()) == (
        [-1, -1],
        [0, 0],
    )
    assert model.predict_one({}, nearest=True) == model.predict_many(zeros, nearest=True)[0] == 0


def test_rows_that_cancel_out_still_give_a_unit_centre():
    summary = Summary(1, 0, metric="cosine")
    summary.add([[1.0, 0], [-1.0, 0]])
    assert np.linalg.norm(summary.solve().centers) == 1


def test_metrics_do_not_mix():
    with pytest.raises(ValueError, match="metric is cosine and euclidean"):
        Summary(2, metric="cosine").merge(Summary(2))
    with pytest.raises(ValueError, match="scales do not go with"):
        RobustKMeans(metric="cosine", scales={"a": 2})
    with pytest.raises(ValueError, match="metric must be"):
        RobustKMeans(metric="standardised")


@pytest.mark.parametrize("options", [{}, {"metric": "cosine"}, {"scales": {0: 9.0}}])
def test_an_export_is_small_and_judges_alike(options, tmp_path):
    model, rows = RobustKMeans(3, seed=0, **options), directions(3000)
    model.learn_many(rows)
    model.clustering.save(path := tmp_path / "small")
    assert path.stat().st_size < 1000
    for found in Clustering.load(path), pickle.loads(pickle.dumps(model.clustering)):
        assert_array_equal(found.score(3 * rows), model.score_many(3 * rows))
    with pytest.raises(ValueError, match=r"Clustering\.load opens it"):
        RobustKMeans.load(path)

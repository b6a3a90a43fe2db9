"""Texts: dicts with a growing vocabulary, sparse matrices and sparse frames."""

import pickle
import zlib

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from river import feature_extraction
from sklearn.metrics import adjusted_rand_score

from tests.helpers import bags, blobs, dicts, learned
from trimstream.core import Summary, fit, trimmed_cost
from trimstream.streaming import RobustKMeans


def matrix_of(rows, width=2**20):
    places = [(row, zlib.crc32(word.encode()) % width) for row, x in enumerate(rows) for word in x]
    return scipy.sparse.csr_array(
        (np.ones(len(places)), tuple(np.transpose(places))), (len(rows), width)
    )


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_growing_vocabulary_gives_each_topics_own_words(metric):
    rows, topics = bags(12_000)
    model = learned(RobustKMeans(4, seed=0, metric=metric), rows)
    labels = [model.predict_one(x, nearest=True) for x in rows]
    assert adjusted_rand_score(topics, labels) > 0.99
    for label, center in model.centers.items():
        top = sorted(center, key=center.get)[-6:]
        assert {word.split("/")[0] for word in top} == {str(topics[labels.index(label)])}
        assert all(center.values()) and center["never seen"] == 0
    assert model.predict_one({"wild": 50.0, "words": 50.0}) == -1
    assert next(iter(model.explain_one({**rows[0], "wild": 50.0}))) == "wild"


@pytest.mark.parametrize("width", [2000, 2**20])
def test_a_matrix_is_clustered_as_it_is(width):
    rows, topics = bags(40_000)
    X, model = matrix_of(rows, width), RobustKMeans(4, seed=0)
    for start in range(0, len(rows), 9000):
        model.learn_many(X[start : start + 9000].tocoo())
    found = model.clustering
    assert found.centers.shape == (4, width) == (4, len(found.features))
    assert adjusted_rand_score(topics, found.predict(X, nearest=True)) > 0.99
    assert found.cost == pytest.approx(trimmed_cost(X, found.centers, 0.05), rel=0.02)
    x = dict(zip(X[[0]].indices.tolist(), X[[0]].data, strict=True))
    assert model.score_one(x) == pytest.approx(model.score_many(X[[0]])[0])
    with pytest.raises(ValueError, match="expected"):
        model.learn_many(X[:5, :-1])


def test_sparse_and_dense_rows_give_one_clustering():
    X = matrix_of(bags(1500)[0], 1000)
    dense, sparse = fit(X.toarray(), 4, seed=0), Summary(4, seed=0)
    sparse.add(X)
    assert sparse.solve().cost == pytest.approx(dense.cost, rel=0.003)


def test_memory_levels_off_however_many_words_come():
    model, sizes = RobustKMeans(2, seed=0, size=256), []
    for part in range(8):
        learned(model, bags(16_384, k=2, seed=part)[0])
        sizes.append(len(model.to_bytes()))
    assert max(sizes[4:]) < 1.3 * max(sizes[:4])
    assert len(model.summary.features) < 70_000
    assert model.summary.total_weight == pytest.approx(8 * 16_384)


@pytest.mark.parametrize("memory", [{}, {"half_life": 2000}, {"window": 5000}])
def test_they_merge_forget_and_save(memory):
    rows, topics = bags(24_000)
    left, right = (RobustKMeans(4, seed=0, size=256, **memory) for _ in "lr")
    learned(left, [x for x, topic in zip(rows, topics, strict=True) if topic < 2])
    learned(right, [x for x, topic in zip(rows, topics, strict=True) if topic >= 2])
    left.merge(right)
    labels = [left.predict_one(x, nearest=True) for x in rows[:500]]
    assert adjusted_rand_score(topics[:500], labels) > 0.98
    for twin in RobustKMeans.from_bytes(left.to_bytes()), pickle.loads(pickle.dumps(left)):
        assert twin.centers == left.centers
        assert twin.to_bytes() == left.to_bytes()


def test_a_dense_summary_turns_sparse_with_its_weight_and_its_clusters():
    model = learned(RobustKMeans(3, seed=0, size=64), dicts(blobs(5000)))
    learned(model, [{**x, f"new {i}": 0.01} for i, x in enumerate(dicts(blobs(600)))])
    assert model.centers[0]["absent"] == 0
    assert sorted(round(center["a"]) for center in model.centers.values()) == [0, 20, 40]
    assert model.summary.total_weight == pytest.approx(5600)


def test_rivers_tfidf_by_rows_and_by_frames():
    rows, topics = bags(900)
    texts = [" ".join(word.replace("/", "x") for word in x) for x in rows]
    by_row = learned(
        feature_extraction.TFIDF() | RobustKMeans(4, seed=0, metric="cosine"), [*texts, ""]
    )
    by_frame = by_row.clone()
    for start in 0, 450:
        by_frame.learn_many(pd.Series(texts[start : start + 450]))
    for pipeline in by_row, by_frame:
        labels = [pipeline.predict_one(text, nearest=True) for text in texts]
        assert adjusted_rand_score(topics, labels) > 0.98


def test_a_bad_value_is_named_or_skipped():
    X = matrix_of(bags(50)[0])
    X.data[X.indptr[7]] = np.nan
    strict, lenient = RobustKMeans(2), RobustKMeans(2, on_invalid="skip")
    with pytest.raises(ValueError, match=f"row 7: feature {X.indices[X.indptr[7]]} is nan"):
        strict.learn_many(X)
    lenient.learn_many(X)
    assert (strict.summary.total_weight, lenient.summary.total_weight) == (0, 49)
    with pytest.raises(ValueError, match="at most 2,000 clusters"):
        RobustKMeans(2001).learn_many(X)

"""The model among river's other parts."""

import inspect

import pandas as pd
import pytest
from river import anomaly, checks, compose, datasets, evaluate, metrics, preprocessing
from river.checks import common

from tests.helpers import blobs, dicts, learned
from trimstream.streaming import OutlierDetector, RobustKMeans, RobustKMeansDetector

SHUTTLE = list(datasets.Shuttle().take(4000))
ROWS = [x for x, _ in SHUTTLE[:300]]
DATA_CHECKS = [
    check
    for name, check in vars(common).items()
    if name.startswith("check_")
    and "dataset" in inspect.signature(check).parameters
    and name not in ("check_debug_one", "check_learn_many_matches_learn_one")
]


@pytest.mark.parametrize(
    "model",
    [RobustKMeans(seed=0), RobustKMeansDetector(RobustKMeans(seed=0)), OutlierDetector(seed=0)],
)
@pytest.mark.parametrize("check", DATA_CHECKS)
def test_rivers_data_checks(model, check):
    check(model.clone(), SHUTTLE[:120])


def test_rivers_estimator_checks():
    checks.check_estimator(RobustKMeans())


def test_a_pipeline_is_the_same_as_chaining_by_hand():
    pipeline = preprocessing.StandardScaler() | RobustKMeans(seed=0)
    scaler, model = preprocessing.StandardScaler(), RobustKMeans(seed=0)
    for x in ROWS:
        pipeline.learn_one(x)
        scaler.learn_one(x)
        model.learn_one(scaler.transform_one(x))
        assert pipeline.predict_one(x) == model.predict_one(scaler.transform_one(x))
    pipeline.learn_many(frame := pd.DataFrame(ROWS))
    assert pipeline.predict_many(frame).tolist() == [pipeline.predict_one(x) for x in ROWS]


def test_one_hot_features_may_keep_coming():
    colours = [{"colour": colour} for colour in ["red"] * 20 + ["blue", "green"] * 20]
    by_row = learned(preprocessing.OneHotEncoder() | RobustKMeans(3, seed=0), colours)
    by_batch = by_row.clone()
    by_batch.learn_many(pd.DataFrame(colours[:20]))
    by_batch.learn_many(pd.DataFrame(colours[20:]))
    assert {by_row.predict_one(x) for x in colours} == {0, 1, 2}
    assert set(by_batch.predict_many(pd.DataFrame(colours))) == {0, 1, 2}


def test_inside_a_quantile_filter():
    model = anomaly.QuantileFilter(RobustKMeans(3, seed=0), q=0.95)
    learned(model, [ROWS[0]] * 9 + ROWS)  # the radius starts at 0
    assert model.classify(model.score_one(dict.fromkeys(ROWS[0], 1e300)))
    assert not model.classify(model.score_one(model.anomaly_detector.centers[0]))


@pytest.mark.parametrize("in_a_pipeline", [False, True])
def test_the_detector_changes_several_parameters_of_its_model_at_once(in_a_pipeline):
    model = RobustKMeans(2, seed=0, init=[[0, 0], [40, 40]])
    detector = RobustKMeansDetector(model)
    pipeline = learned(compose.Select("a", "b") | detector, dicts(blobs(600)))
    changes = {"model": {"n_clusters": 3, "init": [[40, 40], [0, 0], [20, 20]]}}
    if in_a_pipeline:
        pipeline.mutate({"RobustKMeansDetector": changes})
    else:
        detector.mutate(changes)
    assert detector.model is model
    assert [round(center["a"]) for center in model.centers.values()] == [40, 0, 20]
    assert pipeline.score_one({"a": 20, "b": 20}) < 1
    assert detector.clone().model.n_clusters == 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": {"n_clusters": 2, "outlier_fraction": 7}}, "outlier_fraction"),
        ({"model": {"n_clusters": 2, "k": 2}}, "'k' is not an attribute"),
        ({"model": {"n_clusters": 2}, "seed": 1}, "'seed' is not an attribute"),
        ({"model": 2}, "must be a RobustKMeans"),
    ],
)
def test_a_refused_change_leaves_the_detector_as_it_was(changes, cause):
    detector = RobustKMeansDetector(RobustKMeans(3))
    with pytest.raises((ValueError, TypeError), match=cause):
        detector.mutate(changes)
    assert detector.model.n_clusters == 3


def test_the_detector_takes_another_model():
    detector = RobustKMeansDetector(RobustKMeans(3))
    detector.mutate({"model": RobustKMeans(4)})
    assert detector.model.n_clusters == 4


def test_progressive_validation():
    detector = RobustKMeansDetector(RobustKMeans(1, 0.1, seed=0))
    assert (
        evaluate.progressive_val_score(SHUTTLE, detector, metrics.RollingROCAUC(4000)).get() > 0.95
    )
    labelled = [({"a": 9.0 * (i % 2)}, i % 2) for i in range(200)]
    assert (
        evaluate.progressive_val_score(labelled, RobustKMeans(2), metrics.AdjustedRand()).get()
        > 0.9
    )


def test_silhouette_from_the_first_row():
    model, silhouette = RobustKMeans(3, seed=0), metrics.Silhouette()
    for x in ROWS:
        model.learn_one(x)
        silhouette.update(x, model.predict_one(x), model.centers)
    assert 0 < silhouette.get() < 1

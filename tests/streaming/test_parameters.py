"""What the user says takes effect or is refused, and what changes unasked can be seen."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import anomaly

from tests.helpers import blobs, dicts, in_order
from trimstream.core import Summary, fit
from trimstream.streaming import RobustKMeans, RobustKMeansDetector


def fitted(**options):
    model = RobustKMeans(3, seed=0, **options)
    model.learn_many(blobs(2000))
    model.refresh()
    return model


@pytest.mark.parametrize("way", ["assign", "mutate", "clone"])
def test_a_new_k_and_share_take_effect_at_the_next_read(way):
    model, changes = fitted(), {"n_clusters": 2, "outlier_fraction": 0.2}
    if way == "clone":
        model, original = model.clone(changes, include_attributes=True), model
        assert len(original.centers) == 3
    elif way == "mutate":
        model.mutate(changes)
    else:
        model.n_clusters, model.outlier_fraction = changes.values()
    model = RobustKMeans.from_bytes(model.to_bytes())
    assert (model.n_clusters, len(model.centers)) == (2, 2)
    assert (model.predict_many(blobs(2000)) == -1).mean() == 0.2


@pytest.mark.parametrize(
    ("name", "value"),
    [("half_life", 9), ("window", 9), ("size", 99), ("scales", {0: 2}), ("metric", "cosine")],
)
def test_what_shapes_the_summary_can_change_only_before_any_row(name, value):
    model, empty = fitted(), RobustKMeans(3)
    with pytest.raises(ValueError, match=f"{name} cannot change"):
        setattr(model, name, value)
    assert getattr(model, name) == getattr(empty, name)
    setattr(empty, name, value)
    assert getattr(RobustKMeans.from_bytes(empty.to_bytes()), name) == value


def test_a_bad_new_value_changes_nothing():
    model = fitted()
    with pytest.raises(ValueError, match="outlier_fraction"):
        model.mutate({"n_clusters": 2, "outlier_fraction": 7})
    assert (model.n_clusters, len(model.centers)) == (3, 3)


def test_a_share_of_zero_gives_a_radius_close_above_the_farthest_row():
    model, rows = RobustKMeans(3, 0, seed=0), blobs(20_000)
    model.learn_many(rows)
    assert 0.8 < model.score_many(rows).max() <= 1


@pytest.mark.parametrize("width", [2, 50])
def test_a_threshold_filter_warms_up_and_then_flags_about_the_share(width):
    guard = anomaly.ThresholdFilter(RobustKMeansDetector(RobustKMeans(seed=0)), 1.5)
    rows = dicts(blobs(3000, width), range(width))
    scores = [(guard.score_one(x), guard.learn_one(x))[0] for x in rows]
    assert 0.03 < np.mean(np.array(scores[1000:]) > 1) < 0.1


def test_a_label_that_passes_to_another_cluster_says_so():
    model = fitted(half_life=500)
    ending, before = model.predict_one({0: 40, 1: 40}), model.generations
    for rows in np.array_split(blobs(6000, seed=1), 30):
        model.learn_many(np.where(rows > 30, rows + 500, rows))
        after = model.generations
    assert model.predict_one({0: 540, 1: 540}) == ending
    assert {label for label in after if after[label] > before[label]} == {ending}


def test_a_scale_applies_to_a_feature_that_was_never_learned():
    model = fitted(scales={"late": 100.0})
    x = {**model.centers[0], "late": 50.0}
    assert model.score_one(x) == pytest.approx(0.5 / model.clustering.radius)


def test_one_and_many_agree_on_huge_values():
    model, rows = RobustKMeans(2, 0, seed=0), np.array([[1e200], [0.0], [1.0]] * 9)
    model.learn_many(rows)
    assert model.predict_one({0: 1e200}) == model.predict_many(rows)[0] >= 0


def test_a_frame_goes_by_its_names_everywhere():
    frame = pd.DataFrame(blobs(300) * [1, -1], columns=["u", "v"])
    summary = Summary(3, seed=0)
    summary.add(frame[:100])
    summary.add(frame[100:][["v", "u"]])
    for found in summary.solve(), fit(frame, 3, seed=0):
        assert found.features == ("u", "v")
        assert (found.predict(frame[["v", "u"]]) == found.predict(frame.to_numpy())).all()
        assert (found.centers[:, 0] + found.centers[:, 1]) == pytest.approx(0, abs=1)
        with pytest.raises(ValueError, match="missing 'v'"):
            found.predict(frame.rename(columns={"v": "w"}))


def test_a_late_column_in_a_dense_frame_names_the_way_out():
    model = RobustKMeans(1)
    model.learn_many(pl.DataFrame({"red": [1]}))
    with pytest.raises(ValueError, match="dicts or a sparse pandas frame"):
        model.learn_many(pl.DataFrame({"red": [0], "blue": [1]}))


def test_settings_that_cannot_fit_in_memory_are_refused_with_the_figure(monkeypatch):
    monkeypatch.setattr("trimstream.core._summary.settings.memory", lambda: 16e9)
    with pytest.raises(ValueError, match=r"need about \d+\.\d GB"):
        RobustKMeans(10_000).learn_many(np.ones((1, 10_000)))


@pytest.mark.parametrize("shape", ["array", "dicts"])
@pytest.mark.parametrize("order", ["shuffled", "sorted"])
def test_label_i_stays_with_centre_i_of_init(shape, order):
    start, rows = np.array([[41.0, 39], [1, 1], [19, 22]]), blobs(1500)
    model = RobustKMeans(
        3, seed=0, init=start if shape == "array" else dict(enumerate(dicts(start)))
    )
    for x in dicts(in_order(rows) if order == "sorted" else rows):
        model.learn_one(x)
        assert len(model.centers) == 3
    model = RobustKMeans.from_bytes(model.to_bytes())
    model.refresh()
    assert model.clustering.centers[:, 0] == pytest.approx([40, 0, 20], abs=0.3)


def test_init_must_fit():
    with pytest.raises(ValueError, match="init: it has 2 centres, but n_clusters is 3"):
        RobustKMeans(3, init=np.eye(2))
    model = RobustKMeans(2, init=np.eye(2))
    assert model.predict_one({0: 0, 1: 9}) == 1
    with pytest.raises(ValueError, match="init has 2 columns, but the rows have 3"):
        model.learn_many(np.ones((4, 3)))


def test_nearest_is_never_an_outlier_and_explain_names_the_feature():
    model, x = fitted(), {0: 20.0, 1: 26.0}
    assert model.predict_one(x) == -1
    assert model.predict_one(x, nearest=True) == model.predict_one({0: 20, 1: 20})
    assert model.predict_many(blobs(999), nearest=True).min() == 0
    shares = model.explain_one(x)
    assert list(shares) == [1, 0] and shares[1] > 0.99 and sum(shares.values()) == pytest.approx(1)


def test_a_misspelt_scale_gets_a_warning():
    model = RobustKMeans(1, scales={"Volts": 10})
    model.learn_one({"volts": 230, "amps": 1})
    with pytest.warns(UserWarning, match="is 'Volts' meant to be 'volts'"):
        model.refresh()


def test_init_is_not_the_name_of_a_method():
    with pytest.raises(ValueError, match="init: give centres, or None"):
        RobustKMeans(init="k-means++")

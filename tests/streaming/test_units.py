"""`scales="auto"`: robust units that follow the stream."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from river import compose

from benchmarks.live_streams import with_glitches
from tests.helpers import blobs, dicts, learned
from tests.recorded import STREAMS, cost_in, recorded
from trimstream.core import Clustering, Summary, choose, trimmed_cost
from trimstream.streaming import RobustKMeans


def auto(k=3, share=0.05, **options):
    return RobustKMeans(k, share, scales="auto", seed=0, **options)


def fitted(model, rows):
    model.learn_many(rows)
    model.refresh()
    return model


def units_of(*columns):
    return list(fitted(auto(), np.column_stack(columns)).units.values())


@pytest.mark.parametrize("name", STREAMS)
def test_a_pipeline_costs_what_it_would_with_the_units_given(name):
    rows, names, k = recorded(name)
    rows = with_glitches(rows, one_in=400)
    model = auto(k)
    pipeline = compose.Discard("id") | model
    for number, x in enumerate(dicts(rows, names)):
        pipeline.predict_one({**x, "id": number})
        pipeline.learn_one({**x, "id": number})
    model.refresh()
    units = {name: model.units[name] for name in names}
    given = fitted(RobustKMeans(k, scales=units, seed=0), pd.DataFrame(rows, columns=names))
    assert cost_in(units, rows, model) < 1.03 * cost_in(units, rows, given)


@pytest.mark.parametrize("memory", [{}, {"half_life": 1e6}, {"window": 10**6}])
def test_parts_with_different_spreads_merge(memory):
    rng = np.random.default_rng(0)
    parts = [blobs(9000, 3, seed=seed) * [1, 1e4, 1e-3] for seed in range(3)]
    for part, spread in zip(parts, [1e-7, 1e-3, 1e-1], strict=True):
        part[:, 2] = rng.normal(0, spread, len(part))
    model, *others = (fitted(auto(size=256, **memory), part) for part in parts)
    for other in others:
        model.merge(other)
    model.refresh()
    rows = np.vstack(parts)
    given = fitted(RobustKMeans(3, scales=model.units, seed=0), rows)
    cost = cost_in(model.units, rows, model)
    assert cost < 1.03 * cost_in(model.units, rows, given)
    assert model.summary.total_weight == pytest.approx(len(rows), rel=0.01)


def test_the_cost_is_estimated_in_the_last_units():
    rows = blobs(600_000, 3)
    rows[:, 2] *= np.geomspace(1e-4, 1, len(rows))
    model = fitted(auto(), rows)
    assert model.clustering.cost == pytest.approx(cost_in(model.units, rows, model), rel=0.03)


@pytest.mark.parametrize("name", STREAMS)
def test_glitches_hardly_move_a_unit(name):
    rows, _, k = recorded(name)
    varied = rows[:, rows.std(axis=0) > 0]
    clean = fitted(auto(k), varied).units
    assert fitted(auto(k), with_glitches(varied, one_in=400)).units == pytest.approx(clean, 0.15)


@pytest.mark.parametrize("name", STREAMS)
def test_a_column_times_a_thousand_changes_no_label(name):
    rows, names, k = recorded(name)
    labels = []
    for factor in 1, 1000:
        model = auto(k, size=8 * k + 16)
        stretched = rows * np.r_[factor, np.ones(len(names) - 1)]
        on_arrival = []
        for x in dicts(stretched, range(len(names))):
            on_arrival.append(model.predict_one(x))
            model.learn_one(x)
        labels.append([*on_arrival[50:], *model.predict_many(stretched)])
    assert labels[0] == labels[1]


def test_no_kind_of_column_takes_over_or_vanishes():
    rng = np.random.default_rng(0)
    n = 8000
    columns = [
        rng.normal(0, 7, n),
        rng.random(n) < 0.5,
        rng.random(n) < 0.02,
        rng.poisson(0.1, n),
        rng.poisson(40, n),
        rng.normal(0, 1e-3, n) + 50 * (rng.random(n) < 0.5),
        rng.normal(0, 1e-3, n) + 50 * (rng.random(n) < 0.1),
    ]
    deviations = np.std(columns, axis=1) / units_of(*columns)
    assert ((deviations > 0.3) & (deviations < 1.5)).all(), deviations


def test_a_constant_column_has_no_unit_and_still_shows_a_fault():
    model = fitted(auto(), np.column_stack([blobs(900), np.full(900, 12.1)]))
    assert model.units[2] == 1.0
    assert [center[2] for center in model.centers.values()] == [12.1] * 3
    assert model.predict_one({0: 20, 1: 20, 2: 12.1}) >= 0
    assert model.predict_one({0: 20, 1: 20, 2: 400}) == -1


def test_equal_rows_get_exactly_their_values():
    rows = np.array([[0.1, 0.0], [0.7, -9999999.0], [0.0, 3e-9]] * 40)
    model = fitted(auto(3, 0), rows)
    assert sorted(model.clustering.centers.tolist()) == sorted(rows[:3].tolist())
    assert not model.score_many(rows).any()


def test_labels_carry_over_as_the_units_move():
    model = auto(half_life=500)
    labels = []
    for step in range(40):
        rows = blobs(250, 3, seed=step)
        rows[:, 2] *= 1.2**step
        model.learn_many(rows)
        labels.append([model.predict_one({0: at, 1: at, 2: at * 1.2**step}) for at in (0, 20)])
    assert model.units[2] > 300 * model.units[0]
    assert all(pair == labels[0] for pair in labels)


def test_it_saves_and_exports_with_its_units(tmp_path):
    rows = blobs(6000) * [1, 1e5]
    model = learned(auto(size=32), dicts(rows, range(2)))
    scores = model.score_many(rows)
    model.clustering.save(tmp_path / "export")
    assert np.array_equal(Clustering.load(tmp_path / "export").score(rows), scores)
    twins = RobustKMeans.from_bytes(model.to_bytes()), pickle.loads(pickle.dumps(model))
    fitted(model, rows * 2)
    for twin in twins:
        assert twin.scales == "auto"
        assert fitted(twin, rows * 2).to_bytes() == model.to_bytes()


def test_batch_sizes_and_threads_change_nothing():
    rows = blobs(20_000, 3) * [1, 1e3, 1e-3]
    whole = auto(size=32, n_threads=2)
    whole.learn_many(rows)
    in_parts = auto(size=32, n_threads=1)
    for part in np.array_split(rows, 77):
        in_parts.learn_many(part)
    assert whole.centers == in_parts.centers


def test_a_share_of_zero_flags_no_learned_row():
    rows = np.random.default_rng(0).standard_t(3, (30_000, 3)) * [1, 1e3, 1e-3]
    rows[15_000:, 0] *= 30
    assert fitted(auto(3, 0, size=64), rows).score_many(rows).max() <= 1


def test_a_summary_solves_and_chooses_in_its_units():
    lengths = [1, 1e3, 1e6, 1e-6]
    rows = blobs(3000, 4)
    summary = Summary(8, seed=0, scales="auto")
    summary.add(rows * lengths)
    assert choose(summary).n_clusters == 3
    centers = summary.solve(3).centers
    assert trimmed_cost(rows, centers / lengths, 0) < 4.2 * len(rows)


def test_init_keeps_its_labels():
    start = np.array([[40, 4e4], [0, 0], [20, 2e4]])
    model = fitted(auto(init=start), blobs(900) * [1, 1e3])
    assert model.clustering.centers[:, 0] == pytest.approx([40, 0, 20], abs=0.3)


def test_a_new_feature_leaves_the_published_units_alone():
    model = fitted(auto(), blobs(900) * 1e3)
    before = model.units
    model.learn_one({0: 0.0, 1: 0.0, "new": 1.0})
    assert model.units == {**before, "new": 1.0}


def test_fixed_scales_show_as_units():
    model = fitted(RobustKMeans(3, scales={0: 5.0}), blobs(90))
    assert model.units == {0: 5.0, 1: 1.0}


def test_where_it_cannot_apply_the_error_says_so():
    with pytest.raises(ValueError, match="scales='auto' does not go with the metric 'cosine'"):
        auto(metric="cosine")
    with pytest.raises(ValueError, match="scales must be 'auto', or map"):
        RobustKMeans(scales="robust")
    with pytest.raises(ValueError, match="scales='auto' and missing take at most 10,000"):
        auto().learn_many(scipy.sparse.eye_array(5, 20_000))
    with pytest.raises(ValueError, match="cannot merge: scales is auto and None"):
        auto().merge(RobustKMeans(3))


def test_automatic_and_given_units_do_not_merge():
    automatic = learned(RobustKMeans(scales="auto"), [{"a": 1.0}])
    given = learned(RobustKMeans(scales={"a": 2.0}), [{"a": 1.0}])
    with pytest.raises(ValueError, match="the other was given its scales"):
        automatic.merge(given)

"""`predict_one` and then `learn_one`, where the centres follow the rows between solves."""

import copy
import pickle
from datetime import timedelta

import numpy as np
import pytest
from river.datasets import Shuttle

from benchmarks.hard_streams import STREAMS, scatter
from benchmarks.live_streams import with_random_gaps
from tests.helpers import blobs, cost_ratio, dicts, learned
from tests.recorded import recorded
from trimstream.core._live import clusterer
from trimstream.core._solver.quick import QuickSolver
from trimstream.streaming import RobustKMeans

MEMORIES = [{}, {"half_life": 100}, {"half_life": 1000}, {"window": 1000}]


def labels_on_arrival(model, rows):
    labels = []
    for x in dicts(rows, range(rows.shape[1])):
        labels.append(model.predict_one(x))
        model.learn_one(x)
    return np.array(labels)


@pytest.fixture
def solves(monkeypatch):
    """The kind of each solve, as it happens."""
    kinds = []

    def counting(real, kind):
        def counted(*arguments, **options):
            kinds.append(kind)
            return real(*arguments, **options)

        return counted

    monkeypatch.setattr(clusterer, "solve", counting(clusterer.solve, "full"))
    monkeypatch.setattr(QuickSolver, "move", counting(QuickSolver.move, "quick"))
    return kinds


@pytest.mark.parametrize("half_life", [None, 2000])
def test_between_solves_each_inlier_pulls_its_centre(half_life, solves):
    model = RobustKMeans(3, seed=0, half_life=half_life)
    model.learn_many(blobs(3000))
    centers = model.clustering.centers.copy()
    weights = model.clustering.weights.copy()
    radius = model.clustering.radius
    rows = blobs(200, seed=1) + 0.3
    rows[::50] = 1e9
    for position, row in enumerate(rows):
        weight = 1.0 + position % 3
        model.learn_one(dict(enumerate(row)), weight)
        weights *= 0.5 ** (1 / half_life) if half_life else 1
        distances = np.linalg.norm(centers - row, axis=1)
        if distances.min() <= radius:
            label = distances.argmin()
            weights[label] += weight
            centers[label] += (row - centers[label]) * weight / weights[label]
    np.testing.assert_allclose(model.clustering.centers, centers, rtol=1e-12)
    np.testing.assert_allclose(model.clustering.weights, weights, rtol=1e-12)
    assert solves == ["full"]


@pytest.mark.parametrize("scales", [None, "auto", {0: 3.0, 2: 0.7}])
@pytest.mark.parametrize("missing", [None, "nan"])
def test_labels_scores_and_centres_agree_at_every_read(scales, missing):
    rows, _, k = recorded("approval")
    rows = with_random_gaps(rows[:400]) if missing else rows[:400]
    model = RobustKMeans(k, seed=0, half_life=50, scales=scales, missing=missing)
    model.learn_many(rows[:2])
    for row in rows[2:]:
        x = dict(enumerate(row))
        label = model.predict_one(x)
        score = model.score_one(x)
        exported = copy.deepcopy(model.clustering)
        assert label == exported.predict(row[None])[0]
        assert score == exported.score(row[None])[0]
        assert (label == -1) == (score > 1)
        assert [list(own.values()) for own in model.centers.values()] == exported.centers.tolist()
        model.learn_one(x)


@pytest.mark.parametrize(
    "options", [*MEMORIES, {"half_life": 300, "scales": "auto"}, {"window": timedelta(seconds=500)}]
)
@pytest.mark.parametrize("reopen", [pickle.loads, RobustKMeans.from_bytes])
def test_a_model_saved_at_any_row_continues_exactly(options, reopen):
    rows, names, k = recorded("shuttle")
    model = RobustKMeans(k, seed=0, **options)
    twin = model.clone()
    is_timed = isinstance(options.get("window"), timedelta)
    for position, x in enumerate(dicts(rows[:2600], names)):
        if position % 173 == 5:
            twin = reopen(pickle.dumps(twin) if reopen is pickle.loads else twin.to_bytes())
        assert twin.score_one(x) == model.score_one(x)
        for own in model, twin:
            own.learn_one(x, t=position if is_timed else None)
    assert twin.to_bytes() == model.to_bytes()


def test_learning_alone_ends_the_following_and_the_next_read_catches_up():
    model = RobustKMeans(3, seed=0, half_life=100)
    labels_on_arrival(model, blobs(500))
    learned(model, dicts(blobs(3000, seed=1) + 500, range(2)))
    assert sorted(model.clustering.centers[:, 0]) == pytest.approx([500, 520, 540], abs=0.7)


@pytest.mark.parametrize("name", [name for name in STREAMS if name != "wide"])
def test_hard_streams_do_not_break_the_live_loop(name):
    stream = STREAMS[name](0, n=15_000)
    model = RobustKMeans(len(stream.centers), stream.outlier_fraction, seed=0)
    labels_on_arrival(model, stream.rows)
    assert cost_ratio(stream, model.clustering.centers) < 1.03


@pytest.mark.parametrize("share", [0.002, 0.05])
@pytest.mark.parametrize("seed", range(3))
def test_wild_rows_that_nearly_fill_the_budget_never_draw_a_centre(share, seed):
    rows = blobs(20_000, seed=seed)
    wild = np.arange(2000, len(rows), int(1.05 / share))
    rows[wild] = np.random.default_rng(seed).normal(0, 1e6, (len(wild), 2))
    model = RobustKMeans(3, share, seed=seed)
    for start in range(0, len(rows), 100):
        labels_on_arrival(model, rows[start : start + 100])
        assert np.abs(model.clustering.centers).max() < 50


@pytest.mark.parametrize("memory", MEMORIES)
def test_on_a_steady_stream_labels_stay_and_the_share_is_flagged(memory):
    stream = scatter(0, n=12_000, d=4, k=4, fraction=0.0, separation=10)
    model = RobustKMeans(4, 0.05, seed=0, **memory)
    labels_on_arrival(model, stream.rows[:1000])
    generations = model.generations
    labels = labels_on_arrival(model, stream.rows[1000:])
    is_inlier = labels >= 0
    assert len({*zip(labels[is_inlier], stream.labels[1000:][is_inlier], strict=True)}) == 4
    assert model.generations == generations
    assert 0.04 < 1 - is_inlier.mean() < 0.07


def test_outliers_that_pile_up_bring_a_solve_and_a_new_generation():
    model = RobustKMeans(3, seed=0, half_life=1000)
    rows = blobs(5000)
    labels_on_arrival(model, rows)
    generations = sum(model.generations.values())
    labels = labels_on_arrival(model, blobs(400, k=1, seed=1) + 300)
    assert (labels[:50] == -1).all()
    assert (labels[200:] >= 0).mean() > 0.85
    assert sum(model.generations.values()) > generations


def test_a_short_memory_needs_few_full_solves_and_saves_small(solves):
    rows = np.array([list(x.values()) for x, _ in Shuttle().take(30_000)], float)
    model = RobustKMeans(10, seed=0, half_life=100)
    labels_on_arrival(model, rows)
    assert solves.count("full") < len(rows) / 1500
    assert solves.count("quick") < len(rows) / 30
    assert len(model.to_bytes()) < 148_000


def test_a_stream_may_start_with_empty_rows():
    model = RobustKMeans(seed=0)
    for x in [{}] * 30 + [{"a": 5.0}] * 30:
        model.predict_one(x)
        model.learn_one(x)
    assert sorted(center["a"] for center in model.centers.values()) == [0, 5]


def lower_k(model):
    model.n_clusters = 2


def turn_sparse(model):
    model.learn_many([{f"word {number}": 1.0} for number in range(10_500)], t=500)


def meet_an_outlier_after_a_quiet_day(model):
    model.learn_one({0: 1e3, 1: 0.0}, t=86_400)


def meet_the_heaviest_and_farthest_row(model):
    model.learn_one({0: 1e130, 1: 0.0}, 1e-30, t=86_400)
    model.learn_one({0: -1e130, 1: 0.0}, 1e-30, t=86_400)
    model.predict_one({0: 0.0, 1: 0.0})
    model.learn_one({0: 1.0, 1: 0.0}, 1e30, t=86_400)


@pytest.mark.parametrize(
    "upset",
    [lower_k, turn_sparse, meet_an_outlier_after_a_quiet_day, meet_the_heaviest_and_farthest_row],
)
def test_a_model_saved_between_an_upset_and_the_next_read_continues_exactly(upset):
    model = RobustKMeans(3, seed=0, half_life=timedelta(seconds=60))
    rows = dicts(blobs(500), range(2))
    for second, x in enumerate(rows):
        model.predict_one(x)
        model.learn_one(x, t=second)
    upset(model)
    twin = RobustKMeans.from_bytes(model.to_bytes())
    for x in rows[:50]:
        for own in model, twin:
            own.learn_one(x, t=86_400)
        assert twin.score_one(x) == model.score_one(x)


@pytest.mark.parametrize(("missing", "until_then"), [("absent", {}), ("nan", {"late": None})])
def test_a_sensor_that_starts_late_soon_has_a_say(missing, until_then):
    model = RobustKMeans(3, seed=0, half_life=100, missing=missing)
    for position, x in enumerate(dicts(blobs(800))):
        x |= {"late": 100.0} if position >= 500 else until_then
        model.predict_one(x)
        model.learn_one(x)
    assert [center["late"] for center in model.centers.values()] == pytest.approx([100] * 3)
    assert model.predict_one({"a": 0.0, "b": 0.0, "late": 0.0}) == -1


def test_a_row_that_is_wild_only_in_a_new_feature_pulls_nothing():
    model = RobustKMeans(3, seed=0, half_life=1000)
    labels_on_arrival(model, blobs(500))
    before = model.clustering.centers
    model.learn_one({0: 0.5, 1: 0.0, "new": 1e9})
    assert np.array_equal(model.clustering.centers[:, :2], before)


def test_wild_rows_seldom_take_the_centres_of_small_clusters():
    """Each small cluster has 15 rows, and the budget is 75, so one miss in a few is luck."""
    ratios = []
    for seed in range(1, 7):
        stream = STREAMS["small-clusters"](seed, n=15_000)
        model = RobustKMeans(len(stream.centers), stream.outlier_fraction, seed=seed)
        labels_on_arrival(model, stream.rows)
        ratios.append(cost_ratio(stream, model.clustering.centers))
    assert sorted(ratios)[-2] < 1.03

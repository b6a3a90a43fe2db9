"""`OutlierDetector(ordered=True)`: what it flags, and that every way to feed it agrees."""

import copy
import pickle
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from river import anomaly

from tests.helpers import dicts, replayed
from tests.streaming.test_wholeness import interrupted
from trimstream.core._seam import Batch, LiveDetector, open_saved
from trimstream.streaming import OutlierDetector

ordered = partial(OutlierDetector, outlier_fraction=0.01, seed=0, ordered=True)


def noise(n, width=2, seed=0):
    return np.random.default_rng(seed).normal(size=(n, width))


def as_dicts(rows):
    return dicts(rows, range(rows.shape[1]))


def scores_of(rows, **options):
    return ordered(**options).score_many(rows)


STEADY = {
    "one column": lambda rng, n: rng.normal(size=(n, 1)),
    "wide": lambda rng, n: rng.normal(size=(n, 30)),
    "skewed": lambda rng, n: rng.lognormal(size=(n, 1)),
    "heavy tails": lambda rng, n: rng.standard_cauchy((n, 2)),
    "correlated": lambda rng, n: rng.normal(size=(n, 1)) + 0.05 * rng.normal(size=(n, 6)),
    "among constants": lambda rng, n: np.column_stack([rng.normal(size=n), np.ones((n, 4))]),
    "counts": lambda rng, n: rng.poisson(0.1, (n, 1)),
}


@pytest.mark.parametrize("memory", [{}, {"half_life": 200}, {"window": 2000}])
@pytest.mark.parametrize("share", [0.001, 0.01, 0.05, 0.2])
@pytest.mark.parametrize("shape", STEADY)
def test_the_share_is_true(shape, share, memory):
    rows = STEADY[shape](np.random.default_rng(0), 30_000)
    flagged = scores_of(rows, outlier_fraction=share, **memory) > 1
    assert flagged.mean() < 2 * share
    if shape != "counts":  # which tie
        assert flagged.mean() > share / 3


@pytest.mark.parametrize("share", [0.01, 0.05])
def test_drift_and_cycles_are_flagged_near_the_share(share):
    minutes = np.arange(3000)[:, None]
    for signal in 0.002 * minutes, 3 * np.sin(2 * np.pi * minutes / 1440):
        flagged = scores_of(20 + signal + 0.05 * noise(3000), outlier_fraction=share) > 1
        assert share / 3 < flagged.mean() < 2 * share


def test_equal_rows_are_never_flagged():
    rows = np.full((3000, 2), 0.3)
    rows[1000] = 0.1 + 0.2
    assert scores_of(rows).max() < 0.01


@pytest.mark.parametrize("size", [10, 1e3, 1e9, 1e300])
@pytest.mark.parametrize("width", [1, 6])
def test_a_lone_spike_is_flagged_alone_and_hides_no_later_one(width, size):
    rows = noise(3000, width)
    rows[2000, 0] += size
    rows[2100, 0] += 10
    flagged = scores_of(rows) > 1
    assert flagged[2000]
    assert flagged[2001:2050].sum() <= 3
    assert flagged[2100]


def test_a_spike_within_the_range_of_a_smooth_signal_is_flagged():
    rows = 50 * np.sin(np.arange(5000) / 100)[:, None] + noise(5000, 1)
    rows[4400] += 12
    assert scores_of(rows)[4400] > 2


@pytest.mark.parametrize("start", [[1e9], [0.0] * 500])
def test_a_false_start_hides_no_spike(start):
    rows = 230 + 0.1 * noise(3000, 1)
    rows[: len(start), 0] = start
    rows[2900] += 5
    assert scores_of(rows)[2900] > 1


@pytest.mark.parametrize(
    ("spoil", "least_flagged"),
    [(lambda values: 0.1, 40), (lambda values: values + 6, 100), (lambda values: 4 * values, 40)],
    ids=["stuck", "shifted", "noisy"],
)
def test_a_lasting_fault_is_flagged_for_a_while(spoil, least_flagged):
    rows = noise(8000, 3)
    rows[3000:5000, 0] = spoil(rows[3000:5000, 0])
    rows[7000, 1] += 10
    flagged = scores_of(rows) > 1
    assert flagged[3000:3030].any()
    assert flagged[3000:3300].sum() >= least_flagged
    assert flagged[3500:7000].mean() < 0.03
    assert flagged[7000]


@pytest.mark.parametrize(("per_day", "length"), [(24, 1), (144, 3), (1440, 30)])
def test_a_daily_job_becomes_ordinary_at_its_own_hour(per_day, length):
    in_the_day = np.arange(41 * per_day) % per_day
    angles = 2 * np.pi * in_the_day / per_day
    at_six = (in_the_day - per_day // 4) % per_day < length
    load = noise(len(angles), 1)[:, 0] + 20 * at_six
    at_eighteen = slice(-per_day // 4, -per_day // 4 + length)
    load[at_eighteen] += 20
    scores = scores_of(np.column_stack([load, np.sin(angles), np.cos(angles)]))
    assert (scores[at_six][-10 * length :] > 1).mean() < 0.1
    assert (scores[at_eighteen] > 1).all()


@pytest.mark.parametrize("usual", [12.0, 0.0])
def test_the_score_grows_with_a_change_in_a_constant(usual):
    detector = ordered()
    detector.learn_many(np.column_stack([noise(500, 1), np.full(500, usual)]))
    scores = [detector.score_one({0: 0, 1: usual + change}) for change in (0, 0.001, 1, 4000)]
    assert scores[0] < 1 < scores[1] < scores[2] < scores[3] / 1.5


def test_a_columns_unit_changes_no_score():
    rows = noise(2000)
    assert_allclose(scores_of(rows * [1024, 2.0**-40]), scores_of(rows))


def test_explanations_name_the_users_columns():
    detector = ordered(missing="nan")
    assert detector.explain_one({"a": 1}) == {}
    detector.learn_many(pd.DataFrame(noise(1000, 3) * [1e6, 1e-3, 1], columns=list("abc")))
    shares = detector.explain_one({"a": 1e6, "b": 0.02, "c": 5})
    assert list(shares) == ["b", "c", "a"]
    assert sum(shares.values()) == pytest.approx(1)
    assert list(detector.explain_one({"a": None, "b": 0, "c": 9})) == ["c", "b"]
    assert next(iter(detector.explain_one({"a": 0, "b": 0, "c": 0, "new": 1e-9}))) == "new"


def messy_rows():
    """With times, one of them wrong, gaps, and a sensor that starts late."""
    rows = [{**x, "at": 60.0 * minute} for minute, x in enumerate(dicts(noise(900), "ab"))]
    for x in rows[::7]:
        x["a"] = None
    for minute, x in enumerate(rows[400:]):
        x["late"] = minute % 5
    rows[600]["at"] += 3e7
    return rows


@pytest.mark.filterwarnings("ignore:a row was dated")
@pytest.mark.parametrize("missing", ["nan", "absent"])
@pytest.mark.parametrize(
    "memory", [{}, {"half_life": 100}, {"window": 300}, {"half_life": timedelta(hours=2)}]
)
def test_one_and_many_agree_and_a_saved_one_goes_on_exactly(memory, missing):
    rows = messy_rows()
    make = partial(ordered, missing=missing, time="at", **memory)
    expected = replayed(make(), rows)
    assert_allclose(make().score_many(rows), expected)
    for n_learned in 5, 300, 500:
        detector = make()
        detector.learn_many(rows[:n_learned])
        rest = rows[n_learned:]
        saved = detector.to_bytes()
        detector.score_one(rest[-1])
        detector.explain_one(rest[-1])
        assert_allclose(detector.score_many(rest), expected[n_learned:])
        assert detector.to_bytes() == saved

        twins = [
            OutlierDetector.from_bytes(saved),
            pickle.loads(pickle.dumps(detector)),
            detector.clone(include_attributes=True),
        ]
        scores = replayed(detector, rest)
        for twin in twins:
            assert twin.ordered
            assert_array_equal(replayed(twin, rest), scores)


@pytest.mark.parametrize("is_ordered", [True, False])
def test_blocks_are_scored_blamed_and_learned_as_single_rows_are(is_ordered):
    rows = noise(600, 3)
    weights = np.random.default_rng(0).choice([0.0, 1.0, 2.5], 600)
    single = LiveDetector(seed=0, ordered=is_ordered)
    scores = []
    blame = []
    for x, weight in zip(as_dicts(rows), weights, strict=True):
        scores.append(single.score_one(x))
        blame.append(next(iter(single.explain_one(x))) if scores[-1] > 1 else None)
        single.learn_one(x, weight)
    for size in 1, 77, 600:
        detector = LiveDetector(seed=0, ordered=is_ordered)
        parts = [slice(start, start + size) for start in range(0, 600, size)]
        found = [detector.score_and_learn(Batch.of(rows[p]), weights[p], None, 1) for p in parts]
        assert_array_equal(np.concatenate([each.scores for each in found]), scores)
        assert [name for each in found for name in each.blame] == blame


def test_only_the_ratios_of_weights_count():
    rows = noise(1000)
    weights = np.where(np.arange(1000) < 500, 1.0, 4.0)
    scores = []
    for given in weights, 1024 * weights, None:
        detector = ordered()
        detector.learn_many(rows, given)
        scores.append([detector.score_one(x) for x in as_dicts(noise(50, seed=1))])
    assert_allclose(scores[0], scores[1])
    assert not np.allclose(scores[0], scores[2])


def test_a_gap_is_no_anomaly_and_hides_none():
    rows = noise(4000, 3)
    rows[np.random.default_rng(1).random(4000) < 0.1, 0] = np.nan
    rows[2000:3000, 1] = np.nan
    rows[2500, 2] = 12
    flagged = scores_of(rows, missing="nan") > 1
    assert flagged[2500]
    assert flagged[2000:].mean() < 0.03


@pytest.mark.parametrize("memory", ["half_life", "window"])
def test_it_forgets_and_keeps_its_bearings_over_a_quiet_week(memory):
    detector = ordered(**{memory: timedelta(hours=1)})
    detector.learn_many(100 * noise(3000), t=np.arange(3000))
    detector.learn_many(100 * noise(3), t=7 * 86_400 + np.arange(3))
    assert detector.score_one({0: 0, 1: 50}) < 1 < detector.score_one({0: 0, 1: 2000})
    detector.learn_many(noise(3000), t=7 * 86_400 + 10 * np.arange(1, 3001))
    assert detector.score_one({0: 0, 1: 50}) > 1


def test_bad_rows_change_nothing():
    strict = ordered()
    lenient = ordered(on_invalid="skip")
    for detector in strict, lenient:
        detector.learn_many(noise(99))
    spoilt = noise(30, seed=1)
    spoilt[20, 0] = np.nan
    saved = strict.to_bytes()
    for call in strict.learn_one, strict.score_one, strict.explain_one:
        with pytest.raises(ValueError, match="feature 0 is nan"):
            call({0: np.nan})
    for call in strict.learn_many, strict.score_many:
        with pytest.raises(ValueError, match="row 20: feature 0 is nan"):
            call(spoilt)
    assert strict.to_bytes() == saved

    expected = strict.score_many(np.delete(spoilt, 20, axis=0))
    assert_array_equal(lenient.score_many(spoilt), np.insert(expected, 20, 0))
    assert_array_equal(replayed(lenient, as_dicts(spoilt)), np.insert(expected, 20, 0))


@pytest.mark.parametrize("memory", [{}, {"half_life": 1}])
def test_extreme_rows_keep_scores_finite_and_can_be_saved(memory):
    rng = np.random.default_rng(0)
    rows = rng.choice([0, 1e-300, 1e-125, 1, 1e308, -1e308], (300, 2)).repeat(20, axis=0)
    detector = ordered(**memory)
    assert np.isfinite(detector.score_many(rows)).all()
    detector.learn_many(rows, rng.choice([1e-30, 1, 1e30], len(rows)))
    assert np.isfinite(OutlierDetector.from_bytes(detector.to_bytes()).score_many(rows)).all()


@pytest.mark.parametrize(
    "guard",
    [partial(anomaly.ThresholdFilter, threshold=1.5), partial(anomaly.QuantileFilter, q=0.99)],
)
def test_it_warms_up_inside_a_filter(guard):
    rows = as_dicts(np.vstack([np.zeros((30, 5)), noise(4000, 5)]))
    scores = replayed(guard(ordered(outlier_fraction=0.05)), rows)
    assert 0.02 < (scores[2000:] > 1).mean() < 0.12


def test_a_new_share_takes_effect():
    detector = ordered()
    detector.learn_many(noise(3000))
    detector.outlier_fraction = 0.1
    assert 0.05 < (detector.score_many(noise(3000, seed=1)) > 1).mean() < 0.2


def test_it_can_turn_unordered_and_be_merged_but_not_the_reverse():
    detector = ordered()
    plain = OutlierDetector(0.01, seed=0)
    for each in detector, plain:
        each.learn_many(noise(500))
    with pytest.raises(ValueError, match="follows one stream"):
        detector.merge(plain)
    with pytest.raises(ValueError, match="ordered cannot be set once rows are learned"):
        plain.ordered = True
    with pytest.raises(ValueError, match="ordered must be True or False"):
        OutlierDetector(ordered="yes")

    turned = detector.clone({"ordered": False}, include_attributes=True)
    assert_array_equal(turned.score_many(noise(50, seed=1)), plain.score_many(noise(50, seed=1)))
    plain.merge(detector)
    assert open_saved(plain.to_bytes()).weight == 1000
    assert detector.clone().ordered


@pytest.mark.parametrize(
    "call",
    [
        lambda detector: detector.learn_one({0: 1.0, 1: 2.0}),
        lambda detector: detector.learn_one({0: 1.0, 1: 2.0, "new": 3.0}),
        lambda detector: detector.learn_many(noise(30, seed=1)),
    ],
)
def test_an_interrupt_anywhere_leaves_all_of_a_call_or_none(call):
    start = ordered()
    start.learn_many(noise(50))
    finished = copy.deepcopy(start)
    call(finished)
    probe = {0: 2.0, 1: -1.0}
    score_for = {
        open_saved(each.to_bytes()).weight: each.score_one(probe) for each in (start, finished)
    }
    for n_calls in range(1, 1000):
        detector = copy.deepcopy(start)
        if not interrupted(partial(call, detector), n_calls):
            break
        assert detector.score_one(probe) == score_for[open_saved(detector.to_bytes()).weight]
    assert 3 < n_calls < 999


def test_an_early_fault_does_not_hide_the_next_at_a_small_share():
    rows = noise(1600, width=6)
    rows[600:630, 1] += 880
    rows[1030:1036, 3] += 880
    scores = OutlierDetector(0.001, ordered=True).score_many(rows)
    assert (scores[600:630] > 1).all()
    assert (scores[1030:1036] > 1).all()

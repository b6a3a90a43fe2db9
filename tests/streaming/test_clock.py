"""Forgetting by the clock."""

import copy
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest

from tests.helpers import blobs, dicts
from trimstream.core._seam import open_saved
from trimstream.streaming import OutlierDetector, RobustKMeans

START, HOUR = datetime(2026, 3, 1), timedelta(hours=1)
MEMORIES = [{"half_life": HOUR}, {"window": 4 * HOUR}]


def hours(values):
    return np.datetime64(START) + (np.asarray(values) * 3.6e9).astype("m8[us]")


def weight(model):
    return open_saved(model.to_bytes()).weight


@pytest.mark.parametrize("n", [300, 50_000])
def test_each_row_weighs_by_its_own_age_in_any_order(n):
    times = np.random.default_rng(0).uniform(0, 9, n).round(2) + 0.001  # late and equal ones
    fading, window = (RobustKMeans(3, seed=0, size=512, **memory) for memory in MEMORIES)
    for model in fading, window:
        model.learn_many(blobs(n), t=hours(times))
    ages = times.max() - times
    assert weight(fading) == pytest.approx((0.5**ages).sum())
    assert (ages < 4).sum() <= weight(window) <= (ages < 4.5).sum()
    assert window.clustering.weights.sum() == pytest.approx(0.95 * weight(window), rel=0.01)


@pytest.mark.parametrize("memory", MEMORIES)
def test_every_kind_of_time_and_every_way_in_agree(memory):
    rows, stamps = blobs(5000), pd.Series(hours(np.arange(5000) / 512))
    models = [RobustKMeans(3, seed=0, size=64, **memory) for _ in range(4)]
    for x, t in zip(dicts(rows, range(2)), stamps, strict=True):
        models[0].learn_one(x, t=t.to_pydatetime())
    models[1].learn_many(rows, t=stamps)
    models[2].learn_many(rows, t=stamps.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    models[3].learn_many(rows, t=(stamps - pd.Timestamp(0)).dt.total_seconds())
    assert [weight(model) for model in models] == pytest.approx([weight(models[0])] * 4)
    twin = RobustKMeans.from_bytes(models[0].to_bytes())
    assert twin.to_bytes() == models[0].to_bytes()
    assert (twin.half_life or twin.window) == next(iter(memory.values()))


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("make", [partial(RobustKMeans, 3), OutlierDetector])
@pytest.mark.parametrize("days", [7, 7000])
def test_after_a_quiet_spell_it_starts_again(make, memory, days):
    model = make(seed=0, **memory)
    model.learn_many(blobs(30_000), t=START)
    assert model.score_one({0: 100, 1: 100}) > 1
    scores = []
    for x in dicts(blobs(400) + 100, range(2)):
        model.learn_one(x, t=START + timedelta(days))
        scores.append(model.score_one(x))
    assert np.isfinite(scores).all() and np.mean(np.array(scores[200:]) > 1) < 0.2
    assert weight(model) == pytest.approx(400)


@pytest.mark.parametrize("memory", MEMORIES)
def test_merging_lines_up_by_time(memory):
    times, rows = np.linspace(0, 6, 30_000), blobs(30_000)
    early, late, whole = (RobustKMeans(3, seed=0, size=512, **memory) for _ in range(3))
    for model, part in (early, slice(20_000)), (late, slice(20_000, None)), (whole, slice(None)):
        model.learn_many(rows[part], t=hours(times[part]))
    twin = copy.deepcopy(late)
    twin.merge(early)
    early.merge(late)
    assert [weight(early), weight(twin)] == pytest.approx([weight(whole)] * 2)


def test_a_missing_or_needless_time_is_an_error():
    strict, lenient = (RobustKMeans(half_life=HOUR, on_invalid=rule) for rule in ("raise", "skip"))
    for bad in None, "noon", pd.NaT, 1.8e12:
        with pytest.raises(ValueError, match="t is"):
            strict.learn_one({"a": 1}, t=bad)
        lenient.learn_one({"a": 1}, t=bad)
    lenient.learn_many([[1], [2]], t=[START, None])
    assert (weight(strict), weight(lenient), lenient.n_skipped) == (0, 1, 5)
    with pytest.raises(ValueError, match="t has no effect"):
        RobustKMeans(half_life=5).learn_one({"a": 1}, t=START)
    with pytest.raises(ValueError, match="cannot merge: half_life"):
        strict.merge(RobustKMeans(half_life=3600))

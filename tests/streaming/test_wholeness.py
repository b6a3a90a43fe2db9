"""Each call is whole, under threads and under interrupts, and reads do not shape the result."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.quality import in_parts
from tests.helpers import blobs, dicts, learned
from trimstream.core import trimmed_cost
from trimstream.core._seam import open_saved
from trimstream.streaming import OutlierDetector, RobustKMeans

KINDS = [
    partial(RobustKMeans, 3, seed=0, size=256),
    partial(OutlierDetector, seed=0),
    partial(OutlierDetector, seed=0, ordered=True),
]


@pytest.fixture(autouse=True)
def frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def weight(model):
    return open_saved(model.to_bytes()).weight


@pytest.mark.parametrize("make", KINDS)
def test_threads_that_learn_read_and_save_leave_the_exact_weight(make):
    rows = dicts(blobs(3000), range(2))
    model = learned(make(), rows[:1000])
    jobs = [
        *[lambda: [model.score_one(x) for x in rows]] * 3,
        *[lambda: learned(model, rows)] * 2,
        lambda: [model.learn_many(blobs(100)) for _ in range(10)],
        lambda: [type(model).from_bytes(model.to_bytes()) for _ in range(20)],
        lambda: [pickle.dumps(model) for _ in range(20)],
    ]
    with ThreadPoolExecutor(len(jobs)) as pool:
        list(pool.map(lambda job: job(), jobs))
    assert weight(model) == 8000


def test_two_models_can_merge_each_other_at_once():
    pair = [learned(KINDS[0](), dicts(blobs(50))) for _ in "ab"]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda i: [pair[i].merge(pair[1 - i]) for _ in range(5)], [0, 1], timeout=60))
    assert min(map(weight, pair)) >= 300


def interrupted(call, n_calls):
    """Whether `call` got as far as this many calls of functions, where Ctrl-C then came."""
    left = [n_calls]

    def trace(*_):
        left[0] -= 1
        if not left[0]:
            raise KeyboardInterrupt

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False


@pytest.mark.parametrize(
    ("size", "call"),
    [
        (1, lambda model: model.learn_one({0: 1.0, 1: 2.0, "new": 3.0})),
        (600, lambda model: model.learn_many(blobs(600))),
        (0, lambda model: model.predict_one({0: 1.0})),
    ],
)
def test_an_interrupt_anywhere_leaves_a_model_that_goes_on(size, call):
    start = learned(RobustKMeans(1, 0, seed=0, size=16, n_threads=1), dicts(blobs(40), range(2)))
    call(copy.deepcopy(start))  # compiles
    outcomes = set()
    for n_calls in np.unique(np.geomspace(1, 3000, 60).astype(int)):
        model = copy.deepcopy(start)
        outcomes.add(interrupted(partial(call, model), n_calls))
        assert weight(model) in (40, 40 + size)
        learned(model, [{0: 1.0}] * 600).refresh()
        assert model.clustering.weights.sum() == pytest.approx(weight(model))
    assert True in outcomes


def test_a_thread_learns_after_the_main_one_has_returned():
    code = """
import threading, numpy, scipy.optimize
from trimstream.streaming import RobustKMeans
model = RobustKMeans(3, size=1024, n_threads=2)
def late():
    threading.main_thread().join()
    model.learn_many(numpy.random.default_rng(0).normal(size=(100_000, 8)))
    print(model.summary.total_weight, len(model.centers))
threading.Thread(target=late).start()
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "100000.0 3\n"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n", "width", "noise"), [(1000, 384, 2.0), (12_000, 4, 0.3)])
def test_the_cost_does_not_depend_on_how_the_rows_came(n, width, noise, seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(10, size=n)
    rows = rng.normal(size=(10, width))[truth] + rng.normal(0, noise, (n, width))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    live, batch, left, right = (RobustKMeans(10, seed=seed) for _ in range(4))
    for x in dicts(rows, range(width)):
        live.predict_one(x)
        live.learn_one(x)
    batch.learn_many(rows)
    left.learn_many(rows[truth < 5])
    right.learn_many(rows[truth >= 5])
    left.merge(right)
    found = [m.clustering for m in (live, batch, left)] + [in_parts(7)(rows, 10, 0.05, seed)]
    costs = [trimmed_cost(rows, own.centers, 0.05) for own in found]
    assert max(costs) < 1.03 * min(costs)
    if width > 100:
        assert min(adjusted_rand_score(truth, c.predict(rows, nearest=True)) for c in found) > 0.85

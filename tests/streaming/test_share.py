"""On clean rows of any shape, a detector flags about the share that it was asked for."""

import numpy as np
import pytest

from tests.helpers import dicts, replayed
from trimstream.streaming import OutlierDetector

SHAPES = {
    "one column": lambda rng, n: rng.normal(size=(n, 1)),
    "skewed": lambda rng, n: rng.lognormal(size=(n, 1)),
    "four skewed": lambda rng, n: rng.lognormal(size=(n, 4)),
    "heavy tails": lambda rng, n: rng.standard_cauchy((n, 2)),
    "correlated": lambda rng, n: rng.normal(size=(n, 1)) + 0.05 * rng.normal(size=(n, 6)),
    "among constants": lambda rng, n: np.column_stack([rng.normal(size=n), np.ones((n, 4))]),
    "a rare flag": lambda rng, n: np.column_stack([rng.normal(size=n), rng.random(n) < 0.02]),
}


def live_scores(detector, rows):
    return replayed(detector, dicts(rows, range(rows.shape[1])))


def fitted(rows, share):
    detector = OutlierDetector(share, seed=0)
    detector.learn_many(rows)
    return detector


@pytest.mark.parametrize("share", [0.001, 0.01, 0.05])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_share_is_true_in_batches(shape, share):
    rows = SHAPES[shape](np.random.default_rng(0), 80_000)
    flagged = fitted(rows[:40_000], share).score_many(rows[40_000:]) > 1
    assert share / 3 < flagged.mean() < 2 * share


@pytest.mark.parametrize("shape", SHAPES)
def test_the_share_is_true_row_by_row(shape):
    rows = SHAPES[shape](np.random.default_rng(0), 20_000)
    flagged = live_scores(OutlierDetector(0.001, seed=0), rows) > 1
    assert 0.001 / 3 < flagged.mean() < 0.002


@pytest.mark.parametrize("mean", [0.01, 0.1, 3])
def test_counts_are_not_flagged_beyond_the_share(mean):
    rows = np.random.default_rng(0).poisson(mean, (20_000, 1))
    detector = fitted(rows, 0.001)
    assert (detector.score_many(rows) > 1).mean() <= 0.001
    assert detector.score_one({0: 30}) > 1


@pytest.mark.parametrize("share", [0.001, 0.01, 0.05])
@pytest.mark.parametrize(
    ("width", "size", "place", "spread"),
    [(1, 20, 8, 0.1), (1, 400, 8, 0), (1, 200, 6, 0.1), (3, 300, 8, 1)],
)
def test_a_burst_that_was_learned_is_flagged_whole(width, size, place, spread, share):
    rng = np.random.default_rng(0)
    burst = place + spread * rng.normal(size=(size, width))
    detector = fitted(np.vstack([rng.normal(size=(4000, width)), burst]), share)
    assert (detector.score_many(burst) > 1).all()


def test_one_glitch_among_few_rows_does_not_set_the_threshold():
    rows = np.random.default_rng(0).normal(size=(200, 2))
    rows[100, 0] = 1000
    assert fitted(rows, 0.001).score_one({0: 15, 1: 0}) > 1


@pytest.mark.parametrize("usual", [12.0, 0.0])
def test_the_score_grows_with_a_change_in_a_constant(usual):
    rows = np.column_stack([np.random.default_rng(0).normal(size=500), np.full(500, usual)])
    detector = fitted(rows, 0.01)
    scores = [detector.score_one({0: 0, 1: usual + change}) for change in (0, 0.001, 1, 4000)]
    assert scores[0] < 1 < scores[1] < scores[2] < scores[3] / 2

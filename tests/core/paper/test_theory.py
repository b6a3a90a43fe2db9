"""Each sampler draws from the distribution that the paper's proofs assume."""

import numpy as np
import pytest
from scipy.stats import chisquare

from tests import naive
from trimstream.core._paper.kmeans_parallel import Offer
from trimstream.core._paper.local_search import LocalSearch
from trimstream.core._paper.metropolis import end_of_chain
from trimstream.core._solver.metrics import EUCLIDEAN
from trimstream.core._solver.points import Points
from trimstream.core._solver.seeding import penalty_seeding

VALUES = np.array([0.0, 1.0, 2.0, 3.0, 5.0, 40.0])
WEIGHTS = np.array([1.0, 3.0, 1.0, 2.0, 1.0, 1.0])
POINTS, ORIGIN, PENALTY = Points.raw(VALUES[:, None], WEIGHTS), np.zeros((1, 1)), 16.0


def chances(*centers, penalty=PENALTY):
    costs = WEIGHTS * np.minimum(np.square(VALUES[:, None] - centers).min(axis=1), penalty)
    return costs / costs.sum()


def assert_drawn_by(expected, drawn):
    counts = np.bincount(VALUES.searchsorted(drawn), minlength=len(VALUES))
    assert not counts[expected == 0].any()
    assert chisquare(counts[expected > 0], len(drawn) * expected[expected > 0]).pvalue > 0.001


@pytest.mark.parametrize("penalty", [PENALTY, np.inf])
def test_the_third_seed_despite_batching(penalty):
    rng = np.random.default_rng(0)
    expected = sum(
        WEIGHTS[i] / WEIGHTS.sum() * chances(a, penalty=penalty)[j] * chances(a, b, penalty=penalty)
        for i, a in enumerate(VALUES)
        for j, b in enumerate(VALUES)
    )
    assert_drawn_by(expected, [penalty_seeding(POINTS, 3, penalty, rng)[2, 0] for _ in range(3000)])


def test_the_candidates_of_local_search():
    search = LocalSearch(POINTS, ORIGIN)
    candidates = search.draw_candidates(5000, PENALTY, np.random.default_rng(0))
    assert_drawn_by(chances(0), candidates[:, 0])


def test_the_end_of_a_metropolis_chain():
    rng = np.random.default_rng(0)
    proposals = rng.choice(VALUES, (3000, 40, 1), p=WEIGHTS / WEIGHTS.sum())
    ends = [end_of_chain(chain, ORIGIN, PENALTY, rng, EUCLIDEAN)[0] for chain in proposals]
    assert_drawn_by(chances(0), ends)


def test_a_round_of_kmeans_parallel_across_two_workers():
    rng, parts = np.random.default_rng(0), [POINTS.take(np.arange(i, 6, 2)) for i in (0, 1)]
    rounds = [
        Offer.merged((Offer.of(part, ORIGIN, PENALTY, 4, rng) for part in parts), 4)
        for _ in range(3000)
    ]
    rates = np.mean([np.isin(VALUES, offer.rows) for offer in rounds], axis=0)
    assert rates == pytest.approx(np.minimum(1, 4 * chances(0)), abs=0.03)


@pytest.mark.parametrize("k", [1, 4])
def test_swaps_are_priced_as_by_recomputing_the_cost(k):
    rng = np.random.default_rng(k)
    points = Points.raw(rng.normal(size=(200, 5)), rng.uniform(0.1, 3, 200))
    penalty = 6.0
    search = LocalSearch(points, points.rows[:k])
    for _ in range(20):
        candidate = search.draw_candidates(1, penalty, rng)
        to_candidate = naive.pairwise(points.rows, candidate)[:, 0]
        before = naive.penalised_cost(points, search.centers, penalty)
        for label, change in enumerate(search.cost_changes(to_candidate, penalty)):
            swapped = search.centers.copy()
            swapped[label] = candidate[0]
            assert naive.penalised_cost(points, swapped, penalty) == pytest.approx(before + change)
        search.step(penalty, rng)

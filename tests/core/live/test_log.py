import numpy as np
import pytest

from trimstream.core._live.log import Ageing, Log, marks_of


def thinned(weights, times, distances, ageing, chance=0.3):
    """The distance, which stands in for the row, and the weight of each row that stays."""
    labels = (distances < 1e-3).astype(np.int64)  # a small cluster
    marks = marks_of(weights, times, labels, distances, 1.0)
    log = Log(np.column_stack([distances, marks]), n_free=0, n_clusters=2)
    rows = np.zeros((len(weights), 8))
    new_weights = np.empty(len(weights))
    n_rows, total, _ = log.thin(ageing, 100, chance, rows, new_weights)
    assert np.array_equal(log.lines[:, 0], rows[:n_rows, 0])
    assert total == pytest.approx(new_weights[:n_rows].sum())
    return rows[:n_rows, 0], new_weights[:n_rows]


@pytest.mark.parametrize("chance", [0.0, 0.4, 1 - 1e-16])
@pytest.mark.parametrize("half_life", [np.inf, 700.0])
def test_thinning_keeps_the_weight_of_each_stratum(chance, half_life):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 2, 5000)
    times = np.arange(5000.0)
    distances = rng.lognormal(-2, 2, 5000)
    faded = weights * 0.5 ** ((5000 - times) / half_life)
    kept, kept_weights = thinned(weights, times, distances, Ageing(5000.0, half_life), chance)
    assert len(kept) < 300
    assert kept_weights[kept < 1e-3].sum() == pytest.approx(faded[distances < 1e-3].sum())
    for cutoff in 0, 0.5, 1, 4, 32:
        assert kept_weights[kept > cutoff].sum() == pytest.approx(faded[distances > cutoff].sum())


def test_few_rows_stay_whole_until_their_pane_leaves():
    times = np.arange(80.0)
    kept, weights = thinned(np.ones(80), times, times, Ageing(80.0, forgotten_until=29.0))
    assert kept.tolist() == list(range(30, 80))
    assert (weights == 1).all()

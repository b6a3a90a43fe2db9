import numpy as np
import pytest

from benchmarks.hard_streams import STREAMS, trimmed_cost
from tests.helpers import blobs
from trimstream.core import Summary, choose


def summary_of(rows, n_clusters, seed=0):
    summary = Summary(n_clusters, seed=seed)
    summary.add(rows)
    return summary


@pytest.mark.parametrize("name", ["scatter", "sorted", "heavy-tail"])
def test_it_finds_the_planted_pair(name):
    stream = STREAMS[name](4)
    choice = choose(summary_of(stream.rows, 24))
    assert choice.n_clusters == 12
    assert 0.018 <= choice.outlier_fraction <= 0.018 * 1.5
    planted = trimmed_cost(stream.rows, stream.centers, 0.05)
    assert choice.costs[choice.outlier_fractions.index(0.05), 11] == pytest.approx(planted, 0.03)


@pytest.mark.parametrize("width", [1, 2, 8])
@pytest.mark.parametrize("shape", ["normal", "uniform"])
def test_it_says_when_there_is_no_elbow(shape, width):
    rows = getattr(np.random.default_rng(0), shape)(size=(30_000, width))
    choice = choose(summary_of(rows, 12))
    assert (choice.n_clusters, str(choice)) == (None, "no clear elbow up to k = 12")


def test_clean_rows_need_no_share():
    assert str(choose(summary_of(blobs(2000), 8))) == "k = 3, outlier share 0"


def test_repeated_rows_and_no_rows():
    choice = choose(summary_of([[0], [1], [5]] * 50, 6), outlier_fractions=[0])
    assert (choice.n_clusters, choice.costs.shape) == (3, (1, 6))
    assert len(choice.plot().axes[0].lines) == 2
    with pytest.raises(ValueError, match="no rows"):
        choose(Summary(3))


@pytest.mark.parametrize("width", [1, 2, 8])
def test_one_blob_with_scattered_rows(width):
    rng, summary = np.random.default_rng(0), Summary(8, seed=0)
    summary.add(np.vstack([rng.normal(size=(9700, width)), rng.uniform(-200, 200, (300, width))]))
    choice = choose(summary)
    assert (choice.n_clusters, choice.outlier_fraction) == (1, pytest.approx(0.032, abs=0.004))


def test_glitches_do_not_make_one_cluster_of_rows_with_no_elbow():
    """The rows lie along a loop, so each centre gains alike, and far more than on a blob."""
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 4 * np.pi, 4000)
    rows = np.column_stack([np.cos(angles), np.sin(angles), np.cos(2 * angles), np.sin(2 * angles)])
    rows += rng.normal(0, 0.1, rows.shape)
    assert choose(summary_of(rows, 8)).n_clusters is None
    rows[::400, 0] = 9999
    assert choose(summary_of(rows, 8)).n_clusters is None

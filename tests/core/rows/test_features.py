import numpy as np
import pytest

from trimstream.core._rows.batch import Batch
from trimstream.core._rows.features import Features


def test_rows_come_out_in_order_and_in_scale():
    features = Features(("a", "b", "c"), {"c": 4.0})
    rows = features.checked(Batch(np.array([[8, 1]]), ("c", "a")))
    assert rows.tolist() == [[1, 0, 2]]


def test_new_names_go_last_and_known_ones_change_nothing():
    features = Features(("b",))
    assert features.including(["a", "b"]).names == ("b", "a")
    assert features.including(["b"]) is features


def test_a_part_of_a_part_names_the_row_of_the_whole():
    matrix = np.ones((50, 2))
    matrix[31, 1] = np.inf
    part = Batch.of(matrix).only(slice(10, 40)).only(np.array([2, 21])).only(slice(1, 2))
    with pytest.raises(ValueError, match="row 31: feature 1 is inf"):
        Features((0, 1)).checked(part)

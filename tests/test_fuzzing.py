import pytest

from tests.fuzzing import try_saved, try_table


@pytest.mark.parametrize(("attempt", "count"), [(try_table, 600), (try_saved, 200)])
def test_a_damaged_file_gives_a_result_or_a_clear_error(attempt, count):
    assert {attempt(seed) for seed in range(count)} == {True, False}

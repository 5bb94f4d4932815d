"""The benchmark's repeated surveys, with fewer repeats."""

import pytest

from benchmarks import estimation


def assert_covers(table, least=0.92):
    assert table["coverage"].mean() >= least and table["coverage"].min() >= least - 0.08
    assert 0.9 <= table["se ÷ rmse"].median() <= 1.3


@pytest.mark.parametrize("method", ["local_pivotal", "cube"])
def test_intervals_cover_in_every_year_of_a_rotation_and_for_change(method):
    assert_covers(estimation.repeated(estimation.rotation(method), 80))


def test_intervals_cover_in_a_multiway_sample(shared):
    assert_covers(estimation.repeated(estimation.multiway(shared / "data"), 80))


def test_the_map_improves_on_expansion_against_the_census(shared):
    table = estimation.repeated(estimation.census(shared / "data"), 60)
    assert_covers(table)
    by_map, plain = (table["rmse"][f"srs, {e}, 0% missing"] for e in ("regression", "expansion"))
    assert (by_map / plain).mean() <= 0.72

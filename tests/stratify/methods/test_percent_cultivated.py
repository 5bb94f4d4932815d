import numpy as np
import pytest

from stratify import DesignError, Population, design, pose

SHARES = np.array([0, 0.9, 1, 14.9, 15, 49.9, 50, 74.9, 75, 100])


def strata(**settings):
    problem = pose(Population(["y"], SHARES[:, None]), {"y": 0.1})
    return design(problem, "percent_cultivated", cultivated=SHARES, **settings)


def test_the_limits_are_those_of_table_6():
    found = strata()
    assert found.labels.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    assert found.names[2] == "15% to under 50% cultivated"


def test_urban_strata_come_first_and_empty_ones_are_dropped():
    developed = np.array([90, 30, 0, 0, 0, 0, 0, 0, 0, 0])
    found = strata(limits=[0.5, 50], developed=developed, urban_limits=[20, 60])
    assert found.labels.tolist() == [3, 2, 0, 0, 0, 0, 1, 1, 1, 1]
    assert found.names[-1] == "60% or more developed"


def test_limits_must_rise():
    with pytest.raises(DesignError, match="rising percentages"):
        strata(limits=[50, 15])

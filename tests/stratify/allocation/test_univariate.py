from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stratify import DesignError, Strata, cv, neyman, optimal, power, proportional

# Kolenikov and Griva, Table 1: the north-eastern states, from Connecticut to Vermont.
PEOPLE = [3592053, 1328535, 6657291, 1321069, 8874374, 19594330, 12758729, 1053252, 626358]
VARIANCES = [0.12238, 0.01380, 0.09193, 0.02958, 0.15134, 0.14866, 0.05771, 0.11514, 0.01606]


def states(least, variances=VARIANCES):
    return Strata(
        ["y"], PEOPLE, 1.0, np.array(variances)[:, None], min_sample=least, replacement=True
    )


@pytest.mark.parametrize(
    ("least", "multiplier", "effect", "sizes"),
    [
        (1, 1.060e-7, 1.000, [69, 9, 111, 13, 190, 415, 169, 20, 4]),
        (20, 1.142e-7, 1.023, [67, 20, 107, 20, 183, 401, 162, 20, 20]),
        (50, 1.510e-7, 1.152, [58, 50, 93, 50, 159, 349, 141, 50, 50]),
        (100, 4.582e-7, 1.688, [100, 100, 100, 100, 100, 200, 100, 100, 100]),
    ],
)
def test_table_2_solved_exactly(least, multiplier, effect, sizes):
    found = optimal(states(least), 1000)
    assert found.integer.tolist() == sizes
    assert found.multiplier == pytest.approx(multiplier, abs=5e-11)
    assert found.design_effect == pytest.approx(effect, abs=5e-4)
    assert ((found.shadow_prices > 0) == (found.real == least)).all()


@pytest.mark.parametrize(
    ("least", "multiplier", "effects", "sizes"),
    [
        (1, 1.01e-6, (1, 1.055), [64, 23, 118, 23, 158, 349, 227, 18, 11]),
        (20, 1.03e-6, (1.004, 1.063), [64, 24, 118, 24, 157, 347, 226, 20, 20]),
        (50, 1.34e-6, (1.096, 1.191), [56, 50, 104, 50, 138, 304, 198, 50, 50]),
        (100, 3.76e-6, (1.573, 1.730), [100, 100, 100, 100, 100, 182, 118, 100, 100]),
    ],
)
def test_table_3_within_the_shortfall_of_its_search(least, multiplier, effects, sizes):
    found = optimal(states(least, [1.0] * 9), 1000)
    assert np.abs(found.integer - sizes).max() <= 2
    assert found.multiplier == pytest.approx(multiplier, rel=0.011)
    with_true_variances = proportional(states(least), 1000).design_effect
    assert found.design_effect == pytest.approx(effects[0], abs=5e-4)
    # The paper's second effect is from sizes that stop up to 1% short of the budget.
    assert with_true_variances == pytest.approx(effects[1], abs=2e-3)


def test_the_three_rules_without_bounds():
    strata = Strata(["y"], [100, 400, 900], 1.0, [[81], [9], [1]])
    assert neyman(strata, 100).real == pytest.approx([30, 40, 30])
    assert proportional(strata, 140).integer.tolist() == [10, 40, 90]
    assert power(strata, 60, 0.5).integer.tolist() == [10, 20, 30]


def test_a_shadow_price_is_the_slope_of_the_variance_in_its_bound():
    def solve(most):
        sizes, variances = np.array([5000, 3000]), np.array([[400.0], [1.0]])
        found = optimal(Strata(["y"], sizes, 1.0, variances, [1, 2], max_sample=[most, 3000]), 3000)
        return found, np.sum((sizes / 8000) ** 2 * variances[:, 0] / found.real)

    slope = (solve(1001)[1] - solve(999)[1]) / 2
    assert solve(1000)[0].shadow_prices == pytest.approx([slope, 0], rel=1e-4)


@given(st.integers(0, 10**6))
def test_the_integers_are_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    sizes, costs = rng.integers(1, 12, 4), rng.uniform(1, 4, 4) if seed % 2 else np.ones(4)
    variances = rng.lognormal(0, 2, (4, 1)) * (rng.random((4, 1)) > 0.2)
    strata = Strata(["y"], sizes, 1.0, variances, costs, max_sample=rng.integers(2, 12, 4))
    every = np.array(list(product(*map(range, strata.min_sample, strata.max_sample + 1))))
    budget = rng.uniform((every @ costs).min(), (every @ costs).max())
    best = min(cv(strata, n)[0] for n in every[every @ costs <= budget + 1e-9])
    found = optimal(strata, budget)
    assert costs @ found.integer <= budget + 1e-9
    assert cv(strata, found.integer)[0] == pytest.approx(best, abs=1e-9)


def test_a_budget_below_the_least_sizes_names_the_shortfall():
    with pytest.raises(DesignError, match="cost 900, which is 150 more than the budget of 750"):
        optimal(states(100), 750)
    with pytest.raises(DesignError, match="150 more than the sample size"):
        neyman(states(100), 750)

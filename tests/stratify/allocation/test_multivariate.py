from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import allocation as benchmark
from stratify import DesignError, Strata, Target, allocate, allocate_budget, savings
from stratify.allocation import integer

seeds = st.integers(0, 10**6)


def random_case(seed, most_strata, largest):
    """Strata of one, strata without variance, censuses, costs, nonresponse and two levels."""
    rng = np.random.default_rng(seed)
    count, variables = rng.integers(1, most_strata + 1), rng.integers(1, 4)
    means = rng.lognormal(0, 1, (count, variables))
    strata = Strata(
        "abc"[:variables],
        np.ceil(largest ** rng.uniform(-0.1, 1, count)),
        means,
        (means * rng.lognormal(0, 1, means.shape)) ** 2 * (rng.random(means.shape) > 0.2),
        costs=rng.uniform(1, 5, count) if seed % 2 else 1.0,
        take_all=rng.random(count) < 0.1,
        response_rates=rng.uniform(0.9, 1, count) if seed % 3 == 0 else 1.0,
    )
    levels = [np.ones(count, bool), np.arange(count) % 2 == 0]
    shapes = [Target(name, 1.0, rows) for name in strata.variables for rows in levels]
    floor = cvs(strata, shapes, strata.sizes)
    cv = floor * 1.01 + 10 ** rng.uniform(-2.5, -0.5, len(shapes))
    return strata, [Target(t.variable, c, t.strata) for t, c in zip(shapes, cv, strict=True)]


def slopes_and_totals(strata, target):
    column = strata.variables.index(target.variable)
    slopes = strata.sizes**2 * strata.variances[:, column] * target.strata
    return slopes, (strata.sizes * strata.means[:, column] * target.strata).sum()


def cvs(strata, targets, sizes):
    """The CVs of one allocation, or of many along the first axis, by the textbook formula."""
    columns = []
    for target in targets:
        slopes, total = slopes_and_totals(strata, target)
        variance = (1 / (sizes * strata.response_rates) - 1 / strata.sizes) @ slopes
        columns.append(np.sqrt(np.maximum(variance, 0)) / total)
    return np.array(columns).T


def all_allocations(strata, multiple=1):
    options = [
        [n for n in range(least, most + 1) if n % multiple == 0 or n == most]
        for least, most in zip(strata.min_sample, strata.max_sample, strict=True)
    ]
    return np.array(list(product(*options)))


@given(seeds)
def test_the_real_allocation_meets_the_kkt_conditions(seed):
    strata, targets = random_case(seed, 25, 3000)
    found = allocate(strata, targets)
    sizes, wanted = found.real, np.array([target.cv for target in targets])
    ratios = (cvs(strata, targets, sizes) / wanted) ** 2
    assert (ratios <= 1 + 1e-8).all()
    assert ((strata.min_sample <= sizes) & (sizes <= strata.sizes)).all()
    assert (found.multipliers >= 0).all()
    assert found.multipliers @ np.abs(1 - ratios) <= 1e-6 * found.real_cost
    pull = np.zeros(len(strata))
    for target, multiplier in zip(targets, found.multipliers, strict=True):
        slopes, total = slopes_and_totals(strata, target)
        pull += multiplier * slopes / strata.response_rates / (target.cv * total) ** 2
    stationary = np.clip(np.sqrt(pull / strata.costs), strata.min_sample, strata.sizes)
    assert sizes == pytest.approx(stationary, rel=1e-4)
    assert found.duality_gap < 1e-8


@given(seeds, st.sampled_from([1, 1, 3]))
@settings(max_examples=120)
def test_the_integers_are_the_cheapest_of_all(seed, multiple):
    strata, targets = random_case(seed, 4, 14)
    found, every = allocate(strata, targets, multiple=multiple), all_allocations(strata, multiple)
    wanted = np.array([target.cv for target in targets])
    feasible = every[(cvs(strata, targets, every) <= wanted).all(axis=1)]
    assert found.optimal
    assert found.integer.tolist() in feasible.tolist()
    assert found.cost == pytest.approx((feasible @ strata.costs).min())


@given(seeds, st.floats(0, 1.2))
def test_a_budget_buys_the_best_precision_of_all(seed, share):
    strata, targets = random_case(seed, 4, 14)
    every, wanted = all_allocations(strata), np.array([target.cv for target in targets])
    costs, worst = every @ strata.costs, (cvs(strata, targets, every) / wanted).max(axis=1)
    budget = costs.min() + share * np.ptp(costs)
    found = allocate_budget(strata, targets, budget)
    assert found.cost <= budget * (1 + 1e-9)
    best = worst[costs <= budget * (1 + 1e-12)].min()
    assert (found.cv / wanted).max() == pytest.approx(best, abs=1e-6)
    assert (cvs(strata, targets, found.real) / wanted).max() <= best + 1e-4


def test_a_census_that_binds_is_solved_and_not_clipped():
    strata = Strata(["y"], [5, 1000, 1, 40], [[900], [10], [50], [3]], [[1e6], [100], [0], [0]])
    found = allocate(strata, {"y": 0.02})
    allowed = (0.02 * strata.totals[0]) ** 2
    assert found.real == pytest.approx([5, 1000**2 * 100 / (allowed + 1000 * 100), 1, 2])


def test_savings_are_those_of_solving_again():
    strata = Strata("ab", [300, 200], [[10, 5], [30, 5]], [[40, 1], [500, 1]])
    found = allocate(strata, {"a": 0.05, "b": 0.2})
    looser = allocate(strata, {"a": 0.055, "b": 0.2})
    assert found.binding.tolist() == [True, False]
    assert savings(strata, {"a": 0.05, "b": 0.2}) == pytest.approx(
        [found.real.sum() - looser.real.sum(), 0]
    )


def test_a_large_problem_gets_the_heuristic_and_its_gap(monkeypatch):
    monkeypatch.setattr(integer, "MAX_COEFFICIENTS", 10)
    strata, targets = benchmark.problem(200, 60)
    found = allocate(strata, targets)
    assert not found.optimal
    assert (found.cv <= np.array(list(targets.values())) * (1 + 1e-9)).all()
    assert 0 < found.integer_gap < 0.01


def test_what_cannot_be_done_is_explained():
    strata = Strata(["y"], [30, 20], [[10], [30]], [[40], [500]], response_rates=0.5)
    with pytest.raises(DesignError, match=r"No sample meets the CV of 0\.01 for y"):
        allocate(strata, {"y": 0.01})
    with pytest.raises(DesignError, match="1 more than the budget of 3"):
        allocate_budget(strata, {"y": 0.1}, 3)
    with pytest.raises(DesignError, match="target for 'z'"):
        allocate(strata, {"z": 0.1})

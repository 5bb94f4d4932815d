"""The annealing kernels against recomputation from the units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stratify import Population, Rules, Strata, allocate, cv, pose
from stratify.methods.annealing import lagrangian, walk
from stratify.methods.annealing.moments import items_of, pooled, sampling_of, unit_labels
from stratify.methods.annealing.multipliers import goal_of
from stratify.methods.annealing.oluing import bethel_chromy

seeds = st.integers(0, 10**6)


def random_problem(seed, units=60, **options):
    rng = np.random.default_rng(seed)
    means = rng.lognormal(0, 1, (units, 3))
    population = Population(
        "abc",
        means,
        variances=means * rng.random(means.shape) * (seed % 2),
        costs=rng.uniform(1, 3, units),
        swings=rng.normal(size=(units, 3, seed % 3)),
    )
    rules = Rules(int(rng.integers(1, 4)), seed % 5 == 0, rng.choice([1, 0.95]))
    atoms = np.arange(units) % (units // 3) if seed % 4 == 0 else None
    problem = pose(
        population, dict.fromkeys("abc", 0.3), strata=4, rules=rules, atoms=atoms, **options
    )
    items = items_of(problem)
    return problem, items, rng.permutation(len(items.sizes)) % 4, rng


def lagrangian_of(problem, labels, multipliers):
    strata = Strata.from_units(problem.population, unit_labels(problem, labels), problem.rules)
    sizes, rules = strata.sizes, problem.rules
    spread = strata.variances / strata.totals**2 @ multipliers
    best = sizes * np.sqrt(spread / (strata.costs * rules.response_rate))
    n = np.minimum(np.maximum(best, rules.min_sample), sizes)
    factor = sizes / (n * rules.response_rate) - (not rules.replacement)
    return np.sum(strata.costs * n + sizes * factor * spread)


class Sweeper:
    def __init__(self, problem, items, labels, multipliers, rng):
        span = goal_of(problem).span
        self.items, self.labels, self.rng = items, labels, rng
        self.weights, self.sampling = np.repeat(multipliers / span, span), sampling_of(problem)
        self.strata, self.ledger = pooled(items, labels), np.zeros((4, 4))
        self.borders = lagrangian.Borders(np.zeros(len(labels), np.int64), np.zeros(len(labels)))
        lagrangian.open_ledger(self.strata, self.weights, self.sampling, 0.0, self.ledger)

    def sweep(self, order, temperature, scan=True):
        state = self.labels, self.strata, self.ledger, self.borders, self.weights, self.sampling
        return lagrangian.sweep(self.items, order, *state, 0.0, temperature, scan, self.rng)

    @property
    def total(self):
        return self.ledger[:, lagrangian.TERM].sum()


@given(seeds)
def test_a_moves_delta_equals_recomputation(seed):
    problem, items, labels, rng = random_problem(seed)
    multipliers = 10 ** rng.uniform(1, 5, 3)
    sweeper = Sweeper(problem, items, labels, multipliers, rng)
    for item in rng.integers(len(labels), size=10):
        before = lagrangian_of(problem, labels, multipliers)
        if sweeper.sweep(np.array([item]), 1e30):
            after = lagrangian_of(problem, labels, multipliers)
            assert sweeper.total == pytest.approx(after, rel=1e-11)
            assert sweeper.borders.margins[item] == pytest.approx(
                abs(after - before), abs=1e-9 * after
            )


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_a_million_moves_drift_by_less_than_a_billionth(seed):
    problem, items, labels, rng = random_problem(seed, units=3000)
    multipliers = np.full(3, 1e5)
    sweeper, moves = Sweeper(problem, items, labels, multipliers, rng), 0
    sweeper.sweep(np.arange(len(labels)), 0.0)
    while moves < 1_000_000:
        sweeper.borders.neighbours[:] = rng.integers(4, size=len(labels))
        moves += sweeper.sweep(rng.permutation(len(labels)), 1e30, scan=False)
    assert sweeper.total == pytest.approx(lagrangian_of(problem, labels, multipliers), rel=1e-9)
    assert sweeper.strata.squares == pytest.approx(pooled(items, labels).squares, rel=1e-9)


@given(seeds, st.sampled_from([1.0, 2.0, 3.5, np.inf]))
def test_the_walks_running_objective_is_the_evaluators(seed, norm):
    options = {"sample_size": 20, "norm": norm, "weights": {"a": 2.0}, "penalty": 3.0}
    problem, items, labels, rng = random_problem(seed, **options)
    goals = rng.integers(4, size=500)
    proposals = walk.Proposals(
        rng.integers(len(labels), size=500), goals, goals, np.full(500, 1e-3)
    )
    start = walk.Position(labels, np.full(4, 5.0))
    best, trace = walk.walk(
        items, start, sampling_of(problem), goal_of(problem), [proposals], 2, rng
    )
    strata = Strata.from_units(problem.population, unit_labels(problem, best.labels), problem.rules)
    cvs = cv(strata, best.sample)
    expected = np.linalg.norm(cvs * [2, 1, 1], norm) + 3 * np.maximum(cvs - 0.3, 0).sum()
    assert best.sample.sum() == 20
    assert (best.sample >= strata.min_sample).all()
    assert trace[-1, 1] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", [3, 6, 9, 12])
def test_bethel_chromy_reaches_the_exact_allocation(seed):
    problem, items, labels, _ = random_problem(seed, units=400)
    strata = Strata.from_units(problem.population, unit_labels(problem, labels), problem.rules)
    exact = allocate(strata, dict.fromkeys("abc", 0.1)).real_cost
    found = bethel_chromy(pooled(items, labels), sampling_of(problem), np.full(3, 0.01), np.ones(3))
    assert found == pytest.approx(exact, rel=2e-3)

"""Keeping a forecast's promise: a guard against overfitting, and cross-validated variances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratify.allocation import allocate
from stratify.arrays import Floats, Ints
from stratify.designing import search
from stratify.population import Population
from stratify.precision import cv, stratum_variances
from stratify.problem import Problem
from stratify.scoring import strata_of
from stratify.strata import Rules, Strata

GUARDS = (1.0, 0.5, 0.25)
"""How much of the search's attention may be spread over all targets, binding or not."""
PREMIUM = 0.02
"""The share by which a stronger guard may raise the cost."""
FACTORS = (0.1, 100.0)


def guard_prices(problem: Problem, rng: np.random.Generator) -> dict[str, float] | None:
    """Return prices on every variable's variance, for the search alone; None if none is needed.

    Left alone, a search gives away all the slack of targets that do not bind, and in another
    year one of those binds. The nearer a variable is to its target under k-means strata, the
    higher its price. Short searches then find the strongest guard that costs next to nothing.
    """
    targets = dict(zip(problem.population.variables, problem.target_cv.tolist(), strict=True))
    if problem.budget is not None or problem.prices is not None or len(targets) < 2:
        return None
    start = search(replace(problem, strata=(problem.strata[1],) * 2), "kmeans", rng)
    strata = strata_of(problem, start)
    allocation = allocate(strata, targets)
    ratios = (cv(strata, allocation.real) / problem.target_cv) ** 2
    attention = min(allocation.multipliers.sum(), allocation.real_cost)
    if not attention * ratios.sum() > 0:
        return None
    prices = attention * ratios / ratios.sum() / problem.target_cv**2

    # Each search starts from the last, so chance favours the weaker guards.
    costs = {}
    for guard in GUARDS:
        priced = replace(problem, prices=guard * prices)
        start = search(priced, "anneal", rng, effort=0.1, start=start.labels)
        costs[guard] = allocate(strata_of(problem, start), targets).real_cost
    guard = max(guard for guard in GUARDS if costs[guard] <= (1 + PREMIUM) * min(costs.values()))
    return dict(zip(targets, (guard * prices).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Trial:
    """A design made without one year, and judged on it. All are (J,) squared CVs.

    Attributes:
        promised: What the design's model promised.
        foreseen: The part of that which is not due to the model's variances.
        attained: What the year gave; NaN if the variable was absent.
    """

    promised: Floats
    foreseen: Floats
    attained: Floats


def judge(
    anticipated: Population, actual: Floats, labels: Ints, sample_sizes: Ints, rules: Rules
) -> Trial:
    """Set a design's promise beside the (N, J) values of a year that it never saw."""
    populations = [
        anticipated,
        replace(anticipated, variances=np.zeros_like(actual)),
        Population(anticipated.variables, actual, take_all=anticipated.take_all),
    ]
    squares = []
    for population in populations:
        strata = Strata.from_units(population, labels, rules)
        totals = np.where(strata.totals == 0, np.nan, strata.totals)
        squares.append(stratum_variances(strata, sample_sizes).sum(axis=0) / totals**2)
    return Trial(*squares)


def calibrate(population: Population, trials: Sequence[Trial]) -> tuple[Population, Floats]:
    """Scale each variable's variances so that the trials' promises would have held on average.

    Returns the population, and the (J,) factors.
    """
    unforeseen = np.array([trial.attained - trial.foreseen for trial in trials])
    allowed = np.array([trial.promised - trial.foreseen for trial in trials])
    known = np.isfinite(unforeseen)
    needed, given = np.sum(unforeseen, axis=0, where=known), np.sum(allowed, axis=0, where=known)
    factors = np.clip(np.divide(needed, given, out=np.ones(len(given)), where=given > 0), *FACTORS)
    return replace(population, variances=population.variances * factors), factors

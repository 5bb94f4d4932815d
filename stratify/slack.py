"""Keeping the slack of targets that do not bind.

A least-cost search lets every other CV rise to its target if that saves a fraction of a unit. In
another year one of those targets is then missed. A small price on every variance prevents it.
"""

from dataclasses import replace

import numpy as np

from stratify.allocation import allocate
from stratify.designing import search
from stratify.inputs.frame import Frame
from stratify.inputs.specification import Prices, Specification
from stratify.models.fit import Fit
from stratify.precision import cv
from stratify.problem import Problem
from stratify.scoring import strata_of

STRENGTHS = (1.0, 0.5, 0.25)
"""The prices that are tried, added up, as shares of the binding targets' multipliers."""
PREMIUM = 0.02
"""The share by which stronger prices may raise the cost."""


def slack_prices(spec: Specification, frame: Frame, fit: Fit) -> Prices | None:
    """Return the price of each of a domain's variances, if any is needed."""
    problem = spec.problem(frame, fit)
    # A stream's name is part of its seed, so renaming it would change every design.
    prices = squared_cv_prices(problem, spec.stream("guard"))
    population = problem.population
    totals = dict(zip(population.variables, population.totals.tolist(), strict=True))
    return prices and {name: price / totals[name] ** 2 for name, price in prices.items()}


def squared_cv_prices(problem: Problem, rng: np.random.Generator) -> dict[str, float] | None:
    """Return prices on every variable's CV², for the search alone; None if none is needed.

    The nearer a variable is to its target under k-means strata, the higher its price. Short
    searches then find the strongest prices that cost next to nothing.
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

    # Each search starts from the last, so chance favours the weaker prices.
    costs = {}
    for strength in STRENGTHS:
        priced = replace(problem, prices=strength * prices)
        start = search(priced, "anneal", rng, effort=0.1, start=start.labels)
        costs[strength] = allocate(strata_of(problem, start), targets).real_cost
    strength = max(key for key in costs if costs[key] <= (1 + PREMIUM) * min(costs.values()))
    return dict(zip(targets, (strength * prices).tolist(), strict=True))

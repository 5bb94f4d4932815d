"""The rounds that price national targets. Only stratum moments pass between domains."""

from dataclasses import dataclass

import numpy as np

from pipelines.stages.brief import Brief, Prices
from stratify.allocation import Target
from stratify.models.fit import Fit
from stratify.national import joint_problem, variance_prices
from stratify.problem import Stratification
from stratify.strata import Strata


@dataclass(frozen=True)
class Round:
    """The prices for the next round, and which round's strata cost least so far."""

    prices: Prices
    number: int
    best: int
    least_cost: float


def joined(briefs: tuple[Brief, ...], strata: tuple[Strata, ...]) -> tuple[Strata, list[Target]]:
    """Stack the domains' strata, and list every national and domain target."""
    national = briefs[0].by_column(briefs[0].national_targets, items=True)
    own = {brief.domain: brief.by_column(brief.targets, items=True) for brief in briefs}
    return joint_problem(dict(zip(own, strata, strict=True)), national, own)


def price(briefs: tuple[Brief, ...], strata: tuple[Strata, ...], last: Round | None) -> Round:
    """Allocate one round's strata nationally, and price the targets."""
    prices, cost = variance_prices(*joined(briefs, strata), last.prices if last else None)
    number = last.number + 1 if last else 0
    # Round 0 only finds prices; its strata are not the method's.
    if last and number > 1 and last.least_cost <= cost:
        return Round(prices, number, last.best, last.least_cost)
    return Round(prices, number, number, cost)


def prices_of(result: Round) -> Prices:
    """Return a round's prices."""
    return result.prices


def first_prices(briefs: tuple[Brief, ...], whole: tuple[Strata, ...]) -> Prices:
    """Price each national variance at one unit for its target, to scale the first k-means."""
    strata = Strata.stack(whole)
    totals = dict(zip(strata.variables, strata.totals.tolist(), strict=True))
    targets = briefs[0].by_column(briefs[0].national_targets)
    return {name: (cv * totals[name]) ** -2 for name, cv in targets.items() if totals[name]}


def as_one_stratum(fit: Fit) -> Strata:
    """Summarise a domain before it has strata."""
    return Strata.from_units(fit.population, np.zeros(len(fit.population)))


def best_answer(last: Round, answers: tuple[Stratification, ...]) -> Stratification:
    """Return a domain's answer of the best round; `answers` begin with round 1."""
    return answers[last.best - 1]

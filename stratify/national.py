"""Targets on totals over many domains, whose strata each stay within one domain.

Once the national targets have prices, the domains are independent problems. So a search
alternates: price the targets from stratum moments, then stratify every domain at those prices.
"""

from collections.abc import Mapping

import numpy as np

from stratify.allocation import Target
from stratify.allocation.convex import solve
from stratify.allocation.multivariate import feasible_program
from stratify.allocation.targets import Coverage
from stratify.strata import Strata

NATIONAL = "national"
LEAST_SHARE = 0.02
"""No target's multiplier falls below this share of the mean, so its slack is not given away."""


def joint_problem(
    domains: Mapping[str, Strata],
    national_targets: Mapping[str, float],
    domain_targets: Mapping[str, Mapping[str, float]],
) -> tuple[Strata, list[Target]]:
    """Stack the domains' strata in order, and list the national targets before the domains'."""
    strata = Strata.stack(list(domains.values()))
    targets = [
        Target(name, cv, None, NATIONAL)
        for name, cv in national_targets.items()
        if name in strata.variables
    ]
    end = 0
    for domain, part in domains.items():
        rows, end = np.arange(end, end + len(part)), end + len(part)
        wanted = domain_targets.get(domain, {})
        targets += [
            Target(name, cv, rows, domain) for name, cv in wanted.items() if name in part.variables
        ]
    return strata, targets


def variance_prices(
    strata: Strata, targets: list[Target], previous: Mapping[str, float] | None = None
) -> tuple[dict[str, float], float]:
    """Return the cost of one unit of each national variance, and the real-valued least cost.

    New strata overreact to new prices, so these are averaged with the `previous` ones.
    """
    coverage = Coverage(strata, targets)
    solution = solve(feasible_program(coverage, tuple(targets)))
    national = np.array([target.strata is None for target in targets], dtype=bool)
    national &= coverage.totals != 0
    cost = float(strata.costs @ solution.sample)
    multipliers = solution.multipliers[national]
    floor = LEAST_SHARE * max(multipliers.sum(), 0.05 * cost) / max(len(multipliers), 1)
    prices = np.maximum(multipliers, floor) / (coverage.target_cv * coverage.totals)[national] ** 2
    names = [targets[index].variable for index in np.flatnonzero(national)]
    return {
        name: float(np.sqrt(price * (previous or {}).get(name, price)))
        for name, price in zip(names, prices, strict=True)
    }, cost

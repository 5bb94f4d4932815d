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
from stratify.precision import NATIONAL
from stratify.strata import Strata

FIRST_SHARE = 0.1
"""The first multipliers add up to at least this share of the cost, even if no target binds."""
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

    The allocation's own multipliers would swing from round to round, as new strata overreact to
    them. So the first prices are equal for all targets, and each later one moves by the ratio of
    variance to target that the `previous` prices bring about.
    """
    coverage = Coverage(strata, targets)
    program = feasible_program(coverage, tuple(targets))
    solution = solve(program)
    national = np.array([target.strata is None for target in targets], dtype=bool)
    national &= coverage.totals != 0
    names = [targets[index].variable for index in np.flatnonzero(national)]
    allowed = (coverage.target_cv * coverage.totals)[national] ** 2
    cost = float(strata.costs @ solution.sample)
    if previous is None:
        total = max(solution.multipliers[national].sum(), FIRST_SHARE * cost)
        multipliers = np.full(len(names), total / max(len(names), 1))
    else:
        multipliers = np.array([previous[name] for name in names]) * allowed
        priced = solution.multipliers.copy()
        priced[national] = multipliers
        multipliers *= np.clip(program.ratios(program.response(priced))[national], 0.25, 4)
        multipliers = np.maximum(multipliers, LEAST_SHARE * multipliers.sum() / max(len(names), 1))
    return dict(zip(names, (multipliers / allowed).tolist(), strict=True)), cost

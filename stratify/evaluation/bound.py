"""The Godambe–Joshi bound: the least sample that any design-unbiased strategy needs under a model.

No such strategy has an anticipated variance below Σ (1/π − 1) σ². For several targets the cheapest
probabilities are π = min(1, √(Σ_j λ_j σ²_j / c)), where c is the unit's cost.
"""

from collections.abc import Mapping

import numpy as np

from stratify.population import Population

MOST_UNITS = 20_000
"""A larger frame is represented by this many units, evenly spaced."""


def godambe_joshi(
    population: Population, targets: Mapping[str, float], response_rate: float
) -> float | None:
    """Return the least expected cost, if the model leaves any target a variance."""
    cvs = np.array([targets.get(name, np.inf) for name in population.variables])
    kept = np.isfinite(cvs) & (population.totals != 0) & population.variances.any(axis=0)
    if not kept.any():
        return None
    rows = np.unique(
        np.linspace(0, len(population) - 1, min(len(population), MOST_UNITS)).astype(int)
    )
    share = len(population) / len(rows)
    variances = (
        population.variances[rows][:, kept] * share / (cvs[kept] * population.totals[kept]) ** 2
    )
    costs, certain = population.costs[rows] * share, population.take_all[rows]
    allowed, variances = 1 + variances.sum(axis=0), variances / response_rate
    multipliers, best = (np.sqrt(costs) @ np.sqrt(variances) / allowed) ** 2 + 1e-300, 0.0
    for _ in range(300):
        priced = variances @ multipliers
        chances = np.where(certain, 1, np.clip(np.sqrt(priced / costs), 1e-12, 1))
        # Any multipliers give a lower bound, so stopping early cannot overstate it.
        best = max(best, float(costs @ chances + priced @ (1 / chances) - multipliers @ allowed))
        multipliers = multipliers * ((1 / chances) @ variances / allowed) ** 2 + 1e-300
        if best > costs.sum():
            break
    return min(best, float(costs.sum()))

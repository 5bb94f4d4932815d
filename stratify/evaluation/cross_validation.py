"""Cross-validation of the whole procedure: the forecast, and the strata that are fitted to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratify.arrays import Floats, Ints
from stratify.inputs.frame import Frame
from stratify.inputs.specification import Prices, Specification
from stratify.models.anticipation import VALIDATED_FROM, anticipate
from stratify.models.fit import Fit
from stratify.population import Population
from stratify.precision import stratum_variances
from stratify.scoring import score_strata, strata_of
from stratify.searching import solve
from stratify.strata import Rules, Strata

SHORT = 0.05
"""The effort of a repeat, relative to the design's."""
FACTORS = (0.1, 100.0)
"""The least and the most that a model's variances are multiplied by."""


@dataclass(frozen=True, eq=False)
class Fold:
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
) -> Fold:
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
    return Fold(*squares)


def rescale(population: Population, folds: Sequence[Fold]) -> tuple[Population, Floats]:
    """Scale each variable's variances so that the folds' promises would have held on average.

    Returns the population, and the (J,) factors.
    """
    unforeseen = np.array([fold.attained - fold.foreseen for fold in folds])
    allowed = np.array([fold.promised - fold.foreseen for fold in folds])
    known = np.isfinite(unforeseen)
    needed, given = np.sum(unforeseen, axis=0, where=known), np.sum(allowed, axis=0, where=known)
    factors = np.clip(np.divide(needed, given, out=np.ones(len(given)), where=given > 0), *FACTORS)
    return replace(population, variances=population.variances * factors), factors


def is_validated(spec: Specification) -> bool:
    """Tell whether the domain's model is a forecast with enough years to cross-validate."""
    enough = len(spec.years) >= VALIDATED_FROM and spec.design.method != "multiway"
    return enough and any(map(spec.is_forecast, spec.variables))


def leave_out(
    spec: Specification, frame: Frame, neighbours: Ints | None, prices: Prices | None, year: int
) -> Fold:
    """Design without one design year, and judge the design on it."""
    blind = replace(spec, years=tuple(other for other in spec.years if other != year))
    fit = anticipate(unweighted(blind), frame, neighbours, year=year)
    labels, sizes = short_design(blind, frame, fit, prices, year)
    return judge(fit.population, values_in(spec, frame, year), labels, sizes, spec.rules)


def validated_fit(spec: Specification, fit: Fit, folds: tuple[Fold, ...]) -> Fit:
    """Scale the forecast's variances by what the folds found."""
    population, factors = rescale(fit.population, folds)
    diagnostics = dict(fit.diagnostics)
    for name, factor in zip(population.variables, factors.tolist(), strict=True):
        if spec.is_forecast(name):
            diagnostics[name] = diagnostics[name] | {"variance factor": factor}
    return Fit(population, diagnostics, fit.notes)


def unweighted(spec: Specification) -> Specification:
    """Drop weights that come from responses, which a repeat does not read."""
    return spec.with_design(weights={}) if spec.design.weights == "correlation" else spec


def short_design(
    spec: Specification, frame: Frame, fit: Fit, prices: Prices | None, repeat: int
) -> tuple[Ints, Ints]:
    """Return the labels and the sample sizes that a short search gives."""
    short = unweighted(spec).with_design(effort=spec.design.effort * SHORT)
    problem = short.problem(frame, fit, prices)
    answer = solve(short, frame, fit, problem, spec.stream("repeat", repeat), restart=1)
    problem = problem if spec.national_targets else replace(problem, prices=None)
    return answer.labels, score_strata(problem, strata_of(problem, answer), answer.sample_sizes)[1]


def values_in(spec: Specification, frame: Frame, year: int) -> Floats:
    """Return the (N, J) values of the targeted variables in one year."""
    return frame.matrix([f"{n}_{year}" if spec.is_forecast(n) else n for n in spec.variables])

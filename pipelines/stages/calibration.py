"""Short repeats of the whole procedure on other years: cross-validation and back-tests."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.frames.part import Part
from pipelines.stages.brief import Brief, Prices
from pipelines.stages.moments import CALIBRATED_FROM, anticipate
from pipelines.stages.search import solve
from stratify.arrays import Floats, Ints
from stratify.models import calibration
from stratify.models.calibration import Trial
from stratify.models.fit import Fit
from stratify.scoring import score_strata, strata_of

SHORT = 0.05
"""The effort of a repeat, relative to the design's."""


def is_calibrated(brief: Brief) -> bool:
    """Tell whether the domain's model is a forecast with enough years to cross-validate."""
    enough = len(brief.years) >= CALIBRATED_FROM and brief.design.method != "multiway"
    return enough and any(map(brief.is_forecast, brief.variables))


def guard(brief: Brief, frame_folder: Path, fit: Fit) -> Prices | None:
    """Price every variable's variance, so that the search gives no target's slack away."""
    problem = brief.problem(Part(frame_folder), fit)
    prices = calibration.guard_prices(problem, brief.stream("guard"))
    totals = dict(
        zip(problem.population.variables, problem.population.totals.tolist(), strict=True)
    )
    return prices and {name: price / totals[name] ** 2 for name, price in prices.items()}


def trial(
    brief: Brief, frame_folder: Path, neighbours: Ints | None, prices: Prices | None, year: int
) -> Trial:
    """Design without one design year, and judge the design on it."""
    blind = replace(brief, years=tuple(other for other in brief.years if other != year))
    fit = anticipate(_unweighted(blind), frame_folder, neighbours, year=year)
    frame = Part(frame_folder)
    labels, sizes = _short_design(blind, frame, fit, prices, year)
    return calibration.judge(
        fit.population, _actual(brief, frame, year), labels, sizes, brief.rules
    )


def calibrate(brief: Brief, fit: Fit, trials: tuple[Trial, ...]) -> Fit:
    """Scale the forecast's variances by what the trials found."""
    population, factors = calibration.calibrate(fit.population, trials)
    diagnostics = dict(fit.diagnostics)
    for name, factor in zip(population.variables, factors.tolist(), strict=True):
        if brief.is_forecast(name):
            diagnostics[name] = diagnostics[name] | {"variance factor": factor}
    return Fit(population, diagnostics, fit.notes)


def backtest(
    brief: Brief,
    frame_folder: Path,
    neighbours: Ints | None,
    known: tuple[int, ...],
    later: tuple[int, ...],
) -> list[dict[str, Any]]:
    """Forecast, calibrate and design on the `known` years; report how the `later` ones went."""
    brief, frame = replace(_unweighted(brief), years=known), Part(frame_folder)
    fit = anticipate(brief, frame_folder, neighbours)
    prices = guard(brief, frame_folder, fit) if brief.design.method == "anneal" else None
    trials = tuple(trial(brief, frame_folder, neighbours, prices, year) for year in known)
    fit = calibrate(brief, fit, trials)
    labels, sizes = _short_design(brief, frame, fit, prices, -known[-1])
    outcomes = [
        calibration.judge(fit.population, _actual(brief, frame, year), labels, sizes, brief.rules)
        for year in later
    ]
    attained = np.ma.masked_invalid([outcome.attained for outcome in outcomes]).mean(axis=0)
    return [
        {
            "design_years": known,
            "test_years": later,
            "n": int(sizes.sum()),
            "variable": name,
            "forecast": float(np.sqrt(outcomes[0].promised[column])),
            "attained": float(np.sqrt(attained.filled(np.nan)[column])),
        }
        for column, name in enumerate(fit.population.variables)
        if brief.is_forecast(name)
    ]


def _unweighted(brief: Brief) -> Brief:
    """Drop weights that come from responses, which a repeat does not read."""
    return brief.with_design(weights={}) if brief.design.weights == "correlation" else brief


def _short_design(
    brief: Brief, frame: Part, fit: Fit, prices: Prices | None, repeat: int
) -> tuple[Ints, Ints]:
    short = _unweighted(brief).with_design(effort=brief.design.effort * SHORT)
    problem = short.problem(frame, fit, prices)
    answer = solve(short, frame, fit, problem, brief.stream("repeat", repeat), restart=1)
    problem = problem if brief.national_targets else replace(problem, prices=None)
    return answer.labels, score_strata(problem, strata_of(problem, answer), answer.sample_sizes)[1]


def _actual(brief: Brief, frame: Part, year: int) -> Floats:
    return frame.matrix([f"{n}_{year}" if brief.is_forecast(n) else n for n in brief.variables])

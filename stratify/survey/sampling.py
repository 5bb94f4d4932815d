"""A stratified design's sample: the draw, and Monte Carlo repeats of it."""

from typing import Any

import numpy as np

from stratify import selection
from stratify.allocation.joint import JointAllocation
from stratify.allocation.nonresponse import with_effective_rates
from stratify.arrays import Ints, known
from stratify.designing import Design
from stratify.evaluation.figures import MonteCarlo, MonteCarloRow
from stratify.inputs.frame import Column, Frame, Scope
from stratify.inputs.settings import SampleSettings
from stratify.inputs.specification import Specification
from stratify.population import Population
from stratify.precision import cv
from stratify.selection import Sample
from stratify.strata import Rules, Strata

SPREAD_DRAWS = 30
"""Simple random samples whose mean balance index stands beside the method's."""


def draw(
    spec: Specification,
    frame: Frame,
    settings: SampleSettings,
    design: Design,
    allocation: JointAllocation,
) -> Sample:
    """Draw this year's sample, and the replicates that come in later."""
    return draw_from(spec, frame, settings, design.labels, allocation.sample_sizes[spec.domain])


def draw_from(
    spec: Specification, frame: Frame, settings: SampleSettings, labels: Ints, sizes: Ints
) -> Sample:
    """Draw from any strata of a frame."""
    return selection.draw_sample(
        labels,
        sizes,
        spec.stream("sample"),
        replicates=settings.replicates,
        future_replicates=settings.future_replicates or 0,
        **_method(spec, settings, frame),
    )


def simulate(
    spec: Specification,
    frame: Frame,
    settings: SampleSettings,
    design: Design,
    allocation: JointAllocation,
    scope: Scope,
    draws: int,
) -> MonteCarlo | None:
    """Draw many samples, and measure their estimates in the hold-out years if there are any."""
    if not (columns := judged_columns(frame, scope)):
        return None
    values, sizes = frame.matrix(list(columns)), allocation.sample_sizes[spec.domain]
    drawn, rate = (values, design.labels, sizes), spec.design.response_rate
    rng = spec.stream("simulation")
    found = simple = selection.simulate_draws(
        *drawn, rng, draws=draws, response_rate=rate, **_method(spec, settings, frame)
    )
    # Samples are drawn without replacement, whichever formula the design was made with.
    strata = Strata.from_units(
        Population(list(columns), values), design.labels, Rules(response_rate=rate)
    )
    formula = cv(with_effective_rates(strata, sizes), sizes)
    if frame.points is not None and settings.method != "srs":
        simple = selection.simulate_draws(
            *drawn, rng, draws=SPREAD_DRAWS, method="srs", coordinates=frame.points
        )
    figures = zip(
        columns.values(), found.cv, found.relative_bias, found.coverage, formula, strict=True
    )
    rows = tuple(
        MonteCarloRow(spec.domain, column.variable, column.year, column.role, *map(known, measured))
        for column, *measured in figures
    )
    return MonteCarlo(draws, rows, known(found.balance), known(simple.balance))


def judged_columns(frame: Frame, scope: Scope) -> dict[str, Column]:
    """Return the hold-out columns, or all columns if there are none."""
    columns = frame.columns_in(scope)
    return {name: column for name, column in columns.items() if column.role == "holdout"} or columns


def _method(spec: Specification, settings: SampleSettings, frame: Frame) -> dict[str, Any]:
    balance = None
    if settings.method == "cube":
        names = settings.balance or [n for n in spec.variables if frame.has(n, spec.years)]
        columns = [frame.mean(name, spec.years) for name in names]
        balance = np.column_stack(columns or [np.ones(len(frame))])
    return {"method": settings.method, "coordinates": frame.points, "balance": balance}

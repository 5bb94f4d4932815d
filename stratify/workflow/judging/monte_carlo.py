"""The Monte Carlo check: a stratified design's whole survey, repeated on known values.

    each domain draws and visits its samples ─► the group's are estimated together ─► summary

`repeated_surveys.py` has the first step. The draws come in blocks, so that workers can share them.
A block has its own random stream, and so the result is the same however they are shared.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stratify.allocation.joint import JointAllocation
from stratify.core.arrays import finite_or_none
from stratify.core.columns import Column
from stratify.core.precision import NATIONAL, relative_error
from stratify.estimation.estimators import ESTIMATORS
from stratify.estimation.rehearsal import (
    RepeatedSurveys,
    SurveyErrors,
    errors_of_surveys,
    summarised,
)
from stratify.evaluation.figures import MonteCarlo, MonteCarloRow
from stratify.workflow.judging.repeated_surveys import Block, DomainSurveys, JudgedColumns
from stratify.workflow.settings.specification import Specification

BLOCK_DRAWS = 50
"""The draws in a block. The first block must hold those that measure the balance."""


@dataclass(frozen=True, eq=False)
class EstimatedBlock:
    """A block of a group's surveys.

    Attributes:
        errors: For each occasion, the columns that all domains were asked, and their errors.
        balances: Each domain's mean balance index, and that of simple random samples.
    """

    errors: tuple[tuple[tuple[Column, ...], SurveyErrors], ...]
    balances: tuple[tuple[float, float], ...]


def blocks_by_step(draws: int, groups: int, has_points: bool) -> list[tuple[Block, ...]]:
    """Divide a group's draws into blocks, and those among its steps.

    Each step has a set-up. So where several groups give the workers enough to share, they get few.
    """
    if has_points:
        return [(Block(0, draws),)]  # Every block would read the maps again.
    firsts = range(0, draws, BLOCK_DRAWS)
    blocks = [Block(number, min(BLOCK_DRAWS, draws - first)) for number, first in enumerate(firsts)]
    steps = math.ceil(len(blocks) / groups)
    shares = np.array_split(range(len(blocks)), steps)
    return [tuple(blocks[number] for number in share) for share in shares]


def estimate_blocks(
    specs: tuple[Specification, ...],
    by_domain: tuple[tuple[DomainSurveys, ...], ...],
    allocation: JointAllocation,
) -> tuple[EstimatedBlock, ...]:
    """Estimate a group's surveys with all its domains together, as the design planned."""
    estimated = []
    for domains in zip(*by_domain, strict=True):
        errors = tuple(
            (tuple(columns), _errors(specs, columns, surveys, allocation))
            for columns, surveys in _in_every_domain(domains)
        )
        balances = tuple((domain.balance, domain.simple_balance) for domain in domains)
        estimated.append(EstimatedBlock(errors, balances))
    return tuple(estimated)


def summarise_blocks(
    specs: tuple[Specification, ...],
    judged: tuple[JudgedColumns, ...],
    by_step: tuple[tuple[EstimatedBlock, ...], ...],
    draws: int,
) -> dict[str, MonteCarlo]:
    """Return each domain's result. Under national targets, it has the grand totals' rows too."""
    blocks = [block for of_step in by_step for block in of_step]
    names = [spec.domain for spec in specs]
    rows: dict[str, list[MonteCarloRow]] = {name: [] for name in [*names, NATIONAL]}
    for occasion, (columns, _) in enumerate(blocks[0].errors):
        rehearsal = summarised([block.errors[occasion][1] for block in blocks])
        for place, column in enumerate(columns):
            formulas = [domain.formula[column] for domain in judged]
            formula_cvs = [*(cv for _, cv in formulas), _cv_of_sum(formulas)]
            for number, name in enumerate(rows):
                row = MonteCarloRow(
                    name,
                    column.variable,
                    column.year,
                    column.role,
                    cv=finite_or_none(rehearsal.cv[number, place]),
                    bias=finite_or_none(rehearsal.relative_bias[number, place]),
                    coverage=finite_or_none(rehearsal.coverage[number, place]),
                    formula=finite_or_none(formula_cvs[number]),
                    cv_error=finite_or_none(rehearsal.cv_error[number, place]),
                )
                rows[name].append(row)

    national = rows[NATIONAL] if specs[0].is_joint else []
    return {
        name: MonteCarlo(
            draws,
            (*rows[name], *national),
            finite_or_none(balance),
            finite_or_none(simple_balance),
        )
        for name, (balance, simple_balance) in zip(names, blocks[0].balances, strict=True)
        if rows[name]
    }


def of_domain(results: Mapping[str, MonteCarlo], domain: str) -> MonteCarlo | None:
    """Return one domain's result, if it had a year to be judged in."""
    return results.get(domain)


def _in_every_domain(
    domains: Sequence[DomainSurveys],
) -> Iterator[tuple[list[Column], list[RepeatedSurveys]]]:
    """Yield, for each occasion, the columns that all domains were asked, and their answers."""
    by_domain = [
        {column: (columns, surveys) for columns, surveys in domain.surveys for column in columns}
        for domain in domains
    ]
    for columns, _ in domains[0].surveys:
        common = [column for column in columns if all(column in asked for asked in by_domain)]
        if common:
            answered = [asked[common[0]] for asked in by_domain]
            yield common, [one.of([*map(asked.index, common)]) for asked, one in answered]


def _errors(
    specs: Sequence[Specification],
    columns: Sequence[Column],
    surveys: Sequence[RepeatedSurveys],
    allocation: JointAllocation,
) -> SurveyErrors:
    spec = specs[0]
    estimator = ESTIMATORS[spec.estimator.kind]
    if not surveys[0].designs.predictors.names:
        estimator = ESTIMATORS["expansion"]
    numbers = {spec.domain: number for number, spec in enumerate(specs)}
    pools = [[numbers[name] for name in pool] for pool in allocation.pools]
    places = {name: place for place, name in enumerate(spec.predictors)}
    own_maps = None
    if estimator.uses_map:
        own_maps = np.array([places.get(column.variable, -1) for column in columns])
    return errors_of_surveys(surveys, estimator, pools or None, own_maps)


def _cv_of_sum(totals_and_cvs: Sequence[tuple[float, float]]) -> float:
    totals, cvs = np.transpose(totals_and_cvs)
    variance = np.nansum((totals * cvs) ** 2)
    return float(relative_error(variance, totals.sum()))

"""The steps that judge a group's designs and change none: the evaluation, and costlier checks."""

from collections.abc import Mapping

from stratify.allocation.requirements import Prices
from stratify.evaluation.figures import FrontierPoint, MonteCarlo
from stratify.workflow.domain import DomainGroup, DomainSteps
from stratify.workflow.judging import monte_carlo
from stratify.workflow.judging.baseline import compare_with_rivals, rivals_by_year
from stratify.workflow.judging.current import with_current
from stratify.workflow.judging.curve import strata_curve
from stratify.workflow.judging.frontier import group_frontier, strata_ladder
from stratify.workflow.judging.repeated_surveys import (
    Block,
    JudgedColumns,
    judged_columns,
    repeat_surveys,
)
from stratify.workflow.national_rounds import equal_prices
from stratify.workflow.results import stratified
from stratify.workflow.results.domain_result import Checks, DomainResult
from stratify.workflow.results.stratified import Allocated
from stratify.workflow.steps import Step, result_of, results_of, step
from stratify.workflow.validation.backtests import backtest, backtest_windows
from stratify.workflow.validation.cross_validation import is_validated


def evaluate(
    group: DomainGroup, allocated: Mapping[str, Allocated]
) -> dict[str, Step[DomainResult]]:
    """Judge allocated designs in every year, and set them beside their rivals."""
    fits = {name: allocated[name].fit for name in allocated}
    prices = None
    if group.settings.is_joint:
        prices = equal_prices(group.requirements, fits)

    rivals = {}
    for domain in group.domains:
        name = domain.name
        rivals[name] = domain.step(
            "evaluation",
            rivals_by_year,
            fits[name],
            prices,
            allocated[name].design,
            result_of(domain.responses),
            group.scope,
            domain.ground,
            allocated[name].slopes,
            domain.current_strata,
        ).result
    by_year = tuple(allocated[domain.name].by_year for domain in group.domains)
    allocation = allocated[group.domains[0].name].allocation
    comparisons = group.step(
        "evaluation", compare_with_rivals, by_year, tuple(rivals.values()), allocation
    ).result

    frontiers = _frontiers(group, allocated, prices)

    described = {}
    for domain in group.domains:
        name = domain.name
        described[name] = step(
            "evaluation",
            name,
            stratified.describe,
            domain.spec,
            allocated[name],
            rivals[name],
            comparisons,
            frontiers,
        )
        if domain.current is not None:
            described[name] = step(
                "evaluation",
                name,
                with_current,
                domain.spec,
                described[name].result,
                fits[name],
                domain.current.result,
                rivals[name],
                comparisons,
            )
    return described


def _frontiers(
    group: DomainGroup, allocated: Mapping[str, Allocated], prices: Prices | None
) -> dict[str, tuple[FrontierPoint, ...]]:
    """Return what other budgets would buy in each domain."""
    ladders = results_of(
        step(
            "evaluation",
            domain.name,
            strata_ladder,
            domain.spec,
            allocated[domain.name],
            prices,
            result_of(domain.responses),
        )
        for domain in group.domains
    )
    allocation = allocated[group.domains[0].name].allocation
    return group.step("evaluation", group_frontier, ladders, allocation).result


def checks(
    group: DomainGroup,
    domain: DomainSteps,
    allocated: Allocated,
    prices: Prices | None,
    rehearsal: MonteCarlo | None,
) -> Checks:
    """Return the Monte Carlo check, the backtests and the curve, as far as they are wanted."""
    evaluation = group.settings.evaluation
    fit = allocated.fit
    design = allocated.design
    allocation = allocated.allocation

    windows = backtest_windows(group.settings) if is_validated(domain.spec) else []
    backtests = results_of(
        domain.step("checks", backtest, domain.neighbours, window) for window in windows
    )

    curve = None
    if evaluation.strata_curve:
        curve = domain.step("checks", strata_curve, fit, prices, design, allocation).result
    return Checks(rehearsal, backtests, curve)


def rehearsals(
    group: DomainGroup, by_domain: Mapping[str, Allocated]
) -> dict[str, MonteCarlo | None]:
    """The Monte Carlo check. Domains may share slopes, so they are estimated together."""
    draws = group.settings.evaluation.draws
    if not draws:
        return {}
    judged = {}
    for domain in group.domains:
        allocated = by_domain[domain.name]
        judged[domain.name] = domain.step(
            "checks",
            judged_columns,
            allocated.fit,
            allocated.design,
            allocated.allocation,
            group.scope,
            domain.ground,
            allocated.slopes,
        ).result

    groups = len(group.plan.domains) // len(group.domains)
    has_points = group.settings.points is not None
    estimated = results_of(
        _estimated_blocks(group, by_domain, judged, blocks)
        for blocks in monte_carlo.blocks_by_step(draws, groups, has_points)
    )
    results = group.step(
        "checks", monte_carlo.summarise_blocks, tuple(judged.values()), estimated, draws
    ).result
    return {
        name: step("checks", name, monte_carlo.of_domain, results, name).result
        for name in by_domain
    }


def _estimated_blocks(
    group: DomainGroup,
    by_domain: Mapping[str, Allocated],
    judged: Mapping[str, JudgedColumns],
    blocks: tuple[Block, ...],
) -> Step[tuple[monte_carlo.EstimatedBlock, ...]]:
    surveys = []
    for domain in group.domains:
        allocated = by_domain[domain.name]
        repeated = domain.step(
            "checks",
            repeat_surveys,
            group.settings.sample,
            allocated.fit,
            allocated.design,
            allocated.allocation,
            judged[domain.name],
            domain.ground,
            blocks,
            domain.maps.holdout or domain.maps.design,
            result_of(domain.current),
        )
        surveys.append(repeated.result)
    allocation = by_domain[group.domains[0].name].allocation
    return group.step("checks", monte_carlo.estimate_blocks, tuple(surveys), allocation)

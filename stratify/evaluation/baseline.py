"""A design beside its rivals, and beside itself with other assurances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratify.allocation.joint import (
    DomainStrata,
    JointAllocation,
    as_precise,
    assured,
    by_domain,
    least_cost,
)
from stratify.allocation.multivariate import real_for_budget
from stratify.arrays import Floats, Ints
from stratify.designing import Design
from stratify.errors import DesignError
from stratify.evaluation.attained import Ground
from stratify.evaluation.figures import AssuranceRow, Baseline, Part, SavingRow
from stratify.evaluation.rivals import PRACTICE, rival_strata
from stratify.evaluation.yearly import StrataByYear, needed_on, strata_by_year
from stratify.inputs.frame import Frame, Scope
from stratify.inputs.responses import Responses
from stratify.inputs.settings import EstimatorSettings
from stratify.inputs.specification import Prices, Specification
from stratify.models.fit import Fit
from stratify.models.poststratify import with_items
from stratify.models.strategy import by_expansion
from stratify.searching import summarise

ASSURANCES = (0.5, 0.8, 0.9, 0.95)

Rivals = dict[str, StrataByYear]


@dataclass(frozen=True, eq=False)
class Comparison:
    """One domain's share of its group's figures.

    Attributes:
        needed, needed_cost: The real-valued sample at which our strata meet the targets in the
            hold-out years, and its cost.
        rivals: What each kind of rival needs.
        baseline_sizes: The real-valued allocation of our own cost to the strata of practice.
    """

    needed: float | None
    needed_cost: float | None
    rivals: dict[str, Baseline]
    baseline_sizes: Floats | None
    by_assurance: tuple[AssuranceRow, ...]
    savings: tuple[SavingRow, ...]


def rivals_by_year(
    spec: Specification,
    frame: Frame,
    fit: Fit,
    prices: Prices | None,
    design: Design,
    responses: Responses | None,
    scope: Scope,
    ground: Ground,
) -> Rivals:
    """Summarise the rivals' strata. Each has our model, corrected by its own cross-validation.

    Practice has the expansion estimator and no balance, and k-means has ours.
    """
    found, plain = {}, by_expansion(spec, fit)
    for kind, (name, answer) in rival_strata(
        spec, frame, plain, prices, len(design.strata)
    ).items():
        own_fit = plain if kind == PRACTICE else fit
        strata, promises = summarise(spec, own_fit, answer), own_fit.promises
        factors = [
            promises[v].rival_factors.get(kind, 1.0) if v in promises else 1.0
            for v in strata.variables
        ]
        own = with_items(
            spec, DomainStrata(strata.scaled(factors), promises), answer.labels, responses
        )
        by_year = strata_by_year(spec, frame, own_fit, answer.labels, own, scope, ground)
        found[kind] = replace(by_year, name=name)
    return found


def compare_with_rivals(
    specs: tuple[Specification, ...],
    ours: tuple[StrataByYear, ...],
    rivals: tuple[Rivals, ...],
    allocation: JointAllocation,
) -> dict[str, Comparison]:
    """Work out what the hold-out years needed, and what the rivals and other assurances need."""
    sizes, design = allocation.sample_sizes, specs[0].design

    def with_slopes(designs: Sequence[StrataByYear]) -> tuple[StrataByYear, ...]:
        pairs = zip(specs, designs, strict=True)
        return tuple(own.with_slopes(allocation.slope_factors[spec.domain]) for spec, own in pairs)

    alike = [
        as_precise(spec, own.anticipated, sizes[spec.domain]) if design.is_fixed else spec
        for spec, own in zip(specs, with_slopes(ours), strict=True)
    ]
    plain = [replace(spec, estimator=EstimatorSettings()) for spec in alike]
    theirs = {kind: tuple(own[kind] for own in rivals) for kind in rivals[0]}
    planned = {
        kind: _least_cost(plain if kind == PRACTICE else alike, side, design.assurance)
        for kind, side in theirs.items()
    }
    hindsight = {
        kind: needed_on("holdout", specs, side if kind == PRACTICE else with_slopes(side))
        for kind, side in theirs.items()
    }
    needed = needed_on("holdout", specs, with_slopes(ours))
    by_assurance = {}
    if not design.is_fixed and any(own.promises for own in ours):
        by_assurance = {level: _least_cost(specs, ours, level) for level in ASSURANCES}
        by_assurance[design.assurance] = sizes
    spent = sum(own.anticipated.costs @ sizes[s.domain] for s, own in zip(specs, ours, strict=True))
    same_cost = _for_cost(alike, theirs[PRACTICE], float(spent))
    steps = [
        _least_cost(plain, side, design.assurance)
        for side in zip(*(own.steps for own in ours), strict=True)
    ]
    # A part that the design does without saves nothing.
    by_part: dict[Part, dict[str, Ints]] = {
        "strata": (*steps, sizes)[0],
        "selection": sizes,
        "estimator": sizes,
    }
    if specs[0].estimator.lag is not None:
        by_part["selection"] = steps[-1]

    def comparison(domain: str, own: StrataByYear, others: Rivals) -> Comparison:
        baselines = {}
        for kind, other in others.items():
            n, cost = _size_and_cost(other, planned[kind].get(domain))
            later, later_cost = _size_and_cost(other, hindsight[kind].get(domain))
            baselines[kind] = Baseline(other.name, round(n) if n else None, later, cost, later_cost)
        rows = tuple(
            AssuranceRow(level, int(found[domain].sum()), float(own.actual.costs @ found[domain]))
            for level, found in sorted(by_assurance.items())
            if found
        )
        savings = tuple(
            SavingRow(part, int(found[domain].sum()), float(own.actual.costs @ found[domain]))
            for part, found in by_part.items()
            if found
        )
        return Comparison(
            *_size_and_cost(own, needed.get(domain)),
            baselines,
            same_cost.get(domain),
            rows,
            savings,
        )

    return {
        spec.domain: comparison(spec.domain, own, others)
        for spec, own, others in zip(specs, ours, rivals, strict=True)
    }


def _parts(designs: Sequence[StrataByYear]) -> list[DomainStrata]:
    return [DomainStrata(design.anticipated, design.promises) for design in designs]


def _least_cost(
    specs: Sequence[Specification], designs: Sequence[StrataByYear], assurance: float
) -> dict[str, Ints]:
    """Allocate, or return nothing if nonresponse makes even a census miss a target."""
    try:
        found = least_cost(specs, _parts(designs), assurance)[0]
    except DesignError:
        return {}
    return by_domain(specs, [design.anticipated for design in designs], found.integer)


def _for_cost(
    specs: Sequence[Specification], designs: Sequence[StrataByYear], cost: float
) -> dict[str, Floats]:
    """Spend `cost` so that the CVs come as near to the targets as they can, if it is enough."""
    try:
        strata, targets = assured(specs, _parts(designs), specs[0].design.assurance)
        sample = real_for_budget(strata, targets, cost).sample
    except DesignError:
        return {}
    return by_domain(specs, [design.anticipated for design in designs], sample)


def _size_and_cost(
    design: StrataByYear, sizes: np.ndarray | None
) -> tuple[float | None, float | None]:
    return (
        (None, None) if sizes is None else (float(sizes.sum()), float(design.actual.costs @ sizes))
    )

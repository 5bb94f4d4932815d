"""A design beside its rivals, and beside itself with other assurances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratify.allocation.joint import DomainStrata, JointAllocation, as_precise, assured, by_domain
from stratify.allocation.multivariate import real_for_budget
from stratify.allocation.nonresponse import allocate_for_respondents
from stratify.arrays import Floats, Ints
from stratify.designing import Design
from stratify.errors import DesignError
from stratify.evaluation.figures import AssuranceRow, Baseline
from stratify.evaluation.rivals import PRACTICE, rival_strata
from stratify.evaluation.yearly import StrataByYear, needed_on, strata_by_year
from stratify.inputs.frame import Frame, Scope
from stratify.inputs.responses import Responses
from stratify.inputs.specification import Prices, Specification
from stratify.models.fit import Fit
from stratify.models.poststratify import with_items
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


def rivals_by_year(
    spec: Specification,
    frame: Frame,
    fit: Fit,
    prices: Prices | None,
    design: Design,
    responses: Responses | None,
    scope: Scope,
) -> Rivals:
    """Summarise the rivals' strata. Each has our model, corrected by its own cross-validation."""
    found = {}
    for kind, (name, answer) in rival_strata(spec, frame, fit, prices, len(design.strata)).items():
        strata = summarise(spec, fit, answer)
        factors = [
            fit.promises[v].rival_factors.get(kind, 1.0) if v in fit.promises else 1.0
            for v in strata.variables
        ]
        own = DomainStrata(replace(strata, variances=strata.variances * factors), fit.promises)
        own = with_items(spec, own, answer.labels, responses)
        found[kind] = replace(strata_by_year(frame, answer.labels, own, scope), name=name)
    return found


def compare_with_rivals(
    specs: tuple[Specification, ...],
    ours: tuple[StrataByYear, ...],
    rivals: tuple[Rivals, ...],
    allocation: JointAllocation,
) -> dict[str, Comparison]:
    """Work out what the hold-out years needed, and what the rivals and other assurances need."""
    sizes, design = allocation.sample_sizes, specs[0].design
    alike = [
        as_precise(spec, own.anticipated, sizes[spec.domain]) if design.is_fixed else spec
        for spec, own in zip(specs, ours, strict=True)
    ]
    theirs = {kind: tuple(own[kind] for own in rivals) for kind in rivals[0]}
    planned = {kind: _least_cost(alike, side, design.assurance) for kind, side in theirs.items()}
    hindsight = {kind: needed_on("holdout", specs, side) for kind, side in theirs.items()}
    needed = needed_on("holdout", specs, ours)
    by_assurance = {}
    if not design.is_fixed and any(own.promises for own in ours):
        by_assurance = {level: _least_cost(specs, ours, level) for level in ASSURANCES}
        by_assurance[design.assurance] = sizes
    spent = sum(own.anticipated.costs @ sizes[s.domain] for s, own in zip(specs, ours, strict=True))
    same_cost = _for_cost(alike, theirs[PRACTICE], float(spent))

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
        return Comparison(
            *_size_and_cost(own, needed.get(domain)), baselines, same_cost.get(domain), rows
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
        strata, targets = assured(specs, _parts(designs), assurance)
        found = allocate_for_respondents(strata, targets, specs[0].design.multiple)[0]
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

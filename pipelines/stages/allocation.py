"""The allocation stage, for one domain or, under national targets, for all together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipelines.stages.brief import Brief
from pipelines.stages.national import joined
from pipelines.stages.responses import Responses
from stratify.allocation import allocate, savings
from stratify.arrays import Floats, Ints
from stratify.designing import Design
from stratify.models.poststratify import FEW, post_stratify
from stratify.precision import cv
from stratify.strata import Strata


@dataclass(frozen=True, eq=False)
class Stratified:
    """A domain's strata without their units: anticipated moments, and sizes if those are fixed."""

    strata: Strata
    sample_sizes: Ints | None = None
    real_sizes: Floats | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Allotment:
    """Sample sizes by domain, and a row for each target: its CV, and what relaxing it saves."""

    sample_sizes: dict[str, Ints]
    real_sizes: dict[str, Floats]
    targets: list[dict[str, Any]]
    notes: tuple[str, ...] = ()


def strip(brief: Brief, design: Design, responses: Responses | None, fixed: bool) -> Stratified:
    """Leave out the units, and add the items that only past responses know."""
    strata, notes = with_items(brief, design.strata, design.labels, responses)
    if fixed:
        return Stratified(strata, design.sample_sizes, design.real_sizes, notes)
    return Stratified(strata, notes=notes)


def with_items(
    brief: Brief, strata: Strata, labels: Ints, responses: Responses | None
) -> tuple[Strata, tuple[str, ...]]:
    """Post-stratify the past responses, and add each item to the strata."""
    borrowed = 0
    for name in brief.items:
        assert responses is not None
        known = labels[responses.places], responses.values[name], responses.weights
        item, borrowed = post_stratify(strata, name, *known)
        strata = strata.beside(item)
    note = (
        f"{borrowed} strata have fewer than {FEW} past responses, so the items there take the "
        "mean and variance of all responses."
    )
    return strata, (note,) * bool(borrowed)


def allot(briefs: tuple[Brief, ...], parts: tuple[Stratified, ...]) -> Allotment:
    """Find the least-cost integer allocation that meets every target, unless sizes are fixed."""
    tables = tuple(part.strata for part in parts)
    domains = [brief.domain for brief in briefs]
    if parts[0].sample_sizes is not None:
        return Allotment(
            {d: np.asarray(part.sample_sizes) for d, part in zip(domains, parts, strict=True)},
            {d: np.asarray(part.real_sizes) for d, part in zip(domains, parts, strict=True)},
            [],
        )
    strata, targets = joined(briefs, tables)
    found = allocate(strata, targets, multiple=briefs[0].design.multiple)
    figures = zip(
        found.cv.tolist(), found.binding.tolist(), savings(strata, targets).tolist(), strict=True
    )
    rows = [
        {"domain": target.domain, "variable": target.variable, "target": target.cv}
        | dict(zip(("cv", "binding", "saving"), row, strict=True))
        for target, row in zip(targets, figures, strict=True)
    ]
    note = (
        f"The whole numbers cost {found.integer_gap:.2%} more than the real-valued optimum, and "
        "are not proven to be the cheapest."
    )
    return Allotment(
        by_domain(domains, tables, found.integer),
        by_domain(domains, tables, found.real),
        rows,
        (note,) * (not found.optimal),
    )


def by_domain(domains: list[str], tables: tuple[Strata, ...], values: np.ndarray) -> dict[str, Any]:
    """Split one value for each of the stacked strata among the domains."""
    return dict(
        zip(domains, np.split(values, np.cumsum([len(t) for t in tables])[:-1]), strict=True)
    )


def as_precise(brief: Brief, strata: Strata, sample_sizes: Ints) -> Brief:
    """Return a least-cost brief whose targets are the CVs that a fixed sample attains."""
    attained = dict(zip(strata.variables, cv(strata, sample_sizes).tolist(), strict=True))
    worst = {
        name: np.fmax.reduce([attained[c] for c in brief.columns(name)]) for name in brief.variables
    }
    targets = {name: max(float(cv), 1e-9) for name, cv in worst.items() if not np.isnan(cv)}
    return replace(brief.with_design(sample_size=None, budget=None, weights={}), targets=targets)

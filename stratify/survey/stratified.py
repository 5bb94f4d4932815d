"""The steps that take a stratified design from its strata to its figures."""

from bisect import bisect
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stratify.allocation.joint import DomainStrata, JointAllocation
from stratify.arrays import Floats
from stratify.designing import Design
from stratify.evaluation.baseline import Comparison
from stratify.evaluation.figures import Figures, StratumRow
from stratify.evaluation.yearly import StrataByYear, precision_rows, strata_by_year
from stratify.inputs.frame import Frame, Scope
from stratify.inputs.responses import Responses
from stratify.inputs.specification import Specification
from stratify.models.fit import Fit, as_one_stratum
from stratify.models.poststratify import with_items
from stratify.precision import NATIONAL
from stratify.survey.results import DomainResult, common_figures

GRADES = ("hardly any", "very little", "little", "", "much", "very much")
GRADE_LIMITS = (0.05, 0.3, 0.7, 1.3, 2.0)
"""A stratum's mean over the domain's, where one grade gives way to the next."""


class Allocated(NamedTuple):
    """A domain's model and strata, with the allocation of its group."""

    fit: Fit
    design: Design
    strata: DomainStrata
    by_year: StrataByYear
    allocation: JointAllocation


def domain_strata(
    spec: Specification, design: Design, responses: Responses | None, fixed: bool
) -> DomainStrata:
    """Leave out the units, and add the items that only past responses know."""
    strata, notes = with_items(spec, design.strata, design.labels, responses)
    if fixed:
        return DomainStrata(strata, design.sample_sizes, design.real_sizes, notes)
    return DomainStrata(strata, notes=notes)


def design_by_year(
    spec: Specification, frame: Frame, fit: Fit, design: Design, strata: DomainStrata, scope: Scope
) -> StrataByYear:
    """Summarise every year's values by the design's strata."""
    by_year = strata_by_year(frame, design.labels, strata.strata, scope)
    return replace(by_year, whole=as_one_stratum(fit))


def describe(
    spec: Specification,
    ours: Allocated,
    baseline: StrataByYear,
    comparisons: dict[str, Comparison],
) -> DomainResult:
    """Gather the figures of a stratified design."""
    domain, strata, design = spec.domain, ours.strata.strata, ours.design
    sizes, real = ours.allocation.sample_sizes[domain], ours.allocation.real_sizes[domain]
    comparison = comparisons[domain]
    rows = tuple(
        StratumRow(
            stratum=h + 1,
            N=int(strata.sizes[h]),
            n=int(sizes[h]),
            n_real=float(real[h]),
            take_all=bool(strata.take_all[h]),
            cost=float(strata.costs[h]),
            description=description,
            means=dict(zip(strata.variables, strata.means[h].tolist(), strict=True)),
            variances=dict(zip(strata.variables, strata.variances[h].tolist(), strict=True)),
        )
        for h, description in enumerate(_descriptions(spec, design, ours.by_year))
    )
    notes = [*ours.fit.notes, *design.notes, *ours.strata.notes, *ours.allocation.notes]
    if comparison.baseline.n is None:
        notes.append(f"No sample meets the targets with {baseline.name}, so no saving is given.")
    figures = Figures(
        n=int(sizes.sum()),
        n_real=float(real.sum()),
        cost=float(strata.costs @ sizes),
        strata=rows,
        precision=precision_rows(spec, ours.by_year, sizes, baseline, comparison.baseline_sizes),
        targets=tuple(row for row in ours.allocation.targets if row.domain in (domain, NATIONAL)),
        baseline=comparison.baseline,
        needed=comparison.needed,
        notes=tuple(notes),
        boundaries=None if design.boundaries is None else tuple(design.boundaries.tolist()),
        **common_figures(spec, ours.fit, design.trace),
    )
    return DomainResult(figures, design.labels + 1)


def _descriptions(spec: Specification, design: Design, by_year: StrataByYear) -> list[str]:
    """Describe each stratum by its method's limits, or by the variables that set it apart."""
    strata = design.strata
    if design.names:
        return list(design.names)
    if design.boundaries is not None and len(design.boundaries):
        limits = [f"{limit:,.6g}" for limit in design.boundaries]
        inner = [f"{low} to under {high}" for low, high in pairwise(limits)]
        words = [f"under {limits[0]}", *inner, f"{limits[-1]} or more"]
        return [*words, "take-all units"][: len(strata)]
    means = {name: _usual_means(name, by_year) for name in spec.variables}
    overall = {name: np.average(own, weights=strata.sizes) for name, own in means.items()}
    descriptions = []
    for row, census in enumerate(strata.take_all):
        ratios = {name: means[name][row] / mean for name, mean in overall.items() if mean > 0}
        graded: dict[str, list[str]] = {}
        for name in sorted(ratios, key=ratios.__getitem__, reverse=True):
            graded.setdefault(GRADES[bisect(GRADE_LIMITS, ratios[name])], []).append(name)
        words = ["take-all"] * bool(census)
        words += [f"{grade} {', '.join(names)}" for grade, names in graded.items() if grade]
        descriptions.append("; ".join(words) or "near the average")
    return descriptions


def _usual_means(variable: str, by_year: StrataByYear) -> Floats:
    """Return the stratum means that the report shows: of the design years, or else modelled."""
    columns = [
        n for n, c in by_year.columns.items() if (c.variable, c.role) == (variable, "design")
    ]
    strata = by_year.actual.select(columns) if columns else by_year.anticipated.select([variable])
    return strata.means.mean(axis=1)

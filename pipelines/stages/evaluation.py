"""The evaluation stage: CVs in every year, beside today's practice. Hold-out years enter here."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.frames.part import Part
from pipelines.stages.allocation import Allotment, Stratified, as_precise, by_domain, with_items
from pipelines.stages.brief import Brief, Prices
from pipelines.stages.national import as_one_stratum, joined
from pipelines.stages.responses import Responses
from pipelines.stages.search import solve, summarise
from stratify import DesignError, Population, designing
from stratify.allocation import allocate
from stratify.allocation.multivariate import real_for_budget, real_least_cost
from stratify.appraisal import pool_years, unstratified
from stratify.arrays import Floats, Ints, dense_labels
from stratify.designing import Design
from stratify.models.fit import Fit
from stratify.precision import relative_error, stratum_variances
from stratify.problem import Problem, Stratification
from stratify.strata import Strata

Cell = tuple[str, int | None, str]
"""A column's variable, year and role."""

CURVE_POINTS = 5
CURVE_EFFORT = 0.03


@dataclass(frozen=True)
class Scope:
    """What is evaluated: every variable with a target anywhere, in every year with its role."""

    variables: tuple[str, ...]
    roles: dict[int, str]


@dataclass(frozen=True, eq=False)
class Observed:
    """One stratification's anticipated moments, and those of the frame's own columns."""

    anticipated: Strata
    actual: Strata
    cells: dict[str, Cell]
    name: str = ""
    whole: Strata | None = None  # the anticipated moments without strata


@dataclass(frozen=True, eq=False)
class Appraisal:
    """One domain's share of its group's figures.

    Attributes:
        needed: The real-valued sample that meets the targets on the hold-out years, their relative
            variances averaged.
        baseline_n, baseline_needed: The baseline's sample at the same precision, on the design's
            terms and on the hold-out years.
        baseline_sizes: The baseline's real-valued allocation of our own sample size.
    """

    needed: float | None
    baseline_n: int | None
    baseline_needed: float | None
    baseline_sizes: Floats | None


def observe(
    frame_folder: Path, fit: Fit, design: Design, stratified: Stratified, scope: Scope
) -> Observed:
    """Summarise every year's values by the design's strata."""
    observed = _observe(Part(frame_folder), design.labels, stratified.strata, scope)
    return replace(observed, whole=as_one_stratum(fit))


def observe_baseline(
    brief: Brief, frame_folder: Path, fit: Fit, responses: Responses | None, scope: Scope
) -> Observed:
    """Summarise by percent cultivated or, if the frame lacks that, without strata.

    Today's practice has no forecast, so it is allocated on the design years themselves.
    """
    frame = Part(frame_folder)
    settings = brief.settings("percent_cultivated", frame, fit)
    problem = Problem(fit.population, np.ones(len(fit.population.variables)), (1, 1), brief.rules)
    if settings["cultivated"] is None:
        name, answer = (
            "simple random sampling",
            Stratification(dense_labels(fit.population.take_all)),
        )
    else:
        name = "percent-cultivated strata"
        answer = designing.search(
            problem, "percent_cultivated", brief.stream("baseline"), **settings
        )
    strata = with_items(brief, summarise(brief, fit, answer), answer.labels, responses)[0]
    observed = _observe(frame, answer.labels, strata, scope)
    crops = [name for name in brief.variables if brief.is_forecast(name)]
    pooled = pool_years(observed.actual, {c: [f"{c}_{y}" for y in brief.years] for c in crops})
    others = strata.select([name for name in strata.variables if name not in crops])
    return replace(observed, anticipated=others.beside(pooled).select(strata.variables), name=name)


def _observe(frame: Part, labels: Ints, anticipated: Strata, scope: Scope) -> Observed:
    cells = frame.observed(scope.variables, scope.roles)
    summary = Strata.from_units(Population(list(cells), frame.matrix(list(cells))), labels)
    actual = replace(
        anticipated, variables=summary.variables, means=summary.means, variances=summary.variances
    )
    return Observed(anticipated, actual, cells)


def appraise(
    briefs: tuple[Brief, ...],
    ours: tuple[Observed, ...],
    baselines: tuple[Observed, ...],
    allotment: Allotment,
) -> dict[str, Appraisal]:
    """Work out what the hold-out years needed, and what the baseline would need."""
    domains = [brief.domain for brief in briefs]
    alike = tuple(
        as_precise(brief, own.anticipated, allotment.sample_sizes[brief.domain])
        if brief.design.is_fixed
        else brief
        for brief, own in zip(briefs, ours, strict=True)
    )
    tables = tuple(baseline.anticipated for baseline in baselines)
    strata, targets = joined(alike, tables)
    total = sum(int(sizes.sum()) for sizes in allotment.sample_sizes.values())
    same_size: dict[str, Any] = {}
    same_precision: dict[str, Any] = {}
    if total >= strata.min_sample.sum():
        real = real_for_budget(replace(strata, costs=np.ones(len(strata))), targets, total)
        same_size = by_domain(domains, tables, real.sample)
    try:
        whole = allocate(strata, targets, multiple=briefs[0].design.multiple).integer
        same_precision = {d: int(n.sum()) for d, n in by_domain(domains, tables, whole).items()}
    except DesignError:
        pass  # With nonresponse, even a census of the baseline's strata can miss a target.
    needed, baseline_needed = (needed_on("holdout", briefs, side) for side in (ours, baselines))
    figures = (needed, same_precision, baseline_needed, same_size)
    return {domain: Appraisal(*(figure.get(domain) for figure in figures)) for domain in domains}


def needed_on(
    role: str, briefs: tuple[Brief, ...], observed: tuple[Observed, ...]
) -> dict[str, Any]:
    """Return each domain's real-valued sample at which the years of a role meet the targets."""
    years_of: dict[str, list[str]] = {}
    for column, (variable, _, own_role) in observed[0].cells.items():
        if own_role == role:
            years_of.setdefault(variable, []).append(column)
    if not years_of:
        return {}
    tables = tuple(own.actual for own in observed)
    # Years are scaled by the totals of the whole group, which is what national targets are about.
    pooled = pool_years(Strata.stack(tables), years_of)
    plain = tuple(replace(brief, yearly=(), items=()) for brief in briefs)
    names = list(years_of)
    targets = joined(plain, tuple(table.select(names) for table in tables))[1]
    try:
        sample = real_least_cost(pooled, targets)
    except DesignError:
        return {}
    shares = by_domain([brief.domain for brief in briefs], tables, sample)
    return {domain: float(sizes.sum()) for domain, sizes in shares.items()}


def precision_rows(
    brief: Brief,
    ours: Observed,
    sizes: Ints,
    baseline: Observed | None,
    baseline_sizes: Floats | None,
) -> list[dict[str, Any]]:
    """Return a row for each variable and year, and a forecast row for each modelled variable."""
    modelled = [name for name in (*brief.variables, *brief.items) if brief.is_modelled(name)]
    cells = ours.cells | {f"{name} forecast": (name, None, "forecast") for name in modelled}

    def side_by_side(observed: Observed) -> Strata:
        return observed.actual.beside(observed.anticipated.select(modelled))

    strata = side_by_side(ours)
    variances = stratum_variances(strata, sizes).sum(axis=0)
    theirs = np.full(len(cells), np.nan)
    if baseline is not None and baseline_sizes is not None:
        other = side_by_side(baseline)
        # A forecast's total and the pooled years' can differ, so their CVs are what is compared.
        scale = np.divide(
            strata.totals, other.totals, out=np.ones(len(cells)), where=other.totals != 0
        )
        theirs = stratum_variances(other, baseline_sizes).sum(axis=0) * scale**2
    simple = unstratified(strata)
    for index, name in enumerate(modelled, len(ours.cells)):
        # Pooled strata have lost the swings between them, so a model's figure comes from its units.
        if ours.whole is not None and name in ours.whole.variables:
            simple.variances[0, index] = ours.whole.select([name]).variances[0, 0]
    without_strata = stratum_variances(simple, sizes.sum())[0]
    figures = {
        "cv": relative_error(variances, strata.totals),
        "total": strata.totals,
        "variance": variances,
        "design_effect": variances / np.where(without_strata > 0, without_strata, np.nan),
        "unit_variance": simple.variances[0],
        "baseline_cv": relative_error(theirs, strata.totals),
        "baseline_variance": theirs,
    }
    return [
        {"domain": brief.domain, "variable": name, "year": year, "role": role}
        | {"target": brief.targets.get(name)}
        | {key: float(values[index]) for key, values in figures.items()}
        for index, (name, year, role) in enumerate(cells.values())
    ]


def strata_curve(
    brief: Brief,
    frame_folder: Path,
    fit: Fit,
    prices: Prices | None,
    design: Design,
    allotment: Allotment,
) -> list[tuple[int, float]]:
    """Return the real-valued sample that short searches need with other numbers of strata.

    Where the size is not set by the domain's targets alone, the precision is held instead.
    """
    frame, count = Part(frame_folder), len(design.strata)
    if brief.design.is_fixed or brief.national_targets:
        brief, prices = as_precise(brief, design.strata, allotment.sample_sizes[brief.domain]), None
    most = min(max(count + 2, 6), 2 * count)
    curve = {}
    for strata in np.unique(np.geomspace(1, most, CURVE_POINTS).round().astype(int)).tolist():
        short = brief.with_design(method="anneal", strata=(strata, strata), effort=CURVE_EFFORT)
        try:
            problem = short.problem(frame, fit, prices)
            answer = solve(short, frame, fit, problem, brief.stream("curve", strata), restart=1)
            table = summarise(brief, fit, answer)
            sample = real_least_cost(table, brief.by_column(brief.targets))
        except DesignError:
            continue  # The limits on a stratum's size rule this number out.
        curve[len(table)] = float(sample.sum())
    return sorted(curve.items())

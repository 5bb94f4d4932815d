"""A design's precision in every year. Hold-out years enter here, once the design is made."""

from dataclasses import dataclass, replace

import numpy as np

from stratify.allocation.joint import DomainStrata, by_domain, stacked
from stratify.allocation.multivariate import real_least_cost
from stratify.allocation.nonresponse import with_effective_rates
from stratify.arrays import Floats, Ints, known
from stratify.errors import DesignError
from stratify.evaluation.effects import pool_years, unstratified
from stratify.evaluation.figures import PrecisionRow, precision_row
from stratify.inputs.frame import Column, Frame, Role, Scope
from stratify.inputs.specification import Specification
from stratify.population import Population
from stratify.precision import relative_error, stratum_variances
from stratify.promise import Promise
from stratify.strata import Strata


@dataclass(frozen=True, eq=False)
class StrataByYear:
    """One stratification's anticipated moments, and those of the frame's own columns.

    Attributes:
        promises: How sure the anticipated CVs are.
        columns: What each variable of `actual` is.
        name: What kind of strata these are, if they are a baseline.
        whole: The anticipated moments without strata.
    """

    anticipated: Strata
    promises: dict[str, Promise]
    actual: Strata
    columns: dict[str, Column]
    name: str = ""
    whole: Strata | None = None


def strata_by_year(frame: Frame, labels: Ints, strata: DomainStrata, scope: Scope) -> StrataByYear:
    """Summarise every year's values by some strata."""
    columns = frame.columns_in(scope)
    summary = Strata.from_units(Population(list(columns), frame.matrix(list(columns))), labels)
    actual = replace(
        strata.strata, variables=summary.variables, means=summary.means, variances=summary.variances
    )
    return StrataByYear(strata.strata, strata.promises, actual, columns)


def needed_on(
    role: Role, specs: tuple[Specification, ...], designs: tuple[StrataByYear, ...]
) -> dict[str, Floats]:
    """Return each domain's real-valued sample at which the years of a role meet the targets."""
    years_of: dict[str, list[str]] = {}
    for name, column in designs[0].columns.items():
        if column.role == role:
            years_of.setdefault(column.variable, []).append(name)
    if not years_of:
        return {}
    tables = [design.actual for design in designs]
    # Years are scaled by the totals of the whole group, which is what national targets are about.
    pooled = pool_years(Strata.stack(tables), years_of)
    plain = [replace(spec, yearly=(), items=()) for spec in specs]
    targets = stacked(plain, [table.select(list(years_of)) for table in tables])[1]
    try:
        sample = real_least_cost(pooled, targets)
        if (pooled.response_rates < 1).any():
            sample = real_least_cost(with_effective_rates(pooled, sample), targets)
    except DesignError:
        return {}
    return by_domain(specs, tables, sample)


def precision_rows(
    spec: Specification,
    ours: StrataByYear,
    sizes: Ints,
    baseline: StrataByYear | None = None,
    baseline_sizes: Floats | None = None,
) -> tuple[PrecisionRow, ...]:
    """Return a row for each variable and year, and a forecast row for each modelled variable."""
    modelled = [name for name in (*spec.variables, *spec.items) if spec.is_modelled(name)]
    columns = [*ours.columns.values(), *(Column(name, None, "forecast") for name in modelled)]

    def side_by_side(design: StrataByYear, sample: Ints | Floats) -> Strata:
        strata = design.actual.beside(design.anticipated.select(modelled))
        return with_effective_rates(strata, sample)

    strata = side_by_side(ours, sizes)
    variances = stratum_variances(strata, sizes).sum(axis=0)
    theirs = np.full(len(columns), np.nan)
    if baseline is not None and baseline_sizes is not None:
        other = side_by_side(baseline, baseline_sizes)
        # An item's total depends on the strata, so the CVs are what is compared.
        scale = np.divide(
            strata.totals, other.totals, out=np.ones(len(columns)), where=other.totals != 0
        )
        theirs = stratum_variances(other, baseline_sizes).sum(axis=0) * scale**2
    simple = unstratified(replace(strata, response_rates=ours.actual.response_rates))
    for index, name in enumerate(modelled, len(ours.columns)):
        # Pooled strata have lost the rotation effects between them, so the units give this.
        if ours.whole is not None and name in ours.whole.variables:
            simple.variances[0, index] = ours.whole.select([name]).variances[0, 0]
    without_strata = stratum_variances(simple, sizes.sum())[0]
    figures = {
        "total": strata.totals,
        "variance": variances,
        "design_effect": variances / np.where(without_strata > 0, without_strata, np.nan),
        "unit_variance": simple.variances[0],
        "baseline_cv": relative_error(theirs, strata.totals),
        "baseline_variance": theirs,
    }
    cvs = relative_error(variances, strata.totals)
    return tuple(
        precision_row(
            spec.domain,
            column,
            spec.targets.get(column.variable),
            known(cvs[index]),
            ours.promises,
            **{key: known(values[index]) for key, values in figures.items()},
        )
        for index, column in enumerate(columns)
    )

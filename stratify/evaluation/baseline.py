"""Today's practice, as a yardstick: its strata, and the samples that they would need."""

from dataclasses import dataclass, replace

import numpy as np

from stratify import designing
from stratify.allocation import allocate
from stratify.allocation.joint import JointAllocation, as_precise, by_domain, stacked
from stratify.allocation.multivariate import real_for_budget
from stratify.arrays import Floats, dense_labels
from stratify.errors import DesignError
from stratify.evaluation.effects import pool_years
from stratify.evaluation.figures import Baseline
from stratify.evaluation.yearly import StrataByYear, needed_on, strata_by_year
from stratify.inputs.frame import Frame, Scope
from stratify.inputs.responses import Responses
from stratify.inputs.specification import Specification
from stratify.models.fit import Fit
from stratify.models.poststratify import with_items
from stratify.problem import Problem, Stratification
from stratify.searching import summarise


@dataclass(frozen=True, eq=False)
class Comparison:
    """One domain's share of its group's figures.

    Attributes:
        needed: The real-valued sample at which our strata meet the targets in the hold-out years.
        baseline_sizes: The baseline's real-valued allocation of our own sample size.
    """

    needed: float | None
    baseline: Baseline
    baseline_sizes: Floats | None


def baseline_strata(
    spec: Specification, frame: Frame, fit: Fit, responses: Responses | None, scope: Scope
) -> StrataByYear:
    """Stratify by percent cultivated or, if the frame lacks that, not at all.

    Today's practice has no forecast, so it is allocated on the design years themselves.
    """
    settings = spec.method_settings("percent_cultivated", frame, fit)
    problem = Problem(fit.population, np.ones(len(fit.population.variables)), (1, 1), spec.rules)
    if settings["cultivated"] is None:
        name = "simple random sampling"
        answer = Stratification(dense_labels(fit.population.take_all))
    else:
        name = "percent-cultivated strata"
        answer = designing.search(
            problem, "percent_cultivated", spec.stream("baseline"), **settings
        )
    strata = with_items(spec, summarise(spec, fit, answer), answer.labels, responses)[0]
    by_year = strata_by_year(frame, answer.labels, strata, scope)
    crops = [name for name in spec.variables if spec.is_forecast(name)]
    pooled = pool_years(by_year.actual, {c: [f"{c}_{y}" for y in spec.years] for c in crops})
    others = strata.select([name for name in strata.variables if name not in crops])
    return replace(by_year, anticipated=others.beside(pooled).select(strata.variables), name=name)


def compare_with_baseline(
    specs: tuple[Specification, ...],
    ours: tuple[StrataByYear, ...],
    baselines: tuple[StrataByYear, ...],
    allocation: JointAllocation,
) -> dict[str, Comparison]:
    """Work out what the hold-out years needed, and what the baseline would need."""
    alike = [
        as_precise(spec, own.anticipated, allocation.sample_sizes[spec.domain])
        if spec.design.is_fixed
        else spec
        for spec, own in zip(specs, ours, strict=True)
    ]
    tables = [baseline.anticipated for baseline in baselines]
    strata, targets = stacked(alike, tables)
    total = sum(int(sizes.sum()) for sizes in allocation.sample_sizes.values())
    same_size: dict[str, Floats] = {}
    same_precision: dict[str, int] = {}
    if total >= strata.min_sample.sum():
        real = real_for_budget(replace(strata, costs=np.ones(len(strata))), targets, total)
        same_size = by_domain(specs, tables, real.sample)
    try:
        whole = allocate(strata, targets, multiple=specs[0].design.multiple).integer
        same_precision = {d: int(n.sum()) for d, n in by_domain(specs, tables, whole).items()}
    except DesignError:
        pass  # With nonresponse, even a census of the baseline's strata can miss a target.
    needed, theirs = (needed_on("holdout", specs, side) for side in (ours, baselines))
    return {
        spec.domain: Comparison(
            needed.get(spec.domain),
            Baseline(baseline.name, same_precision.get(spec.domain), theirs.get(spec.domain)),
            same_size.get(spec.domain),
        )
        for spec, baseline in zip(specs, baselines, strict=True)
    }

"""The allocation of a group of domains: one alone or, under national targets, all together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from stratify.allocation.multivariate import Allocation, real_least_cost, savings
from stratify.allocation.nonresponse import allocate_for_respondents, with_effective_rates
from stratify.allocation.slopes import least_samples, slope_factors
from stratify.allocation.targets import Target
from stratify.arrays import Floats, Ints, known
from stratify.inputs.specification import Specification
from stratify.precision import NATIONAL, cv, stratum_variances
from stratify.promise import Promise, combined
from stratify.strata import Strata


@dataclass(frozen=True, eq=False)
class DomainStrata:
    """A domain's strata without their units: anticipated moments, and sizes if those are fixed."""

    strata: Strata
    promises: dict[str, Promise]
    sample_sizes: Ints | None = None
    real_sizes: Floats | None = None


@dataclass(frozen=True)
class TargetRow:
    """A target, its CV, and the units saved if it alone were 10% looser.

    `planned` is the lower CV that the allocation aims at, if assurance was asked for.
    """

    domain: str
    variable: str
    target: float
    cv: float | None
    binding: bool
    saving: float
    planned: float | None = None


@dataclass(frozen=True, eq=False)
class JointAllocation:
    """Whole and real-valued sample sizes by domain, and how they stand to the targets.

    `slope_factors` are what a regression's slopes multiply the variances by, at those sizes.
    """

    sample_sizes: dict[str, Ints]
    real_sizes: dict[str, Floats]
    slope_factors: dict[str, float]
    targets: tuple[TargetRow, ...] = ()
    notes: tuple[str, ...] = ()


def stacked(
    specs: Sequence[Specification], tables: Sequence[Strata]
) -> tuple[Strata, list[Target]]:
    """Stack the domains' strata in order, and list the national targets before the domains'."""
    strata = Strata.stack(tables)
    national = specs[0].by_column(specs[0].national_targets, items=True)
    targets = [
        Target(name, cv, None, NATIONAL)
        for name, cv in national.items()
        if name in strata.variables
    ]
    end = 0
    for spec, table in zip(specs, tables, strict=True):
        rows, end = np.arange(end, end + len(table)), end + len(table)
        own = spec.by_column(spec.targets, items=True).items()
        targets += [
            Target(name, cv, rows, spec.domain) for name, cv in own if name in table.variables
        ]
    return strata, targets


def assured(
    specs: Sequence[Specification], parts: Sequence[DomainStrata], assurance: float
) -> tuple[Strata, list[Target]]:
    """Stack the strata, and lower each target until it holds with the chance `assurance`."""
    tables = [part.strata for part in parts]
    strata, targets = stacked(specs, tables)
    if assurance == 0.5:
        return strata, targets
    promises = {spec.domain: part.promises for spec, part in zip(specs, parts, strict=True)}

    def lowered(target: Target) -> Target:
        promise = promises.get(target.domain, {}).get(target.variable)
        return replace(target, cv=target.cv / promise.margin(assurance)) if promise else target

    # A grand total's promise depends on each domain's share in it, and so on the allocation.
    for _ in range(2 * bool(specs[0].national_targets)):
        sizes = by_domain(specs, tables, real_least_cost(strata, [*map(lowered, targets)]))
        promises[NATIONAL] = _national_promises(parts, list(sizes.values()))
    return strata, [*map(lowered, targets)]


def _national_promises(parts: Sequence[DomainStrata], sizes: list[Floats]) -> dict[str, Promise]:
    found: dict[str, list[tuple[Promise, float]]] = {}
    for part, sample in zip(parts, sizes, strict=True):
        variances = stratum_variances(part.strata, sample).sum(axis=0)
        for name, promise in part.promises.items():
            found.setdefault(name, []).append(
                (promise, variances[part.strata.variables.index(name)])
            )
    return {name: combined(*zip(*pairs, strict=True)) for name, pairs in found.items()}


def by_domain(
    specs: Sequence[Specification], tables: Sequence[Strata], values: np.ndarray
) -> dict[str, np.ndarray]:
    """Split one value for each of the stacked strata among the domains."""
    parts = np.split(values, np.cumsum([len(table) for table in tables])[:-1])
    return {spec.domain: part for spec, part in zip(specs, parts, strict=True)}


def least_cost(
    specs: Sequence[Specification], parts: Sequence[DomainStrata], assurance: float
) -> tuple[Allocation, Strata, list[Target], list[float]]:
    """Allocate until the targets hold with the cost of any slopes.

    Also returns the strata and the targets as they were last allocated, and the slopes' factors.
    """
    tables, factors = [part.strata for part in parts], [1.0] * len(parts)
    for attempt in count():
        costed = [
            replace(p, strata=t.scaled(f)) for p, t, f in zip(parts, tables, factors, strict=True)
        ]
        strata, targets = assured(specs, costed, assurance)
        found, strata = allocate_for_respondents(strata, targets, specs[0].design.multiple)
        sizes = list(by_domain(specs, tables, found.integer).values())
        floors = [
            least_samples(spec, table, own) if spec.targets or len(specs) == 1 else table.min_sample
            for spec, table, own in zip(specs, tables, sizes, strict=True)
        ]
        due = slope_factors(specs, tables, sizes)
        is_enough = (
            np.less_equal(due, factors).all() and (np.concatenate(floors) <= found.integer).all()
        )
        if is_enough and (attempt > 1 or due == factors):
            break
        # The first sample is too small, and the second too large. From then on factors only rise.
        factors = np.maximum(due, factors).tolist() if attempt > 1 else due
        tables = [replace(t, min_sample=least) for t, least in zip(tables, floors, strict=True)]
    return found, strata, targets, factors


def allocate_jointly(
    specs: tuple[Specification, ...], parts: tuple[DomainStrata, ...]
) -> JointAllocation:
    """Find the least-cost integer allocation that meets every target, unless sizes are fixed."""
    tables, domains = [part.strata for part in parts], [spec.domain for spec in specs]
    if parts[0].sample_sizes is not None:
        sizes = [np.asarray(part.sample_sizes) for part in parts]
        return JointAllocation(
            dict(zip(domains, sizes, strict=True)),
            {name: np.asarray(part.real_sizes) for name, part in zip(domains, parts, strict=True)},
            dict(zip(domains, slope_factors(specs, tables, sizes), strict=True)),
        )
    asked = stacked(specs, tables)[1]
    found, strata, targets, factors = least_cost(specs, parts, specs[0].design.assurance)
    saved = savings(strata, targets)
    rows = tuple(
        TargetRow(
            target.domain,
            target.variable,
            asked[k].cv,
            known(found.cv[k]),
            bool(found.binding[k]),
            float(saved[k]),
            None if target.cv == asked[k].cv else target.cv,
        )
        for k, target in enumerate(targets)
    )
    note = (
        f"The whole numbers cost {found.integer_gap:.2%} more than the real-valued optimum, and "
        "are not proven to be the cheapest."
    )
    return JointAllocation(
        by_domain(specs, tables, found.integer),
        by_domain(specs, tables, found.real),
        dict(zip(domains, factors, strict=True)),
        rows,
        (note,) * (not found.optimal),
    )


def as_precise(spec: Specification, strata: Strata, sample_sizes: Ints) -> Specification:
    """Return a least-cost spec whose targets are the CVs that a fixed sample attains."""
    cvs = cv(with_effective_rates(strata, sample_sizes), sample_sizes)
    attained = dict(zip(strata.variables, cvs.tolist(), strict=True))
    worst = {
        name: np.fmax.reduce([attained[c] for c in spec.columns(name)]) for name in spec.variables
    }
    targets = {name: max(float(cv), 1e-9) for name, cv in worst.items() if not np.isnan(cv)}
    return replace(
        spec.with_design(sample_size=None, budget=None, weights={}, assurance=0.5), targets=targets
    )

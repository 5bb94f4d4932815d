"""The steps of a multiway design, which has inclusion probabilities in place of strata."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from stratify import multiway
from stratify.allocation import Target, allocate
from stratify.allocation.joint import TargetRow
from stratify.arrays import Floats, known
from stratify.evaluation.figures import (
    Baseline,
    Figures,
    MonteCarlo,
    MonteCarloRow,
    PrecisionRow,
    StratumRow,
)
from stratify.inputs.frame import Column, Frame, Scope
from stratify.inputs.specification import Specification
from stratify.models.fit import Fit
from stratify.multiway import MultiwayDesign
from stratify.population import Population
from stratify.selection import Sample
from stratify.strata import Strata
from stratify.survey.results import DomainResult, common_figures
from stratify.survey.sampling import judged_columns


def optimise(spec: Specification, frame: Frame, fit: Fit) -> MultiwayDesign:
    """Find the inclusion probabilities."""
    targets = spec.by_column(spec.targets)
    return multiway.design_multiway(
        fit.population.without_swings(),
        _planned(spec, frame),
        [targets[name] for name in fit.population.variables],
        min_sample=spec.design.min_sample,
        **_settings(spec, frame),
    )


def draw(spec: Specification, frame: Frame, design: MultiwayDesign) -> Sample:
    """Draw the design's sample."""
    return draw_balanced(spec, frame, design.probabilities)


def draw_balanced(spec: Specification, frame: Frame, probabilities: Floats) -> Sample:
    """Draw by the cube method, as one replicate."""
    units = multiway.draw_multiway(_planned(spec, frame), probabilities, spec.stream("sample"))
    none = np.zeros(0, dtype=np.int64)
    return Sample(
        units, probabilities[units], np.ones(len(units), np.int64), none, np.zeros(0), none
    )


def simulate(
    spec: Specification, frame: Frame, design: MultiwayDesign, scope: Scope, draws: int
) -> MonteCarlo | None:
    """Draw many samples, and measure their estimates in every estimation domain."""
    if not (columns := judged_columns(frame, scope)):
        return None
    found = multiway.simulate_multiway(
        Population(list(columns), frame.matrix(list(columns))),
        _planned(spec, frame),
        design.probabilities,
        spec.stream("simulation"),
        draws=draws,
        **_settings(spec, frame),
    )
    rows = tuple(
        MonteCarloRow(
            domain,
            c.variable,
            c.year,
            c.role,
            known(found.cv[d, j]),
            known(found.relative_bias[d, j]),
        )
        for d, domain in enumerate(_names(spec, found.domains))
        for j, c in enumerate(columns.values())
    )
    return MonteCarlo(draws, rows, largest_size_error=found.largest_size_error)


def describe(
    spec: Specification, frame: Frame, fit: Fit, design: MultiwayDesign, scope: Scope
) -> DomainResult:
    """Gather the figures of a multiway design. A unit's stratum is its cell."""
    planned = _planned(spec, frame)
    names = [[f"{name}={label}" for label in labels] for name, labels in planned.items()]
    cells = np.array([", ".join(parts) for parts in zip(*names, strict=True)], dtype=object)
    means = _planned_means(spec, fit, planned)
    sizes = zip(
        design.planned_domains, design.unit_counts, design.sizes, design.real_sizes, strict=True
    )
    crossed = _crossed(spec, frame, fit.population, np.unique(cells, return_inverse=True)[1])
    figures = Figures(
        n=design.sample_size,
        n_real=float(design.optimal_probabilities.sum()),
        cost=design.cost,
        strata=tuple(
            StratumRow(name, int(units), int(n), float(real), means=means[name])
            for name, units, n, real in sizes
        ),
        precision=_precision(spec, frame, scope, fit, design),
        targets=_binding_targets(spec, fit, design),
        baseline=Baseline("strata for every crossed cell", crossed, None),
        needed=None,
        notes=(*fit.notes, *design.notes),
        **common_figures(spec, fit, design.trace),
    )
    return DomainResult(figures, cells, design.probabilities, design.optimal_probabilities)


def _planned(spec: Specification, frame: Frame) -> dict[str, np.ndarray]:
    return {name: frame.text(name) for name in spec.design.planned}


def _settings(spec: Specification, frame: Frame) -> dict[str, Any]:
    estimation = {name: frame.text(name) for name in spec.design.estimation} or None
    return {"estimation": estimation, "upward": bool(spec.methods.multiway.upward)}


def _names(spec: Specification, domains: tuple[str, ...]) -> list[str]:
    """Name the estimation domains so that they are distinct among those of the whole frame."""
    prefix = "" if spec.domain == "all" else f"{spec.domain}: "
    return [spec.domain if domain == "all" else prefix + domain for domain in domains]


def _precision(
    spec: Specification, frame: Frame, scope: Scope, fit: Fit, design: MultiwayDesign
) -> tuple[PrecisionRow, ...]:
    def rows(columns: Iterable[Column], cv: Floats) -> tuple[PrecisionRow, ...]:
        return tuple(
            PrecisionRow(
                domain, c.variable, c.year, c.role, spec.targets.get(c.variable), known(cv[d, j])
            )
            for d, domain in enumerate(_names(spec, design.estimation_domains))
            for j, c in enumerate(columns)
        )

    modelled = [name for name in spec.variables if spec.is_modelled(name)]
    places = [fit.population.variables.index(name) for name in modelled]
    forecasts = rows([Column(name, None, "forecast") for name in modelled], design.cv[:, places])
    if not (columns := frame.columns_in(scope)):
        return forecasts
    actual = Population(list(columns), frame.matrix(list(columns)))
    planned, settings = _planned(spec, frame), _settings(spec, frame)
    cv = multiway.multiway_cv(actual, planned, design.probabilities, **settings)[1]
    return rows(columns.values(), cv) + forecasts


def _planned_means(
    spec: Specification, fit: Fit, planned: dict[str, np.ndarray]
) -> dict[str, dict[str, float]]:
    """Return each planned domain's anticipated mean of each variable, over its years."""
    units = pd.DataFrame(fit.population.means, columns=list(fit.population.variables))
    by_unit = pd.DataFrame({n: units[list(spec.columns(n))].mean(axis=1) for n in spec.variables})
    return {
        f"{column}={label}": row.to_dict()
        for column, labels in planned.items()
        for label, row in by_unit.groupby(labels).mean().iterrows()
    }


def _binding_targets(
    spec: Specification, fit: Fit, design: MultiwayDesign
) -> tuple[TargetRow, ...]:
    """List the binding targets, dearest first. Savings assume that cost goes as 1/variance."""
    targets = spec.by_column(spec.targets)
    savings = design.multipliers / fit.population.costs.mean() * (1 - 1.1**-2)
    rows = [
        TargetRow(domain, name, targets[name], known(design.cv[d, j]), True, float(savings[d, j]))
        for d, domain in enumerate(_names(spec, design.estimation_domains))
        for j, name in enumerate(fit.population.variables)
        if savings[d, j] > 0
    ]
    return tuple(sorted(rows, key=lambda row: -row.saving))


def _crossed(spec: Specification, frame: Frame, population: Population, cells: np.ndarray) -> int:
    """Return the sample that the same targets need when every cell is a stratum."""
    _, first, labels = np.unique(
        2 * cells + population.take_all, return_index=True, return_inverse=True
    )
    partitions = _settings(spec, frame)["estimation"] or _planned(spec, frame)
    members = [
        values[first] == label for values in partitions.values() for label in np.unique(values)
    ]
    members += [np.ones(len(first), dtype=bool)] * (not spec.design.estimation)
    wanted = spec.by_column(spec.targets).items()
    targets = [Target(name, cv, rows) for rows in members for name, cv in wanted]
    return int(allocate(Strata.from_units(population, labels, spec.rules), targets).integer.sum())

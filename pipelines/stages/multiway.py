"""The stages of a multiway design, which has inclusion probabilities in place of strata."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.frames.part import Part
from pipelines.stages.brief import Brief
from pipelines.stages.evaluation import Scope
from pipelines.stages.results import write_domain
from pipelines.stages.sampling import judged_cells
from stratify import Population, Strata, multiway
from stratify.allocation import Target, allocate
from stratify.arrays import Floats
from stratify.models.fit import Fit
from stratify.multiway import MultiwayDesign
from stratify.selection import Sample


def optimise(brief: Brief, frame_folder: Path, fit: Fit) -> MultiwayDesign:
    """Find the inclusion probabilities."""
    frame, targets = Part(frame_folder), brief.by_column(brief.targets)
    return multiway.design_multiway(
        fit.population.without_swings(),
        _planned(brief, frame),
        [targets[name] for name in fit.population.variables],
        min_sample=brief.design.min_sample,
        **_settings(brief, frame),
    )


def draw_multiway(brief: Brief, frame: Part, probabilities: Floats) -> Sample:
    """Draw by the cube method, as one replicate."""
    units = multiway.draw_multiway(_planned(brief, frame), probabilities, brief.stream("sample"))
    none = np.zeros(0, dtype=np.int64)
    return Sample(
        units, probabilities[units], np.ones(len(units), np.int64), none, np.zeros(0), none
    )


def simulate(
    brief: Brief, frame_folder: Path, design: MultiwayDesign, scope: Scope, draws: int
) -> dict[str, Any] | None:
    """Draw many samples, and measure their estimates in every estimation domain."""
    frame = Part(frame_folder)
    if not (cells := judged_cells(frame, scope)):
        return None
    found = multiway.simulate_multiway(
        Population(list(cells), frame.matrix(list(cells))),
        _planned(brief, frame),
        design.probabilities,
        brief.stream("simulation"),
        draws=draws,
        **_settings(brief, frame),
    )
    rows = _rows(brief, found.domains, cells, cv=found.cv, bias=found.relative_bias)
    return {"draws": draws, "largest_size_error": found.largest_size_error, "rows": rows}


def write_results(
    folder: Path,
    brief: Brief,
    frame_folder: Path,
    scope: Scope,
    fit: Fit,
    design: MultiwayDesign,
    simulation: dict[str, Any] | None,
) -> None:
    """Draw the sample, evaluate the design, and write its files. Its strata are the cells."""
    frame, domain, probabilities = Part(frame_folder), brief.domain, design.probabilities
    planned, sample = _planned(brief, frame), draw_multiway(brief, frame, probabilities)
    names = [[f"{name}={label}" for label in labels] for name, labels in planned.items()]
    cell_names = np.array([", ".join(parts) for parts in zip(*names, strict=True)], dtype=object)
    cells, labels = np.unique(cell_names, return_inverse=True)
    by_cell = {
        "stratum": cells,
        "N": np.bincount(labels),
        "n": np.bincount(labels[sample.units], minlength=len(cells)),
        "n_real": np.bincount(labels, design.optimal_probabilities),
    }
    by_planned = {
        "stratum": design.planned_domains,
        "N": design.unit_counts,
        "n": design.sizes,
        "n_real": design.real_sizes,
    }
    ids = {"unit_id": frame.text("unit_id"), "probability": probabilities}
    tables = {
        "strata.csv": pd.DataFrame({"domain": domain} | by_cell),
        "planned.csv": pd.DataFrame({"domain": domain} | by_planned).rename(
            columns={"stratum": "planned"}
        ),
        "probabilities.csv": pd.DataFrame(ids),
    }
    means = _planned_means(brief, fit, planned, design)
    crossed = _crossed(brief, frame, fit.population, labels)
    record = {
        "n": len(sample.units),
        "n_real": float(design.optimal_probabilities.sum()),
        "cost": design.cost,
        "needed": None,
        "baseline": {"name": "strata for every crossed cell", "n": crossed, "needed": None},
        "strata": pd.DataFrame(by_planned | {"means": means}).to_dict("records"),
        "precision": _precision(brief, frame, scope, fit, design),
        "targets": _binding_targets(brief, fit, design),
        "trace": design.trace,
        "simulation": simulation,
        "notes": design.notes,
    }
    per_unit = {"stratum": cell_names, "probability": probabilities}
    write_domain(folder, brief, frame_folder, scope, fit, per_unit, sample, tables, record)


def _planned(brief: Brief, frame: Part) -> dict[str, np.ndarray]:
    return {name: frame.text(name) for name in brief.design.planned}


def _settings(brief: Brief, frame: Part) -> dict[str, Any]:
    estimation = {name: frame.text(name) for name in brief.design.estimation} or None
    return {"estimation": estimation, "upward": bool(brief.methods.multiway.upward)}


def _precision(
    brief: Brief, frame: Part, scope: Scope, fit: Fit, design: MultiwayDesign
) -> list[dict[str, Any]]:
    rows = []
    if cells := frame.observed(scope.variables, scope.roles):
        actual = Population(list(cells), frame.matrix(list(cells)))
        planned, settings = _planned(brief, frame), _settings(brief, frame)
        domains, cv = multiway.multiway_cv(actual, planned, design.probabilities, **settings)
        rows += _rows(brief, domains, cells, cv=cv)
    modelled = {
        name: (name, None, "forecast") for name in brief.variables if brief.is_modelled(name)
    }
    columns = [fit.population.variables.index(name) for name in modelled]
    return rows + _rows(brief, design.estimation_domains, modelled, cv=design.cv[:, columns])


def _planned_means(
    brief: Brief, fit: Fit, planned: dict[str, np.ndarray], design: MultiwayDesign
) -> list[dict[str, float]]:
    """Return each planned domain's anticipated mean of each variable, over its years."""
    units = pd.DataFrame(fit.population.means, columns=list(fit.population.variables))
    by_unit = pd.DataFrame({n: units[list(brief.columns(n))].mean(axis=1) for n in brief.variables})
    means = {
        f"{column}={label}": row.to_dict()
        for column, labels in planned.items()
        for label, row in by_unit.groupby(labels).mean().iterrows()
    }
    return [means[name] for name in design.planned_domains]


def _binding_targets(brief: Brief, fit: Fit, design: MultiwayDesign) -> list[dict[str, Any]]:
    """List the binding targets, dearest first. Savings assume that cost goes as 1/variance."""
    targets = brief.by_column(brief.targets)
    savings = design.multipliers / fit.population.costs.mean() * (1 - 1.1**-2)
    cells = {name: (name, None, "design") for name in fit.population.variables}
    rows = _rows(brief, design.estimation_domains, cells, cv=design.cv, saving=savings)
    return [
        {key: row[key] for key in ("domain", "variable", "cv", "saving")}
        | {"target": targets[row["variable"]], "binding": True}
        for row in sorted(rows, key=lambda row: -row["saving"])
        if row["saving"] > 0
    ]


def _rows(
    brief: Brief, domains: tuple[str, ...], cells: dict[str, Any], **figures: Floats
) -> list[dict[str, Any]]:
    """Return a row for each estimation domain and column, from (domains, columns) figures."""
    prefix = "" if brief.domain == "all" else f"{brief.domain}: "
    return [
        {"domain": brief.domain if domain == "all" else prefix + domain}
        | {"variable": name, "year": year, "role": role, "target": brief.targets.get(name)}
        | {key: float(values[row, column]) for key, values in figures.items()}
        for row, domain in enumerate(domains)
        for column, (name, year, role) in enumerate(cells.values())
    ]


def _crossed(brief: Brief, frame: Part, population: Population, cells: np.ndarray) -> int:
    """Return the sample that the same targets need when every cell is a stratum."""
    _, first, labels = np.unique(
        2 * cells + population.take_all, return_index=True, return_inverse=True
    )
    partitions = _settings(brief, frame)["estimation"] or _planned(brief, frame)
    members = [
        values[first] == label for values in partitions.values() for label in np.unique(values)
    ]
    members += [np.ones(len(first), dtype=bool)] * (not brief.design.estimation)
    wanted = brief.by_column(brief.targets).items()
    targets = [Target(name, cv, rows) for rows in members for name, cv in wanted]
    return int(allocate(Strata.from_units(population, labels, brief.rules), targets).integer.sum())

"""One domain's results as files: its rows of each table, its moments, and its record.

The record is a JSON file with every figure that the report and the terminal show.
"""

import math
from bisect import bisect
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.engine.folder import read_json, write_json
from pipelines.frames.part import MISSING_LAND, NOTES, Part, write_part
from pipelines.stages.allocation import Allotment, Stratified
from pipelines.stages.brief import Brief
from pipelines.stages.evaluation import Appraisal, Observed, Scope, precision_rows
from pipelines.stages.sampling import sample_tables
from pipelines.tables import write_csv
from stratify import Population
from stratify.arrays import Floats
from stratify.designing import Design
from stratify.models.fit import Fit
from stratify.precision import NATIONAL
from stratify.selection import Sample

RECORD, MOMENTS = "record.json", "moments.parquet"
MOST_TRACED = 200
GRADES = ("hardly any", "very little", "little", "", "much", "very much")
GRADE_LIMITS = (0.05, 0.3, 0.7, 1.3, 2.0)
"""A stratum's mean over the domain's, where one grade gives way to the next."""


def write_results(
    folder: Path,
    brief: Brief,
    frame_folder: Path,
    scope: Scope,
    fit: Fit,
    design: Design,
    stratified: Stratified,
    allotment: Allotment,
    observed: tuple[Observed, Observed],
    appraisals: dict[str, Appraisal],
    sample: Sample | None,
    checks: dict[str, Any],
) -> None:
    """Write the results of a stratified design."""
    domain, strata, (ours, baseline) = brief.domain, stratified.strata, observed
    sizes, real = allotment.sample_sizes[domain], allotment.real_sizes[domain]
    appraisal, numbers = appraisals[domain], np.arange(len(strata)) + 1
    table: dict[str, Any] = {"stratum": numbers, "N": strata.sizes, "n": sizes, "n_real": real}
    table |= {"take_all": strata.take_all, "cost": strata.costs}
    table["description"] = _descriptions(brief, design, ours)
    rows = pd.DataFrame(table).to_dict("records")
    for row, means, variances in zip(rows, strata.means, strata.variances, strict=True):
        row["means"] = dict(zip(strata.variables, means.tolist(), strict=True))
        row["variances"] = dict(zip(strata.variables, variances.tolist(), strict=True))
    trace, notes = design.trace, [*design.notes, *stratified.notes, *allotment.notes]
    if appraisal.baseline_n is None:
        notes.append(f"No sample meets the targets with {baseline.name}, so no saving is given.")
    record = {
        "n": int(sizes.sum()),
        "n_real": float(real.sum()),
        "cost": float(strata.costs @ sizes),
        "needed": appraisal.needed,
        "baseline": {
            "name": baseline.name,
            "n": appraisal.baseline_n,
            "needed": appraisal.baseline_needed,
        },
        "strata": rows,
        "precision": precision_rows(brief, ours, sizes, baseline, appraisal.baseline_sizes),
        "targets": [row for row in allotment.targets if row["domain"] in (domain, NATIONAL)],
        "boundaries": design.boundaries,
        "trace": None if trace is None else trace[-MOST_TRACED:],
        "notes": notes,
        **checks,
    }
    tables = {"strata.csv": pd.DataFrame({"domain": domain} | table)}
    write_domain(
        folder,
        brief,
        frame_folder,
        scope,
        fit,
        {"stratum": design.labels + 1},
        sample,
        tables,
        record,
    )


def write_domain(
    folder: Path,
    brief: Brief,
    frame_folder: Path,
    scope: Scope,
    fit: Fit,
    per_unit: dict[str, np.ndarray],
    sample: Sample | None,
    tables: dict[str, pd.DataFrame],
    record: dict[str, Any],
) -> None:
    """Write what every kind of design has. `per_unit` holds at least each unit's stratum."""
    frame, about_frame = Part(frame_folder), read_json(frame_folder / NOTES)
    units = {"unit_id": frame.text("unit_id"), "domain": np.full(len(frame), brief.domain, object)}
    tables = tables | {"assignments.csv": pd.DataFrame(units | {"stratum": per_unit["stratum"]})}
    if sample is not None:
        tables |= sample_tables(brief.domain, frame, per_unit["stratum"], sample)
    for name, table in tables.items():
        write_csv(table, folder / name)
    moments = pa.table(units | per_unit | _moment_columns(fit.population))
    write_part(moments, folder / MOMENTS, variables=fit.population.variables)
    common = {
        "domain": brief.domain,
        "units": len(frame),
        "method": brief.design.method,
        "model": brief.model.kind,
        "response_rate": brief.design.response_rate,
        "replacement": brief.design.replacement,
        "diagnostics": fit.diagnostics,
        "coverage": _coverage(frame, scope),
        "audit": about_frame["audit"],
        "sampled_rows": None if sample is None else sample.units,
        "notes": [*about_frame["notes"], *fit.notes, *record["notes"]],
    }
    write_json(plain(record | common), folder / RECORD)


def _moment_columns(population: Population) -> dict[str, np.ndarray]:
    columns = {}
    for index, name in enumerate(population.variables):
        columns[f"{name}_mean"] = population.means[:, index]
        columns[f"{name}_variance"] = population.variances[:, index]
        # A list for each unit keeps the columns the same in every domain.
        swings = population.swings[:, index]
        offsets = pa.array(np.arange(len(swings) + 1) * swings.shape[1], pa.int32())
        columns[f"{name}_swings"] = pa.ListArray.from_arrays(offsets, swings.ravel())
    return columns


def stored_population(moments: Part) -> Population:
    """Read back the anticipated moments."""
    names = moments.facts["variables"]
    lists = [moments.arrow(f"{name}_swings").combine_chunks().flatten() for name in names]
    swings = np.stack(
        [np.reshape(flat, (len(moments), len(flat) // len(moments))) for flat in lists], 1
    )
    means, variances = (
        moments.matrix([f"{n}_{kind}" for n in names]) for kind in ("mean", "variance")
    )
    return Population(names, means, variances, swings=swings)


def _descriptions(brief: Brief, design: Design, observed: Observed) -> list[str]:
    """Describe each stratum by its method's limits, or by the variables that set it apart."""
    strata = design.strata
    if design.names:
        return list(design.names)
    if design.boundaries is not None and len(design.boundaries):
        limits = [f"{limit:,.6g}" for limit in design.boundaries]
        inner = [f"{low} to under {high}" for low, high in pairwise(limits)]
        words = [f"under {limits[0]}", *inner, f"{limits[-1]} or more"]
        return [*words, "take-all units"][: len(strata)]
    means = {name: _usual_means(name, observed) for name in brief.variables}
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


def _usual_means(variable: str, observed: Observed) -> Floats:
    """Return the stratum means that the report shows: of the design years, or else modelled."""
    cells = observed.cells.items()
    columns = [column for column, (name, _, role) in cells if (name, role) == (variable, "design")]
    strata = observed.actual.select(columns) if columns else observed.anticipated.select([variable])
    return strata.means.mean(axis=1)


def _coverage(frame: Part, scope: Scope) -> list[dict[str, Any]]:
    """Return the shares of the land that each year's raster leaves unmapped or cloudy."""
    years = [year for year in scope.roles if f"{MISSING_LAND[0]}_{year}" in frame.columns]
    acres = frame.numbers("acres").sum() if years else 1.0
    return [
        {"year": year}
        | {kind: frame.numbers(f"{kind}_{year}").sum() / acres for kind in MISSING_LAND}
        for year in years
    ]


def plain(value: Any) -> Any:
    """Turn arrays into lists, and numbers that JSON lacks into null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""The sample stage: the draw, and Monte Carlo repeats of it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.config import schema
from pipelines.frames.part import Part
from pipelines.stages.allocation import Allotment
from pipelines.stages.brief import Brief
from pipelines.stages.evaluation import Scope
from stratify import selection
from stratify.arrays import Floats, Ints
from stratify.designing import Design
from stratify.selection import Sample

SPREAD_DRAWS = 30
"""Simple random samples whose mean balance index stands beside the method's."""


def draw(
    brief: Brief, settings: schema.Sample, frame_folder: Path, design: Design, allotment: Allotment
) -> Sample:
    """Draw this year's sample, and the replicates that come in later."""
    sizes = allotment.sample_sizes[brief.domain]
    return draw_from(brief, settings, Part(frame_folder), design.labels, sizes)


def draw_from(
    brief: Brief, settings: schema.Sample, frame: Part, labels: Ints, sizes: Ints
) -> Sample:
    """Draw from any strata of a frame."""
    return selection.draw_sample(
        labels,
        sizes,
        brief.stream("sample"),
        replicates=settings.replicates,
        future_replicates=settings.future_replicates or 0,
        **_method(brief, settings, frame),
    )


def simulate(
    brief: Brief,
    settings: schema.Sample,
    frame_folder: Path,
    design: Design,
    allotment: Allotment,
    scope: Scope,
    draws: int,
) -> dict[str, Any] | None:
    """Draw many samples, and measure their estimates in the hold-out years if there are any."""
    frame, rng = Part(frame_folder), brief.stream("simulation")
    cells = judged_cells(frame, scope)
    if not cells:
        return None
    values, sizes = frame.matrix(list(cells)), allotment.sample_sizes[brief.domain]
    method = _method(brief, settings, frame)
    found = selection.simulate_draws(values, design.labels, sizes, rng, draws=draws, **method)
    simple = found
    if frame.points is not None and settings.method != "srs":
        simple = selection.simulate_draws(
            values,
            design.labels,
            sizes,
            rng,
            draws=SPREAD_DRAWS,
            method="srs",
            coordinates=frame.points,
        )
    figures = zip(
        found.cv.tolist(), found.relative_bias.tolist(), found.coverage.tolist(), strict=True
    )
    return {
        "draws": draws,
        "balance": found.balance,
        "simple_balance": simple.balance,
        "rows": [
            {"domain": brief.domain, "variable": name, "year": year, "role": role}
            | {"cv": cv, "bias": bias, "coverage": coverage}
            for (name, year, role), (cv, bias, coverage) in zip(
                cells.values(), figures, strict=True
            )
        ],
    }


def judged_cells(frame: Part, scope: Scope) -> dict[str, Any]:
    """Return the hold-out columns, or all columns if there are none."""
    cells = frame.observed(scope.variables, scope.roles)
    return {column: cell for column, cell in cells.items() if cell[2] == "holdout"} or cells


def sample_tables(
    domain: str, frame: Part, strata: np.ndarray, sample: Sample
) -> dict[str, pd.DataFrame]:
    """Lay out a sample, and its incoming replicates if any. `strata` names each unit's stratum."""
    _, inverse, counts = np.unique(strata, return_inverse=True, return_counts=True)
    ids = frame.text("unit_id")

    def table(units: Ints, probabilities: Floats, replicates: Ints) -> pd.DataFrame:
        longitude, latitude = frame.lon_lat(units).T
        return pd.DataFrame(
            {
                "unit_id": ids[units],
                "domain": domain,
                "stratum": strata[units],
                "probability": probabilities,
                "weight": 1 / probabilities,
                "replicate": replicates,
                "stratum_id": [f"{domain}/{stratum}" for stratum in strata[units]],
                "N": counts[inverse[units]],
                "longitude": longitude,
                "latitude": latitude,
            }
        )

    tables = {"sample.csv": table(sample.units, sample.probabilities, sample.replicates)}
    if len(sample.future_units):
        later = sample.future_units, sample.future_probabilities, sample.future_replicates
        tables["future_sample.csv"] = table(*later)
    return tables


def _method(brief: Brief, settings: schema.Sample, frame: Part) -> dict[str, Any]:
    balance = None
    if settings.method == "cube":
        names = settings.balance or [n for n in brief.variables if frame.has(n, brief.years)]
        columns = [frame.mean(name, brief.years) for name in names]
        balance = np.column_stack(columns or [np.ones(len(frame))])
    return {"method": settings.method, "coordinates": frame.points, "balance": balance}

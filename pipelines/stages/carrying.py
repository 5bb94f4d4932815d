"""Carrying a stored design over to a frame with new years or new units."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.engine.folder import read_json
from pipelines.errors import InputError
from pipelines.frames.part import Part
from pipelines.stages.brief import Brief
from pipelines.stages.moments import costs_and_take_all
from pipelines.stages.results import stored_population
from stratify import Design, Strata, cv, place_units
from stratify.arrays import Floats, Ints, dense_labels
from stratify.models.fit import Fit

Donors = tuple[Ints, tuple[str, ...]]
"""Each unit's row in the stored frame, and notes on how the two frames differ."""


def match_units(brief: Brief, frame_folder: Path, stored: tuple[Path, ...]) -> Donors:
    """Match by id. A new unit takes the row of the stored unit most like it in the design years."""
    new, old = Part(frame_folder), Part(stored[0])
    models = brief.model.variables.values()
    names = [*brief.variables, *(n for m in models for n in (*m.predictors, m.mean) if n)]
    columns = list(old.observed(names, dict.fromkeys(brief.years, "design")))
    now, before = new.matrix(columns), old.matrix(columns)
    rows = old.rows_of(new.text("unit_id"))
    revised = (rows >= 0) & ~np.isclose(now, before[rows]).all(axis=1)
    _refuse_shuffled(now[revised], before, new.text("unit_id")[revised])
    is_certain, was_certain = (
        np.broadcast_to(costs_and_take_all(brief, part)[1], len(part)) for part in (new, old)
    )
    added = (rows < 0) | (is_certain != was_certain[rows])
    for flag in np.unique(is_certain[added]):
        if not len(peers := np.flatnonzero(was_certain == flag)):
            raise InputError(
                f"No stored unit has {brief.design.take_all} = {flag:d}, so no stratum suits the "
                "units that now do. Redesign."
            )
        placed = added & (is_certain == flag)
        rows[placed] = place_units(before[peers], peers, now[placed])
    notes = []
    if (gone := len(old) - int((~added).sum())) or added.any():
        notes.append(
            f"{added.sum():,} new units were placed in the stored strata, and {gone:,} stored "
            "units are gone."
        )
    if revised.any():
        notes.append(
            f"{revised.sum():,} units have other values in the design years than when they were "
            "stored, and keep their strata. Check that their ids still mean the same units."
        )
    return rows, tuple(notes)


def _refuse_shuffled(revised: Floats, stored: Floats, ids: np.ndarray) -> None:
    """Refuse ids that now label each other's values, as row numbers do after sorting."""
    counts = Counter(row.tobytes() for row in stored) if len(revised) else Counter()
    moved = np.array([counts[row.tobytes()] == 1 for row in revised])
    if moved.sum() > max(len(revised) / 2, 1):
        raise InputError(
            f"{moved.sum():,} units, such as {ids[moved][0]!r}, have the values that were stored "
            "under other ids. Use the stored ids; without frame.id, keep the rows in their order."
        )


def stored_fit(brief: Brief, frame_folder: Path, stored: tuple[Path, ...], donors: Donors) -> Fit:
    """Give every unit its stored moments."""
    rows, notes = donors
    population = stored_population(Part(stored[1])).select(rows)
    costs = np.broadcast_to(costs_and_take_all(brief, Part(frame_folder))[0], len(population))
    return Fit(replace(population, costs=costs), read_json(stored[2])["diagnostics"], notes)


def stored_design(brief: Brief, stored: tuple[Path, ...], donors: Donors, fit: Fit) -> Design:
    """Keep the stored strata and sizes. A census stays one; no sample exceeds its stratum."""
    numbers = Part(stored[1]).numbers("stratum").astype(np.int64)[donors[0]]
    table = pd.DataFrame(read_json(stored[2])["strata"])
    if lost := sorted(set(table["stratum"]) - set(numbers)):
        raise InputError(
            f"No unit of stratum {lost[0]} is left, so this design no longer applies. Redesign."
        )
    labels, census = dense_labels(numbers), table["take_all"].to_numpy()
    strata = Strata.from_units(fit.population, labels, brief.rules, census)
    sizes, real = (
        np.where(census, strata.sizes, np.minimum(table[n], strata.sizes)) for n in ("n", "n_real")
    )
    attained = dict(zip(strata.variables, cv(strata, sizes).tolist(), strict=True))
    return Design(
        labels, strata, sizes, real, attained, None, tuple(table["description"]), None, ()
    )

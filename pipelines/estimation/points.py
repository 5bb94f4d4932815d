"""Responses with a row for each point: their units, their classes, and the map at them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipelines.errors import InputError
from pipelines.estimation.request import Request
from pipelines.outputs import SAMPLE_TEXT
from pipelines.stored_run import StoredRun
from pipelines.tables import Table, read_written_csv
from stratify.estimation import BOTH, CLASS, POINT


def point_column(run: StoredRun | None, responses: Table, request: Request) -> str | None:
    """Return the column of the points' ids, if the rows are points."""
    if request.point:
        return responses.require(request.point)
    if run is None or run.config.points is None:
        return None
    if responses.find(CLASS) or responses.find(POINT):
        return responses.require(POINT)
    return None


def placed_points(run: StoredRun) -> pd.DataFrame | None:
    """Return the points of every year, by id, if the run placed any."""
    names = [n for n in ("points.csv", "future_points.csv") if n in run.manifest["outputs"]]
    tables = [read_written_csv(run.folder / name, SAMPLE_TEXT) for name in names]
    return pd.concat(tables).drop_duplicates(POINT).set_index(POINT) if tables else None


def units_of_points(points: pd.DataFrame, table: Table, request: Request) -> np.ndarray:
    """Return each row's unit. Its point must be in the sample, and in any unit that it names."""
    ids = table.ids(column := str(request.point))
    if (unknown := points.index.get_indexer(ids) < 0).any():
        row = int(np.argmax(unknown))
        raise InputError(
            f"{table.place(row, column)}: the point {ids[row]!r} is not in the sample. Give an id "
            f"from points.csv, such as {points.index[0]!r}."
        )
    units = points["unit_id"][ids].to_numpy(object)
    if (
        table.find(request.id)
        and (wrong := table.text(request.id, allow_lookalikes=True) != units).any()
    ):
        row = int(np.argmax(wrong))
        raise InputError(
            f"{table.place(row, request.id)}: the point {ids[row]!r} is in the unit "
            f"{units[row]!r}. Correct one of the two ids."
        )
    return units


def classes_of(run: StoredRun | None, tables: Sequence[Table]) -> dict[str, list[str]]:
    """Return the classes, as the tables spell them, that count towards each variable.

    A class is a code of the map, its name in the legend, or a variable. The targets come first.
    """
    seen = {
        part.strip(): (table, label)
        for table in tables
        if table.find(CLASS)
        for label in dict.fromkeys(table.text(CLASS, allow_missing=True, allow_lookalikes=True))
        for part in label.split(BOTH)
        if part.strip()
    }
    targeted = run.config.targeted if run and seen else ()
    groups, named, known = (
        _legend(run) if run and run.config.frame.rasters and seen else ({}, {}, None)
    )
    spellings = {_plain(name): name for name in (*groups, *targeted)}
    classes: dict[str, list[str]] = {name: [] for name in targeted}
    for part, (table, label) in seen.items():
        name = spellings.setdefault(_plain(part), part)
        codes = set(groups.get(name, ())) or named.get(_plain(part), set())
        if groups and part.isdigit() and not codes:
            codes = {int(part)}
            if known is not None and int(part) not in known:
                row = (
                    table.text(CLASS, allow_missing=True, allow_lookalikes=True)
                    .tolist()
                    .index(label)
                )
                raise InputError(
                    f"{table.place(row, CLASS)}: {part} is no class of the map. Correct it, or "
                    "leave the cell empty if the point was not seen."
                )
        towards = [target for target in targeted if codes and codes <= set(groups.get(target, ()))]
        for variable in dict.fromkeys([*towards, *[name] * (name in groups or not towards)]):
            classes.setdefault(variable, []).append(part)
    return classes


def unknown_classes(run: StoredRun | None, classes: dict[str, list[str]]) -> list[str]:
    """Warn of words that are no class of the map, since they count towards no target."""
    if run is None:
        return []
    groups, named, _ = _legend(run) if run.config.frame.rasters and classes else ({}, {}, None)
    known = [*run.config.targeted, *groups]
    strays = [
        n
        for n in classes
        if n not in known and _plain(n) not in named and not (groups and n.isdigit())
    ]
    notes = (
        [
            f"These classes count towards no target: {', '.join(strays)}. If one should, "
            f"write it as in '{strays[0]}{BOTH}{known[0]}'."
        ]
        if strays
        else []
    )
    if classes and not groups and len(run.config.targeted) > 1:
        notes.append(
            f"A table does not tell which crop is part of which. Give a point all its classes, "
            f"joined by {BOTH}."
        )
    return notes


def map_at(
    run: StoredRun, points: pd.DataFrame, columns: Sequence[str], years: Sequence[int]
) -> pd.DataFrame:
    """Read the map's columns at every point."""
    from pipelines.frames.from_rasters import maps_of

    run.check_inputs({"frame": run.settings["frame"]})
    places = points[["longitude", "latitude"]].to_numpy(float)
    hits = maps_of(run.config, years).hits(places, "EPSG:4326", tuple(columns))
    return pd.DataFrame({POINT: points.index, "unit_id": points["unit_id"].to_numpy(), **hits})


def _legend(
    run: StoredRun,
) -> tuple[dict[str, tuple[int, ...]], dict[str, set[int]], set[int] | None]:
    """Return the groups' codes, the codes of each name in the legend, and all codes if known."""
    from geo.rasters.classes import CLASS_CODES, CLOUD
    from pipelines.frames.legends import groups_of, legend_of

    legend, named = legend_of(run.config), dict[str, set[int]]()
    for code, name in legend.names:
        named.setdefault(_plain(name), set()).add(code)
    known = set(CLASS_CODES - {CLOUD}) if legend.is_cdl else set(dict(legend.names)) or None
    return groups_of(run.config, legend), named, known


def _plain(name: str) -> str:
    return "_".join(name.casefold().split())

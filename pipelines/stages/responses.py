"""Past survey responses, matched to the units of a domain."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.config import schema
from pipelines.errors import InputError
from pipelines.frames.from_table import open_as
from pipelines.frames.part import Part
from stratify.inputs import Floats, Responses


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """M responses: where each is, its weight and its values.

    `places` holds ids, or (M, 2) longitudes and latitudes.
    """

    places: np.ndarray
    weights: Floats
    values: dict[str, Floats]
    years: np.ndarray | None
    notes: tuple[str, ...] = ()


def read_responses(
    settings: schema.Responses, names: tuple[str, ...], holdout: tuple[int, ...]
) -> ResponseTable:
    """Read and check the responses, leaving out those of the hold-out years."""
    table, notes = open_as(settings.table, settings), []
    if year := settings.year or table.find("year"):
        hidden = np.isin(table.numbers(year), holdout)
        table = table.rows(~hidden)
        notes += [f"{hidden.sum()} responses of hold-out years were not used."] * bool(hidden.any())
    elif holdout:
        notes.append(
            "The responses have no year, so all shape the design. If some are of hold-out years, "
            "name their column in responses.year."
        )
    weights = table.numbers(settings.weight) if settings.weight else np.ones(len(table))
    if not weights.all():
        place = table.place(int(np.argmin(weights)), settings.weight)
        raise InputError(f"{place}: the weight is 0. Give a weight above 0, or delete the row.")
    if settings.coordinates is None:
        places = table.text(settings.id or "", allow_lookalikes=True)
    else:
        columns = [table.numbers(name, allow_negative=True) for name in settings.coordinates]
        places = np.column_stack(columns)
        if (wrong := (np.abs(places) > [180, 90]).any(axis=1)).any():
            raise InputError(
                f"{table.place(int(np.argmax(wrong)))}: this is not a longitude and a latitude. "
                "List them in that order in responses.coordinates."
            )
    values = {name: table.numbers(name) for name in names}
    years = table.numbers(year).astype(np.int64) if year else None
    return ResponseTable(places, weights, values, years, tuple(notes))


def match_responses(
    frame: Part, settings: schema.Responses, names: tuple[str, ...], holdout: tuple[int, ...]
) -> Responses:
    """Keep the responses that lie in one domain, with the rows of their units."""
    found = read_responses(settings, names, holdout)
    if settings.coordinates is None:
        row_of = {unit: row for row, unit in enumerate(frame.text("unit_id"))}
        check_zeros(settings.table, found.places, row_of)
        rows = np.array([row_of.get(unit, -1) for unit in found.places], dtype=np.int64)
    else:
        rows = _locate(frame, found.places)
    inside = rows >= 0
    return Responses(
        rows[inside],
        found.weights[inside],
        {name: values[inside] for name, values in found.values.items()},
        None if found.years is None else found.years[inside],
        found.notes,
    )


def check_zeros(path: Path, ids: Iterable[str], units: Collection[str]) -> None:
    """Refuse an id that misses its unit only by leading zeros; it would pass as one elsewhere."""
    strays = {name.lstrip("0"): name for name in ids if name not in units}
    for unit in units if strays else ():
        if (stray := strays.get(unit.lstrip("0"))) is not None:
            raise InputError(
                f"{path}: the frame has no unit {stray!r}, but has {unit!r}. Write the ids alike, "
                "and keep them as text, or a spreadsheet drops their leading zeros."
            )


def _locate(frame: Part, degrees: Floats) -> np.ndarray:
    """Return the row of the unit that holds each place, or −1."""
    import shapely
    from pyproj import Transformer
    from scipy.spatial import KDTree

    if frame.points is None or not frame.facts.get("crs"):
        raise InputError(
            "responses.coordinates needs units with a location. Set frame.coordinates and "
            "frame.crs, or match by responses.id."
        )
    to_frame = Transformer.from_crs("EPSG:4326", frame.facts["crs"], always_xy=True)
    places = np.column_stack(to_frame.transform(*degrees.T.tolist()))
    rows = np.full(len(places), -1)
    if (shapes := frame.shapes()) is not None:
        found, units = shapely.STRtree(shapes).query(shapely.points(places), "intersects")
        rows[found] = units
        return rows
    # A unit that is only a point reaches as far as the corners of a square lattice's cell would.
    tree = KDTree(frame.points)
    reach = 0.75 * tree.query(frame.points, 2)[0][:, 1]
    distances, nearest = tree.query(np.nan_to_num(frame.flatten(places), posinf=1e30, neginf=-1e30))
    return np.where(distances <= reach[nearest], nearest, rows)

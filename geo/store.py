"""The files that pass between the steps: a domain's units, and a tile's areas."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from geo.arrays import Bounds, Floats, Ints, Shapes, meeting
from geo.errors import GeoError
from geo.units.domains import Domain
from geo.units.source import UnitSource

FORMAT_VERSION = 1
SQUARE_CM = 10_000  # in a square metre

_UNITS_FILE = "units.arrow"
_AREAS_FILE = "areas.npz"
_SIDES = ["_west", "_south", "_east", "_north"]


def save_units(
    folder: Path,
    rows: pd.DataFrame,
    shapes: Shapes,
    domain: Domain,
    source: UnitSource,
    notes: list[str],
) -> None:
    """Store units so that a tile can pick its own without loading the others."""
    header = {
        "version": FORMAT_VERSION,
        "domain": domain.name,
        "crs": domain.crs,
        "is_bare_grid": source.is_bare_grid,
        "area_unit": source.area_unit,
        "notes": notes,
        "raster_areas": domain.raster_areas,
    }
    columns = {name: pa.array(rows[name], from_pandas=True) for name in rows}
    columns |= dict(zip(_SIDES, shapely.bounds(shapes).T, strict=True))
    columns["geometry"] = pa.array(shapely.to_wkb(shapes), pa.large_binary())
    table = pa.table(columns, metadata={"header": json.dumps(header)}).combine_chunks()
    Path(folder).mkdir(parents=True, exist_ok=True)
    with pa.ipc.new_file(str(Path(folder, _UNITS_FILE)), table.schema) as writer:
        writer.write_table(table)


class StoredUnits:
    """A domain's units in id order, mapped into memory."""

    def __init__(self, folder: Path) -> None:
        with pa.memory_map(str(Path(folder, _UNITS_FILE))) as file:
            self._table = pa.ipc.open_file(file).read_all()
        header = json.loads(self._table.schema.metadata[b"header"])
        _check_version(header["version"], folder)
        self.domain: str = header["domain"]
        self.crs: str = header["crs"]
        self.is_bare_grid: bool = header["is_bare_grid"]
        self.area_unit: str = header.get("area_unit", "acres")
        self.notes: list[str] = header["notes"]
        self.raster_areas: dict[int, float] = dict(header.get("raster_areas", ()))

    def __len__(self) -> int:
        return len(self._table)

    def meeting(self, bounds: Bounds) -> Ints:
        """Return the positions of the units whose bounds meet `bounds`."""
        sides = np.array([self._table[side].to_numpy() for side in _SIDES])
        return np.flatnonzero(meeting(sides.T, bounds))

    def shapes(self, positions: Ints) -> Shapes:
        """Return the polygons of these units."""
        return shapely.from_wkb(self._table["geometry"].take(positions).to_numpy())

    def binaries(self, unit_ids: pa.Array) -> pa.ChunkedArray:
        """Return the polygons of these units, in id order, as they are stored."""
        if len(unit_ids) == len(self):
            return self._table["geometry"]
        return self._table["geometry"].filter(pc.is_in(self._table["unit_id"], unit_ids))

    def columns(self) -> dict[str, np.ndarray]:
        """Return `unit_id` and the kept columns."""
        table = self._table.drop_columns([*_SIDES, "geometry"])
        return {name: table[name].to_numpy() for name in table.column_names}


@dataclass(frozen=True, eq=False)
class TileAreas:
    """Area by year, class and unit in one tile.

    Areas are whole square centimetres, so that their sums are exact in any order.

    Attributes:
        years: (Y,) the years.
        units: (U,) positions among the domain's units.
        classes: (C,) the codes that occur; the CDL's are bytes, whose 0 and 255 are unmapped
            land. Another map's are wider, with −1 for that, and −2 for an undeclared 0.
        amounts: (Y, C, U) areas as multiples of `step`, in the smallest type that holds them.
        step: Square centimetres in one amount; usually a pixel.
        sources: (Y,) the names of each year's files, one to a line.
        disagreements: (Y,) pixels on which overlapping files differ.
        resampled: (Y,) whether a file lay on another pixel grid.
        diagonal: The metres across a pixel.
        reached: (Y,) square centimetres of the units on each of a year's files, added up.
        has_holes, may_map_zeros: Whether that is so of any of its rasters.
    """

    years: Ints
    units: Ints
    classes: np.ndarray
    amounts: np.ndarray
    step: int
    sources: np.ndarray
    disagreements: Ints
    resampled: np.ndarray
    diagonal: float = np.inf
    reached: Floats | None = None
    has_holes: bool = False
    may_map_zeros: bool = False

    def save(self, folder: Path) -> None:
        """Write the areas into `folder`."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        np.savez(Path(folder, _AREAS_FILE), version=FORMAT_VERSION, **vars(self))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read what `save` wrote."""
        with np.load(Path(folder, _AREAS_FILE)) as stored:
            _check_version(stored["version"], folder)
            values: dict[str, Any] = {
                f.name: stored[f.name] for f in fields(cls) if f.name in stored
            }
        return cls(**values)

    @staticmethod
    def years_in(folder: Path) -> list[int]:
        """Read only the years."""
        with np.load(Path(folder, _AREAS_FILE)) as stored:
            return stored["years"].tolist()


def _check_version(version: int, folder: Path) -> None:
    if version != FORMAT_VERSION:
        raise GeoError(
            f"{folder} is in format {version}, and this areaframe reads format {FORMAT_VERSION}. "
            "Build the frame again in a new folder."
        )

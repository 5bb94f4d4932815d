"""Tabulating one tile: the area of each class in each unit and year."""

from pathlib import Path, PurePath
from typing import Literal

import numpy as np

from geo.arrays import Ints, enclosing
from geo.classes import BACKGROUND, CLASS_CODES
from geo.errors import GeoError, some
from geo.exact import exact_runs
from geo.mosaic import MosaicReader
from geo.pixels import not_class_codes
from geo.runs import centre_runs, with_areas
from geo.store import StoredUnits, TileAreas
from geo.tiles import Tile

Coverage = Literal["centre", "exact"]

_RUN_FINDERS = {"centre": centre_runs, "exact": exact_runs}


def tabulate_tile(
    units_folder: Path, tile: Tile, folder: Path, coverage: Coverage = "centre"
) -> None:
    """Store in `folder` the area of each CDL class, by year, for the units in a tile.

    Args:
        units_folder: What `write_units` wrote for the tile's domain.
        tile: One of the domain's tiles.
        folder: Where to write.
        coverage: "centre" gives a whole pixel to the unit that holds its centre; "exact" divides
            it among units by area.

    Raises:
        GeoError: A raster is damaged, or holds values that are not class codes.
    """
    from geo.kernel import add_runs  # numba is slow to load, and only workers need it.

    if coverage not in _RUN_FINDERS:
        raise GeoError(f'coverage is {coverage!r}; give "centre" or "exact".')
    stored = StoredUnits(units_folder)
    bounds = tile.lattice.bounds_of(tile.window, stored.crs)
    units = stored.meeting(enclosing(np.array([bounds]), margin=1.0))
    shapes = tile.lattice.shapes_in_pixels(stored.shapes(units), stored.crs)
    runs = _RUN_FINDERS[coverage](shapes, tile.window)
    runs, areas = with_areas(runs, tile.lattice, tile.window, stored.crs)
    step = int(areas[0]) if len(areas) and areas.min() == areas.max() > 0 else 1
    row_starts = runs.row * tile.window.shape[1]
    flat_runs = runs.unit, row_starts + runs.start, row_starts + runs.stop, areas // step

    by_year = [[raster for raster in tile.rasters if raster.year == year] for year in tile.years]
    disagreements = np.zeros(len(by_year), np.int64)
    tables = []
    with MosaicReader(tile.lattice, tile.window) as reader:
        for index, rasters in enumerate(by_year):
            totals = np.zeros((len(units), 256), np.int64)
            if len(areas):
                codes, disagreements[index] = reader.read(rasters)
                add_runs(codes.ravel(), *flat_runs, totals)
            present = np.flatnonzero(totals.any(axis=0))
            if strays := set(present.tolist()) - CLASS_CODES - {BACKGROUND}:
                raise not_class_codes(some(raster.name for raster in rasters), sorted(strays))
            amounts = totals[:, present]
            tables.append((present, amounts.astype(np.min_scalar_type(amounts.max(initial=0)))))
    classes, amounts = _stacked(tables)
    TileAreas(
        years=np.array(tile.years),
        units=units,
        classes=classes.astype(np.uint8),
        amounts=amounts,
        step=step,
        sources=np.array(["\n".join(PurePath(r.name).name for r in year) for year in by_year]),
        disagreements=disagreements,
        resampled=np.array([any(r.lattice != tile.lattice for r in year) for year in by_year]),
    ).save(folder)


def _stacked(tables: list[tuple[Ints, np.ndarray]]) -> tuple[Ints, np.ndarray]:
    """Stack each year's (classes, amounts) over the classes of all years."""
    classes = np.unique(np.concatenate([present for present, _ in tables]))
    shape = len(tables), len(tables[0][1]), len(classes)
    stack = np.zeros(shape, np.result_type(*(amounts for _, amounts in tables)))
    for layer, (present, amounts) in zip(stack, tables, strict=True):
        layer[:, np.searchsorted(classes, present)] = amounts
    return classes, stack

"""Tabulating one tile: the area of each class in each unit and year."""

from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Literal, NamedTuple

import numpy as np

from geo.arrays import Codes, Floats, Ints, enclosing
from geo.counting.exact import exact_runs
from geo.counting.runs import Runs, centre_runs, with_areas
from geo.counting.tiles import Tile
from geo.errors import GeoError, some
from geo.rasters.finding import Raster
from geo.rasters.lattice import Window
from geo.rasters.legend import ZERO, code_offset
from geo.rasters.mosaic import MosaicReader
from geo.store import StoredUnits, TileAreas

Coverage = Literal["centre", "exact"]
TilePixels = dict[tuple[tuple[Raster, ...], Window], tuple[Codes, int]]
"""By a year's rasters and a strip, its codes and the pixels on which the rasters disagree."""

_STRIP_PIXELS = 2**23  # are read at a time, which bounds the memory of a large tile
_RUN_FINDERS = {"centre": centre_runs, "exact": exact_runs}


class _Year(NamedTuple):
    """The (classes, units) amounts of one year, and the pixels on which its files disagree."""

    classes: Ints
    amounts: np.ndarray
    disagreements: int


def tabulate_tile(
    units_folder: Path,
    tile: Tile,
    folder: Path,
    coverage: Coverage = "centre",
    pixels: TilePixels | None = None,
) -> None:
    """Store in `folder` the area of each class, by year, for the units in a tile.

    Args:
        units_folder: What `write_units` wrote for the tile's domain.
        tile: One of the domain's tiles.
        folder: Where to write.
        coverage: "centre" gives a whole pixel to the unit that holds its centre; "exact" divides
            it among units by area.
        pixels: Keeps the tile's pixels from call to call, so that several sets of units are counted
            from one reading. Give an empty dictionary at first.

    Raises:
        GeoError: A raster is damaged, or holds values that are not class codes.
    """
    if coverage not in _RUN_FINDERS:
        raise GeoError(f'coverage is {coverage!r}; give "centre" or "exact".')
    stored = StoredUnits(units_folder)
    bounds = tile.lattice.bounds_of(tile.window, stored.crs)
    units = stored.meeting(enclosing(np.array([bounds]), margin=1.0))
    shapes = tile.lattice.project(stored.shapes(units), stored.crs)
    runs = _RUN_FINDERS[coverage](shapes, tile.lattice, tile.window)
    runs, areas = with_areas(runs, tile.lattice, tile.window, stored.crs)
    step = int(areas[0]) if len(areas) and areas.min() == areas.max() > 0 else 1
    by_year = [[raster for raster in tile.rasters if raster.year == year] for year in tile.years]
    counted = list(_count(tile, by_year, runs, areas // step, len(units), pixels))
    classes, amounts = _stacked(counted, len(units))
    TileAreas(
        years=np.array(tile.years),
        units=units,
        classes=classes.astype(np.uint8 if tile.legend.is_cdl else np.int32),
        amounts=amounts,
        step=step,
        diagonal=_diagonal(tile, runs, stored.crs),
        reached=_reached(tile, by_year, runs, areas),
        has_holes=any(raster.has_holes for raster in tile.rasters),
        may_map_zeros=any(raster.may_map_zeros for raster in tile.rasters),
        sources=np.array(["\n".join(PurePath(r.name).name for r in year) for year in by_year]),
        disagreements=np.array([year.disagreements for year in counted]),
        resampled=np.array([any(r.lattice != tile.lattice for r in year) for year in by_year]),
    ).save(folder)


def _diagonal(tile: Tile, runs: Runs, crs: str) -> float:
    """Return the metres across a pixel that a unit holds; elsewhere the CRS may stretch it."""
    if not len(runs.row):
        return 0.0
    middle = len(runs.row) // 2
    pixel = np.array([tile.window.left + runs.start[middle], tile.window.top + runs.row[middle]])
    corners = tile.lattice.to_points(pixel + np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), crs)
    return float(np.linalg.norm(corners[:2] - corners[2:], axis=1).max())


def _reached(tile: Tile, by_year: list[list[Raster]], runs: Runs, areas: Ints) -> Floats:
    """Return, by year, the square centimetres of the runs on each raster, added up."""
    parts = [[p for r in year for p in r.parts_of(tile.lattice, tile.window)] for year in by_year]
    area_in = {}
    for part in {part for of_year in parts for part in of_year}:
        rows, columns = part.within(tile.window)
        lengths = np.minimum(runs.stop, columns.stop) - np.maximum(runs.start, columns.start)
        is_inside = (runs.row >= rows.start) & (runs.row < rows.stop) & (lengths > 0)
        area_in[part] = float(np.sum(lengths * areas, where=is_inside))
    return np.array([sum(area_in[part] for part in of_year) for of_year in parts], float)


def _count(
    tile: Tile,
    by_year: list[list[Raster]],
    runs: Runs,
    weights: Ints,
    unit_count: int,
    pixels: TilePixels | None,
) -> Iterator[_Year]:
    """Read and count each year."""
    from geo.counting.tally import Tally, grouped  # numba is slow to load, so only workers do.

    window = tile.window
    strips = {}
    for strip in window.strips(max(_STRIP_PIXELS // window.shape[1], 1)):
        rows = strip.within(window)[0]
        inside = slice(*np.searchsorted(runs.row, (rows.start, rows.stop)))
        if len(weights[inside]):  # A strip with no units needs no pixels.
            row_starts = (runs.row[inside] - rows.start) * window.shape[1]
            starts = row_starts + runs.start[inside]
            stops = row_starts + runs.stop[inside]
            strips[strip] = grouped(runs.unit[inside], starts, stops, weights[inside])

    tally = Tally(unit_count)
    with MosaicReader(tile.lattice, tile.legend, keep_zeros=True) as reader:
        for rasters in by_year:
            disagreements = 0
            for strip, strip_runs in strips.items():
                codes, in_strip = _read(reader, rasters, strip, pixels)
                tally.add(codes, strip_runs)
                disagreements += in_strip
            classes, totals = tally.take()
            classes -= code_offset(tile.legend)
            if tile.legend.blank:
                classes[classes == 0] = ZERO
            tile.legend.check(some(raster.name for raster in rasters), classes.tolist())
            smallest = np.min_scalar_type(totals.max(initial=0))
            yield _Year(classes, totals.astype(smallest), disagreements)


def _read(
    reader: MosaicReader, rasters: list[Raster], strip: Window, pixels: TilePixels | None
) -> tuple[Codes, int]:
    """Read one year's strip, unless `pixels` already holds it."""
    if pixels is None:
        return reader.read(rasters, strip)
    key = tuple(rasters), strip
    if key not in pixels:
        codes, disagreements = reader.read(rasters, strip)
        pixels[key] = (codes.copy(), disagreements)
    return pixels[key]


def _stacked(years: list[_Year], units: int) -> tuple[Ints, np.ndarray]:
    """Return the classes of all years, and the (years, classes, units) amounts."""
    classes = np.unique(np.concatenate([year.classes for year in years]))
    dtype = np.result_type(*{year.amounts.dtype for year in years})
    stack = np.zeros((len(years), len(classes), units), dtype)
    for layer, year in zip(stack, years, strict=True):
        layer[np.searchsorted(classes, year.classes)] = year.amounts
    return classes, stack

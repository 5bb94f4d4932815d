"""Tabulating one tile: the area of each class in each unit and year."""

from pathlib import Path, PurePath
from typing import Literal, NamedTuple

import numpy as np

from geo.arrays import Ints, enclosing
from geo.classes import BACKGROUND, CLASS_CODES
from geo.errors import GeoError, some
from geo.exact import exact_runs
from geo.mosaic import MosaicReader
from geo.pixels import not_class_codes
from geo.rasters import Raster
from geo.runs import Runs, centre_runs, with_areas
from geo.store import StoredUnits, TileAreas
from geo.tiles import Tile

Coverage = Literal["centre", "exact"]

_RUN_FINDERS = {"centre": centre_runs, "exact": exact_runs}
_UNITS_AT_ONCE = 20_000  # Each needs 8 kB of counters.


class _Block(NamedTuple):
    """The (units, classes) amounts of consecutive units in one of the tile's years."""

    year: int
    first_unit: int
    classes: Ints
    amounts: np.ndarray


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
    if coverage not in _RUN_FINDERS:
        raise GeoError(f'coverage is {coverage!r}; give "centre" or "exact".')
    stored = StoredUnits(units_folder)
    bounds = tile.lattice.bounds_of(tile.window, stored.crs)
    units = stored.meeting(enclosing(np.array([bounds]), margin=1.0))
    shapes = tile.lattice.shapes_in_pixels(stored.shapes(units), stored.crs)
    runs = _RUN_FINDERS[coverage](shapes, tile.window)
    runs, areas = with_areas(runs, tile.lattice, tile.window, stored.crs)
    step = int(areas[0]) if len(areas) and areas.min() == areas.max() > 0 else 1
    by_year = [[raster for raster in tile.rasters if raster.year == year] for year in tile.years]
    blocks, disagreements = _count(tile, by_year, runs, areas // step, len(units))
    classes, amounts = _stacked(blocks, len(by_year), len(units))
    TileAreas(
        years=np.array(tile.years),
        units=units,
        classes=classes.astype(np.uint8),
        amounts=amounts,
        step=step,
        sources=np.array(["\n".join(PurePath(r.name).name for r in year) for year in by_year]),
        disagreements=np.array(disagreements),
        resampled=np.array([any(r.lattice != tile.lattice for r in year) for year in by_year]),
    ).save(folder)


def _count(
    tile: Tile, by_year: list[list[Raster]], runs: Runs, weights: Ints, unit_count: int
) -> tuple[list[_Block], list[int]]:
    """Read and count each year; return the sums, and the pixels on which its files disagree."""
    from geo.kernel import LAYERS, class_totals  # numba is slow to load, so only workers do.

    row_starts = runs.row * tile.window.shape[1]
    starts, stops = row_starts + runs.start, row_starts + runs.stop
    blocks, disagreements = [], []
    with MosaicReader(tile.lattice, tile.window) as reader:
        for first_year in range(0, len(by_year), LAYERS):
            batch = by_year[first_year : first_year + LAYERS]
            # A tile with no units needs no pixels.
            mosaics = [reader.read(rasters if len(weights) else []) for rasters in batch]
            disagreements += [count for _, count in mosaics]
            for first_unit in range(0, unit_count, _UNITS_AT_ONCE):
                count = min(_UNITS_AT_ONCE, unit_count - first_unit)
                own = runs.unit // _UNITS_AT_ONCE == first_unit // _UNITS_AT_ONCE
                flat_runs = runs.unit[own] - first_unit, starts[own], stops[own], weights[own]
                totals = class_totals([codes for codes, _ in mosaics], *flat_runs, count)
                for year, sums in enumerate(totals, first_year):
                    blocks.append(_Block(year, first_unit, *_classes_found(sums, by_year[year])))
    return blocks, disagreements


def _classes_found(totals: Ints, rasters: list[Raster]) -> tuple[Ints, np.ndarray]:
    """Return the classes that occur and their columns of `totals`, in the smallest type."""
    present = np.flatnonzero(totals.max(axis=0))
    if strays := set(present.tolist()) - CLASS_CODES - {BACKGROUND}:
        raise not_class_codes(some(raster.name for raster in rasters), sorted(strays))
    amounts = totals[:, present]
    return present, amounts.astype(np.min_scalar_type(amounts.max(initial=0)))


def _stacked(blocks: list[_Block], years: int, units: int) -> tuple[Ints, np.ndarray]:
    """Return the classes of all blocks, and the (years, units, classes) amounts."""
    classes = np.array(sorted({code for block in blocks for code in block.classes}), np.int64)
    dtype = np.result_type(np.uint8, *{block.amounts.dtype for block in blocks})
    stack = np.zeros((years, units, len(classes)), dtype)
    for year, first_unit, present, amounts in blocks:
        stack[year, first_unit:][: len(amounts), np.searchsorted(classes, present)] = amounts
    return classes, stack

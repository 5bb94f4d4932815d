"""Dividing a domain into tiles: windows small enough for one short task.

Tiles follow the blocks that most years share. A block on a tile's edge is decoded twice if its year
is stored otherwise, or if two domains share it. Each tile inflates a zip from its start.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from geo.errors import GeoError
from geo.rasters.finding import Raster
from geo.rasters.lattice import Lattice, Window
from geo.rasters.legend import CDL, Legend
from geo.units.domains import Domain

TILE_PIXELS = 2**24

_YEARS_AT_FULL_SIZE = 16
_TILE_UNITS = 50_000  # Small units make small tiles, so that a task stays short.
_FINE_PIXELS = 4  # times `TILE_PIXELS`, at most
_FINE_UNITS = 12_000  # A tile of large units grows to hold these, which spreads its fixed costs.
_SLIVER = 1 / 16  # of a tile's side; a narrower strip joins its neighbour


@dataclass(frozen=True)
class Tile:
    """A window of one pixel grid, for all the years on that grid.

    Attributes:
        lattice, window: The pixel grid, and the part of it.
        years: The years to tabulate.
        rasters: Their rasters that reach the window. Land that none reaches is unmapped.
        legend: What their codes mean.
    """

    lattice: Lattice
    window: Window
    years: tuple[int, ...]
    rasters: tuple[Raster, ...]
    legend: Legend = CDL


def plan_tiles(
    domain: Domain, rasters: Sequence[Raster], pixels: int | None = None
) -> tuple[Tile, ...]:
    """Cover the domain with tiles of at most about `pixels`, cut along the files' blocks.

    No file is opened. The frame does not depend on `pixels`, which by default suits the units.
    """
    years_on: dict[Lattice, list[int]] = defaultdict(list)
    for year in sorted({raster.year for raster in rasters}):
        years_on[_main_lattice(domain, [r for r in rasters if r.year == year])].append(year)
    tiles = []
    for lattice, years in years_on.items():
        extents = lattice.windows_around(domain.bounds, domain.crs)
        pixels_per_unit = sum(extent.size for extent in extents) / domain.units
        budget = _budget(pixels, pixels_per_unit, len(years), rasters[0].legend)
        of_years = [raster for raster in rasters if raster.year in years]
        reaches = [{r: r.parts_of(lattice, extent) for r in of_years} for extent in extents]
        near = [raster for raster in of_years if any(reach[raster] for reach in reaches)]
        leader = _usual_layout([raster for raster in near if raster.lattice == lattice])
        for extent, reach in zip(extents, reaches, strict=True):
            for window in _windows(extent, leader, budget):
                inside = tuple(r for r in near if any((part & window).size for part in reach[r]))
                tiles.append(Tile(lattice, window, tuple(years), inside, leader.legend))
    return tuple(tiles)


def _budget(asked: int | None, pixels_per_unit: float, years: int, legend: Legend) -> int:
    """Return the pixels of a tile."""
    pixels = asked or TILE_PIXELS
    most = min(pixels * _YEARS_AT_FULL_SIZE // years, int(pixels_per_unit * _TILE_UNITS))
    # Other maps' codes take several bytes each.
    if asked is None and legend.is_cdl:
        pixels = min(max(int(pixels_per_unit * _FINE_UNITS), pixels), _FINE_PIXELS * pixels)
    return max(min(pixels, most), 1)


def _main_lattice(domain: Domain, rasters: Sequence[Raster]) -> Lattice:
    """Return the pixel grid on which one year's files cover most of the domain."""
    shares: dict[Lattice, float] = defaultdict(float)
    for raster in rasters:
        extents = raster.lattice.windows_around(domain.bounds, domain.crs)
        covered = sum((extent & raster.window).size for extent in extents)
        shares[raster.lattice] += covered / max(sum(extent.size for extent in extents), 1)
    if not any(shares.values()):
        raise GeoError(
            f"{rasters[0].name} ({rasters[0].year}) does not overlap domain {domain.name!r}. "
            "Give rasters of that place, or check each file's CRS."
        )
    return max(shares, key=shares.__getitem__)


def _usual_layout(rasters: Sequence[Raster]) -> Raster:
    """Return a raster whose block edges most of the others share."""
    layouts = [(r.block, r.window.top % r.block[0], r.window.left % r.block[1]) for r in rasters]
    return rasters[layouts.index(Counter(layouts).most_common(1)[0][0])]


def _windows(extent: Window, leader: Raster, budget: int) -> list[Window]:
    block_rows, block_columns = leader.block
    if block_rows * block_columns > budget:
        block_rows = block_columns = 1
    # A block that is a whole row of the file makes the tile as wide, so it is decoded once.
    width = max(math.isqrt(budget) // block_columns, 1) * block_columns
    decoded_width = min(width, max(extent.shape[1], block_columns))
    height = max(budget // decoded_width // block_rows, 1) * block_rows
    covered = leader.window
    rows = _cuts(extent.top, extent.bottom, covered.top, height)
    columns = _cuts(extent.left, extent.right, covered.left, width)
    return [
        Window(left, top, right, bottom)
        for (top, bottom), (left, right) in product(pairwise(rows), pairwise(columns))
    ]


def _cuts(start: int, stop: int, origin: int, step: int) -> list[int]:
    """Cut [start, stop) at whole steps from `origin`, unless one step holds it all."""
    if stop - start <= step:
        return [start, stop]
    cuts = range(start + step - (start - origin) % step, stop, step)
    return [start, *(cut for cut in cuts if min(cut - start, stop - cut) > _SLIVER * step), stop]

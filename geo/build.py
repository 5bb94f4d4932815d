"""All the steps in one call, in one process."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray

from geo.counting.tabulate import Coverage, tabulate_tile
from geo.counting.tiles import plan_tiles
from geo.errors import GeoError
from geo.frame import assemble_frame, check_groups
from geo.rasters.classes import CROP_GROUPS
from geo.rasters.finding import find_rasters
from geo.rasters.legend import CDL, Legend
from geo.units.domains import plan_domains
from geo.units.making import write_units
from geo.units.source import UnitSource


def build_frame(
    rasters: str | Path,
    source: UnitSource,
    years: Sequence[int],
    holdout_years: Sequence[int] = (),
    groups: Mapping[str, Collection[int]] = CROP_GROUPS,
    coverage: Coverage = "centre",
    band_years: Sequence[int] | None = None,
    tile_pixels: int | None = None,
    legend: Legend = CDL,
    band: str | None = None,
) -> xarray.Dataset:
    """Build the frame of all domains, as `assemble_frame` describes it.

    Args:
        rasters: A path that may hold `{year}` and `*`.
        source: The units.
        years: The design years.
        holdout_years: More years to tabulate, which do not shape the units.
        groups: The class codes of each variable.
        coverage: "centre" or "exact".
        band_years: The year of each band, for stacks whose band names do not tell it.
        tile_pixels: Pixels to read at a time. It changes the memory used, not the result.
        legend, band: As in `find_rasters`.
    """
    if not legend.is_cdl and groups is CROP_GROUPS:
        raise GeoError("The built-in groups are the CDL's. Give the groups of this map's codes.")
    check_groups(groups, legend.codes)
    raster_files = find_rasters(str(rasters), [*years, *holdout_years], band_years, legend, band)
    frames = []
    notes: dict[str, list[str]] = {"notes": [], "unit_notes": []}
    for domain in plan_domains(source, raster_files, years):
        with TemporaryDirectory(prefix="areaframe-") as scratch:
            units_folder = Path(scratch, "units")
            write_units(source, domain, units_folder)
            tiles = plan_tiles(domain, raster_files, tile_pixels)
            folders = [Path(scratch, str(number)) for number in range(len(tiles))]
            for tile, folder in zip(tiles, folders, strict=True):
                tabulate_tile(units_folder, tile, folder, coverage)
            frames.append(assemble_frame(units_folder, folders, groups, years, raster_files))
        prefix = f"{domain.name}: " if source.domain else ""
        for kind, listed in notes.items():
            listed += [prefix + note for note in frames[-1].attrs[kind]]
    frame = xarray.concat(frames, "unit", coords="minimal") if len(frames) > 1 else frames[0]
    return frame.assign_attrs(notes)

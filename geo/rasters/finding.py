"""Finding the rasters of each year, and describing them by their headers."""

import glob
import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np
from rasterio.io import DatasetReader

from geo.archives import check_on_disk, file_on_disk, zip_members, zip_path
from geo.arrays import Bounds, enclosing
from geo.crs import DEGREES, canonical, metres_per_unit
from geo.errors import GeoError, some
from geo.meridian import Sheet
from geo.rasters.identity import Evidence, check_signs
from geo.rasters.lattice import Lattice, Window
from geo.rasters.layers import band_of, variable_of
from geo.rasters.legend import CDL, Legend
from geo.rasters.pixels import display_name, open_raster
from geo.rasters.screening import check_classes, check_whole

_RASTER_SUFFIXES = (".tif", ".tiff", ".img", ".vrt")
_SIDECAR_SUFFIXES = (
    *(".xml", ".aux", ".ovr", ".rrd", ".rde", ".ige", ".msk", ".tfw", ".prj", ".dbf", ".cpg"),
    *(".clr", ".qml", ".htm", ".html", ".txt", ".json", ".part"),
)
_PIXEL_SIDES = (0.1, 20_000)  # metres, least and most


@dataclass(frozen=True)
class Raster:
    """One band of one file. A year that comes in tiles has several.

    Attributes:
        year: The year that it maps.
        path: The path by which GDAL opens it.
        band: The band, from 1.
        files: The files on disk that its pixels depend on.
        lattice, window: Its pixel grid, and its extent on that grid.
        block: Rows and columns of the blocks in which it is stored.
        legend: What its codes mean.
        variable: Its variable or table, in a file of several.
        has_holes: Whether its unmapped pixels look like land, and not like the outside.
        may_map_zeros: Whether a 0 that is no class may be land all the same.
    """

    year: int
    path: str
    band: int
    files: tuple[Path, ...]
    lattice: Lattice
    window: Window
    block: tuple[int, int]
    legend: Legend = CDL
    variable: str | None = None
    has_holes: bool = False
    may_map_zeros: bool = False

    @property
    def name(self) -> str:
        """The path, for messages."""
        return display_name(self.path)

    def bounds(self, crs: str) -> Bounds:
        """Return its bounds in `crs`."""
        return self.lattice.bounds_of(self.window, crs)

    def window_on(self, lattice: Lattice) -> Window:
        """Return one window that holds all that it covers on any lattice."""
        sides = [astuple(window) for window in self._windows_on(lattice)]
        return Window(*map(int, enclosing(np.array(sides or [(0, 0, 0, 0)]))))

    def parts_of(self, lattice: Lattice, window: Window) -> list[Window]:
        """Return the parts of a window, on any lattice, that the raster may cover."""
        return [part for cover in self._windows_on(lattice) if (part := cover & window).size]

    def _windows_on(self, lattice: Lattice) -> list[Window]:
        if lattice == self.lattice:
            return [self.window]
        return lattice.windows_around(self.bounds(self.lattice.crs), self.lattice.crs)


def find_rasters(
    pattern: str,
    years: Sequence[int],
    band_years: Sequence[int] | None = None,
    legend: Legend = CDL,
    band: str | None = None,
) -> tuple[Raster, ...]:
    """Find and check the rasters of `years`; return them sorted by year and path.

    Args:
        pattern: A path that may hold `{year}` and `*`. Several matches in a year are tiles.
        years: The years wanted.
        band_years: The year of each band, for stacks whose band names do not tell it.
        legend: What the codes mean; by default, those of the Cropland Data Layer.
        band: The name of the crop map's band, variable or table, in files that hold others too.

    Raises:
        GeoError: A year has no file, or a file has no CRS, is truncated or does not fit the legend.
            Or the legend is not stated, and the evidence does not show the map to be the CDL.
    """
    if not years:
        raise GeoError("No years were given; list at least one.")
    check_on_disk(pattern)
    rasters = []
    assumed: dict[Lattice, list[tuple[Evidence, set[int]]]] = {}
    year_of_band: dict[tuple[str, str | None, int], int] = {}
    for year in sorted(set(years)):
        for path in matches(str(pattern), year):
            raster, evidence, codes = _describe(path, year, band_years, legend, band)
            if evidence:
                assumed.setdefault(raster.lattice, []).append((evidence, codes))
            other_year = year_of_band.setdefault((path, raster.variable, raster.band), year)
            if other_year != year:
                raise GeoError(
                    f"{raster.name} would stand for both {other_year} and {year}. Put {{year}} "
                    "in the rasters path, so that it matches only that year's files."
                )
            rasters.append(raster)
    for files in assumed.values():
        check_signs(files)
    return _on_one_sheet(rasters)


def named_files(pattern: str, year: int) -> list[Path]:
    """Return the files that a year's pattern names, without opening any."""
    wanted = pattern.replace("{year}", str(year))
    only_stars = "*".join(glob.escape(part) for part in wanted.split("*"))
    files = [Path(match).absolute() for match in sorted(glob.glob(only_stars))]  # noqa: PTH207
    return [file for file in files if file.suffix.lower() not in _SIDECAR_SUFFIXES]


def matches(pattern: str, year: int) -> list[str]:
    """Return the GDAL paths of a year's rasters."""
    wanted = pattern.replace("{year}", str(year))
    files = named_files(pattern, year)
    paths = []
    for file in filter(Path.is_file, files):
        if file.suffix.lower() != ".zip":
            paths.append(str(file))
            continue
        members = [m for m in zip_members(file) if m.suffix.lower() in _RASTER_SUFFIXES]
        if not members:
            raise GeoError(f"{file} holds no .tif, .img or .vrt file. Give a zip of the map.")
        paths += [zip_path(file, member) for member in members]
    if not paths:
        raise GeoError(
            f"There is no raster for {year}: no file matches {wanted}. "
            "Correct the rasters path, download that year, or leave it out."
        )
    return paths


def _describe(
    path: str, year: int, band_years: Sequence[int] | None, legend: Legend, wanted: str | None
) -> tuple[Raster, Evidence | None, set[int]]:
    """Check one file. Returns the evidence too, if it is assumed to be the CDL, and its codes."""
    with ExitStack() as opened:
        dataset = opened.enter_context(open_raster(path))
        variable = None if dataset.count else variable_of(dataset, year, wanted, legend.is_cdl)
        if variable:
            dataset = opened.enter_context(open_raster(path, variable=variable))
        name = display_name(dataset.name)
        files = tuple(sorted({file_on_disk(path), *_whole_files(dataset)}))
        crs = canonical(dataset.crs.to_wkt() if dataset.crs else None)
        if crs is None or dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise GeoError(
                f"{name} has no CRS or no position, so its pixels cannot be placed. Assign them, "
                "for example with `gdal_edit -a_srs EPSG:5070` if it is in the CDL's projection."
            )
        band = band_of(dataset, year, band_years, wanted, legend.is_cdl)
        lattice, window = Lattice.of(crs, dataset.transform, dataset.shape)
        block = dataset.block_shapes[band - 1]
        raster = Raster(year, path, band, files, lattice, window, block, legend, variable)
        _check_placed(raster)
        evidence = None
        if legend.is_cdl and not legend.is_stated:
            evidence = Evidence.of(dataset, band, lattice, window)
        sample = check_classes(dataset, band, legend, evidence)
        may_map_zeros = sample.may_map_zeros(legend, dataset.nodatavals[band - 1])
    raster = replace(raster, has_holes=sample.has_holes(legend), may_map_zeros=may_map_zeros)
    return raster, evidence, set(sample.classes)


def _on_one_sheet(rasters: list[Raster]) -> tuple[Raster, ...]:
    """Give a tile that ends at 180° the lattice of its neighbours that go on past it."""
    for sheet in dict.fromkeys(r.lattice.sheet for r in rasters if r.lattice.west is not None):
        for index, raster in enumerate(rasters):
            lattice = raster.lattice
            if lattice.sheet == Sheet(sheet.crs) and sheet.holds(*lattice.span_of(raster.window)):
                rasters[index] = replace(raster, lattice=replace(lattice, west=sheet.west))
    return tuple(rasters)


def _check_placed(raster: Raster) -> None:
    """Catch metres that are labelled as degrees, and the reverse."""
    pixel_side = math.sqrt(raster.lattice.nominal_area) * metres_per_unit(raster.lattice.crs)
    on_earth = all(abs(degrees) <= 361 for degrees in raster.bounds(DEGREES))
    if not (on_earth and _PIXEL_SIDES[0] <= pixel_side <= _PIXEL_SIDES[1]):
        raise GeoError(
            f"The position or pixel size ({pixel_side:.2g} m) of {raster.name} does not fit the "
            "CRS that it states. Assign the CRS that it is really in."
        )


def _whole_files(dataset: DatasetReader) -> set[Path]:
    """Return the files behind a raster, after checking that each source is there and whole."""
    files = {file_on_disk(path) for path in dataset.files}
    if missing := sorted(file for file in files if not file.is_file()):
        raise GeoError(
            f"{display_name(dataset.name)} refers to {some(missing)}, which is not on disk. "
            "Restore that file, or build the VRT again."
        )
    if dataset.driver == "VRT":
        for path in dataset.files[1:]:
            if path.lower().endswith(_RASTER_SUFFIXES):
                with open_raster(path) as source:
                    files |= _whole_files(source)
    check_whole(dataset)
    return files

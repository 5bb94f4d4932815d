"""Finding the rasters of each year, and describing them by their headers."""

import glob
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from rasterio.io import DatasetReader

from geo.archives import file_on_disk, zip_members, zip_path
from geo.arrays import Bounds
from geo.crs import DEGREES, canonical, metres_per_unit
from geo.errors import GeoError, some
from geo.rasters.lattice import Lattice, Window
from geo.rasters.legend import CDL, Legend
from geo.rasters.pixels import display_name, open_raster
from geo.rasters.screening import check_classes, check_whole

_RASTER_SUFFIXES = (".tif", ".tiff", ".img", ".vrt")
_SIDECAR_SUFFIXES = (
    *(".xml", ".aux", ".ovr", ".rrd", ".rde", ".ige", ".msk", ".tfw", ".prj", ".dbf", ".cpg"),
    *(".clr", ".qml", ".htm", ".html", ".txt", ".json", ".part"),
)
_CROP_BAND = "cropland"  # As Earth Engine names it.
_PIXEL_SIDES = (0.1, 20_000)  # metres, least and most
_ANY_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_NASS_YEAR = re.compile(r"^CDL_(\d{4})_|^(\d{4})_\d+m_cdls", re.IGNORECASE)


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
    """

    year: int
    path: str
    band: int
    files: tuple[Path, ...]
    lattice: Lattice
    window: Window
    block: tuple[int, int]
    legend: Legend = CDL

    @property
    def name(self) -> str:
        """The path, for messages."""
        return display_name(self.path)

    def bounds(self, crs: str) -> Bounds:
        """Return its bounds in `crs`."""
        return self.lattice.bounds_of(self.window, crs)

    def window_on(self, lattice: Lattice) -> Window:
        """Return the window that it covers on any lattice."""
        if lattice == self.lattice:
            return self.window
        return lattice.window_around(self.bounds(self.lattice.crs), self.lattice.crs)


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
        band: The name of the crop map's band, in files that hold other layers too.

    Raises:
        GeoError: A year has no file, or a file has no CRS, is truncated or does not fit the legend.
    """
    if not years:
        raise GeoError("No years were given; list at least one.")
    rasters = []
    year_of_band: dict[tuple[str, int], int] = {}
    for year in sorted(set(years)):
        for path in _matches(str(pattern), year):
            raster = _describe(path, year, band_years, legend, band or _CROP_BAND)
            other_year = year_of_band.setdefault((path, raster.band), year)
            if other_year != year:
                raise GeoError(
                    f"{raster.name} would stand for both {other_year} and {year}. Put {{year}} "
                    "in the rasters path, so that it matches only that year's files."
                )
            rasters.append(raster)
    return tuple(rasters)


def _matches(pattern: str, year: int) -> list[str]:
    """Return the GDAL paths of a year's rasters."""
    wanted = pattern.replace("{year}", str(year))
    only_stars = "*".join(glob.escape(part) for part in wanted.split("*"))
    files = [Path(match).absolute() for match in sorted(glob.glob(only_stars))]  # noqa: PTH207
    files = [file for file in files if file.suffix.lower() not in _SIDECAR_SUFFIXES]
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
    path: str, year: int, band_years: Sequence[int] | None, legend: Legend, layer: str
) -> Raster:
    name = display_name(path)
    with open_raster(path) as dataset:
        files = _whole_files(dataset)
        crs = canonical(dataset.crs.to_wkt() if dataset.crs else None)
        if crs is None or dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise GeoError(
                f"{name} has no CRS or no position, so its pixels cannot be placed. Assign them, "
                "for example with `gdal_edit -a_srs EPSG:5070` if it is in the CDL's projection."
            )
        band = _band_of(dataset, year, band_years, layer)
        check_classes(dataset, band, legend)
        lattice, window = Lattice.of(crs, dataset.transform, dataset.shape)
        block = dataset.block_shapes[band - 1]
    raster = Raster(year, path, band, tuple(sorted(files)), lattice, window, block, legend)
    _check_placed(raster)
    return raster


def _check_placed(raster: Raster) -> None:
    """Catch metres that are labelled as degrees, and the reverse."""
    pixel_side = math.sqrt(raster.lattice.nominal_area) * metres_per_unit(raster.lattice.crs)
    on_earth = all(abs(degrees) <= 360 for degrees in raster.bounds(DEGREES))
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


def _band_of(
    dataset: DatasetReader, year: int, band_years: Sequence[int] | None, layer: str
) -> int:
    name = display_name(dataset.name)
    if band_years is not None:
        if len(band_years) != dataset.count:
            raise GeoError(
                f"{name} has {dataset.count} bands, but band_years lists {len(band_years)} years. "
                "Give one year for each band."
            )
        bands = [band for band, listed in enumerate(band_years, 1) if listed == year]
    elif dataset.count == 1 or dataset.colorinterp[1].name == "alpha":
        dated = _NASS_YEAR.match(PurePath(name).name)
        if dated and (named_year := int(dated[1] or dated[2])) != year:
            raise GeoError(
                f"{name} is named as the CDL of {named_year}, but would stand for {year}. "
                "Correct the years, or put {year} in the rasters path."
            )
        return 1
    else:
        labels = [_ANY_YEAR.findall(text or "")[:1] for text in dataset.descriptions]
        bands = [band for band, label in enumerate(labels, 1) if label == [str(year)]]
        named = [
            k
            for k, text in enumerate(dataset.descriptions, 1)
            if layer.casefold() in (text or "").casefold()
        ]
        if named:
            bands = [band for band in named if band in bands or not labels[band - 1]]
    if len(bands) != 1:
        raise GeoError(
            f"{name} has {dataset.count} bands, and {len(bands) or 'none'} of them are named for "
            f"{year}. Put each band's year in its description, list them in band_years, or name "
            "the crop map's in band. "
            "A colour picture of the CDL cannot be used."
        )
    return bands[0]

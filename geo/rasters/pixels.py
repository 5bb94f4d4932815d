"""Reading class codes from one raster file, whatever marks its background."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from geo.arrays import Codes
from geo.errors import GeoError, some
from geo.rasters.classes import BACKGROUND, OUTSIDE

_HUGE = 1e38  # The extremes of float32 are often rounded in a nodata tag.


def display_name(path: str) -> str:
    """Return a GDAL path as its user would write it."""
    return path.removeprefix("/vsizip/")


@contextmanager
def open_raster(path: str, pixels_only: bool = False) -> Iterator[DatasetReader]:
    """Open a raster, or raise a GeoError that names it.

    `pixels_only` skips a GeoTIFF's CRS, which takes most of the time to open it.
    """
    options = {"georef_sources": "PAM"} if pixels_only and path.endswith(".tif") else {}
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = rasterio.open(path, **options)
    except RasterioError as error:
        raise GeoError(
            f"{display_name(path)} is not a raster, or is truncated ({error}). "
            "Download or copy it again."
        ) from error
    with dataset:
        yield dataset


def has_false_alpha(dataset: DatasetReader) -> bool:
    """Tell whether a stack's last year masks the others. GDAL saves any four bands as RGBA."""
    is_declared = (dataset.descriptions[-1] or "").lower() == "alpha"
    return dataset.count > 2 and dataset.colorinterp[-1] == ColorInterp.alpha and not is_declared


def read_codes(
    dataset: DatasetReader, band: int, slices: tuple[slice, slice], spare: Codes | None = None
) -> Codes:
    """Read the rows and columns in `slices`. NaN, nodata and masked pixels become 0 or 255.

    `spare` is an array of that shape which may be filled and returned, in place of a new one.
    """
    out = spare if dataset.dtypes[band - 1] == "uint8" else None
    window = rasterio.windows.Window.from_slices(*slices)
    masked = MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1]
    try:
        values = dataset.read(band, window=window, out=out)
        if masked and not has_false_alpha(dataset):
            values[dataset.read_masks(band, window=window) == 0] = BACKGROUND
    except RasterioError as error:
        raise GeoError(
            f"{display_name(dataset.name)} is truncated or damaged: some of its pixels cannot be "
            "read. Download or copy it again."
        ) from error
    nodata = dataset.nodatavals[band - 1]
    if nodata is not None and abs(nodata) > _HUGE:
        values[np.abs(values) > _HUGE] = BACKGROUND
    elif nodata is not None and nodata not in (BACKGROUND, OUTSIDE):
        values[values == nodata] = BACKGROUND
    return values if values.dtype == np.uint8 else _as_bytes(values, dataset.name)


def one_background(codes: Codes) -> Codes:
    """Turn 255 into 0, in place."""
    if codes.max() == OUTSIDE:
        codes[codes == OUTSIDE] = BACKGROUND
    return codes


def _as_bytes(values: np.ndarray, path: str) -> Codes:
    values[np.isnan(values)] = BACKGROUND
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.uint8)
    changed = codes != values
    if changed.any():
        raise not_class_codes(display_name(path), np.unique(values[changed][:1000]).tolist())
    return codes


def not_class_codes(name: str, values: Iterable[float]) -> GeoError:
    """Return the error for a raster that holds these stray values."""
    return GeoError(
        f"{name} holds values that are not CDL class codes: {some(f'{v:g}' for v in values)}. "
        "Use the Cropland Data Layer itself, resample it only by nearest neighbour, and tag any "
        "fill value as nodata."
    )

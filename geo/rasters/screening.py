"""Quick checks, on a sample of its pixels, that a raster is a whole Cropland Data Layer."""

from collections.abc import Iterator
from itertools import islice
from pathlib import PurePath

import numpy as np
from rasterio.io import DatasetReader

from geo.errors import GeoError
from geo.rasters.classes import BACKGROUND, CLASS_CODES, OUTSIDE
from geo.rasters.pixels import display_name, not_class_codes, read_codes

_CHUNK_SIDE = 512
_USUAL_CHUNKS = 4
_MOST_CHUNKS = 256
_LONGEST_RECORD = 20  # Crop-frequency layers count the years in which a crop was grown.
_UNUSED_LOW_CODES = frozenset({7, 8, 9, 15, 16, 17, 18, 19, 20})

_LOOK_ALIKES = {
    "cultivated": "its 1 and 2 mean uncultivated and cultivated, not corn and cotton",
    "crop frequency": "its values count years",
    "confidence": "its values are percentages",
}


def check_whole(dataset: DatasetReader) -> None:
    """Raise a GeoError unless the end of the file, which a broken download lacks, can be read."""
    rows, columns = dataset.shape
    read_codes(dataset, dataset.count, (slice(rows - 1, rows), slice(columns - 1, columns)))


def check_classes(dataset: DatasetReader, band: int) -> None:
    """Raise a GeoError if the band is one of NASS's look-alike layers or holds other values."""
    name = display_name(dataset.name)
    corn_is_yellow = _corn_is_yellow(dataset, band)
    seen: set[int] = set()
    layer = None
    for count, chunk in enumerate(islice(_scattered_chunks(dataset, band), _MOST_CHUNKS), 1):
        present = np.flatnonzero(np.bincount(read_codes(dataset, band, chunk).ravel()))
        seen |= set(present.tolist()) - {BACKGROUND, OUTSIDE}
        layer = _look_alike(seen, PurePath(name).name.lower(), corn_is_yellow)
        # A few fields can resemble another layer, so suspicion widens the sample.
        if count >= _USUAL_CHUNKS and seen and not layer:
            break
    if layer:
        raise GeoError(
            f"{name} looks like NASS's {layer} layer, not the Cropland Data Layer: "
            f"{_LOOK_ALIKES[layer]}. Use the CDL of that year."
        )
    if strays := seen - CLASS_CODES:
        raise not_class_codes(name, sorted(strays))


def _look_alike(seen: set[int], file_name: str, corn_is_yellow: bool | None) -> str | None:
    """Name the layer that these values suggest. The CDL's own palette clears a file."""
    if corn_is_yellow or not seen:
        return None
    highest = max(seen)
    counts_up = highest > 1 and len(seen) == highest
    if highest <= _LONGEST_RECORD and "freq" in file_name:
        return "crop frequency"
    if highest <= 2 and (counts_up or corn_is_yellow is False or "cultivated" in file_name):
        return "cultivated"
    if highest <= _LONGEST_RECORD and (counts_up or seen & _UNUSED_LOW_CODES):
        return "crop frequency"
    if highest <= 100 and ("confidence" in file_name or len(seen - CLASS_CODES) > 4):
        return "confidence"
    return None


def _corn_is_yellow(dataset: DatasetReader, band: int) -> bool | None:
    """Tell whether code 1 has the CDL's colour; None if the band has no palette."""
    try:
        red, green, blue, _ = dataset.colormap(band)[1]
    except (ValueError, KeyError):
        return None
    return red > 250 and 205 < green < 217 and blue < 5


def _scattered_chunks(dataset: DatasetReader, band: int) -> Iterator[tuple[slice, slice]]:
    """Yield all the raster's chunks in a fixed, shuffled order."""
    rows, columns = dataset.shape
    width = max(dataset.block_shapes[band - 1][1], _CHUNK_SIDE)
    height = max(_CHUNK_SIDE**2 // width, 1)
    tops, lefts = range(0, rows, height), range(0, columns, width)
    for index in np.random.default_rng(0).permutation(len(tops) * len(lefts)):
        top, left = tops[index // len(lefts)], lefts[index % len(lefts)]
        yield slice(top, min(top + height, rows)), slice(left, min(left + width, columns))

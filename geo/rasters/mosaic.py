"""Reading a window of one year from however many files cover it.

A file on another pixel grid is resampled by nearest neighbour.
"""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from rasterio.io import DatasetReader

from geo.arrays import Codes
from geo.rasters.classes import BACKGROUND
from geo.rasters.finding import Raster
from geo.rasters.lattice import Lattice, Window
from geo.rasters.legend import Legend
from geo.rasters.pixels import one_background, open_raster, read_codes

_RESAMPLED_PIXELS = 2**20  # at a time; each needs some 100 bytes of coordinates


class MosaicReader(ExitStack):
    """Reads windows of one pixel grid, year after year. Use it in a `with` statement.

    With `keep_zeros`, a 0 that is no class is told apart from other unmapped pixels.
    """

    def __init__(self, lattice: Lattice, legend: Legend, keep_zeros: bool = False) -> None:
        super().__init__()
        self._keep_zeros = keep_zeros
        self._blank = legend.blank if keep_zeros else BACKGROUND
        self._lattice = lattice
        self._room: Codes = np.empty(0, np.uint8 if legend.is_cdl else np.uint32)
        self._open_files: dict[tuple[str, str | None], DatasetReader] = {}
        self._of_year = self.enter_context(ExitStack())
        self._year: int | None = None

    def read(self, rasters: Sequence[Raster], window: Window) -> tuple[Codes, int]:
        """Return a window's codes, and the number of pixels on which a year's rasters disagree.

        A pixel takes its class from the first raster that maps it; if none does, it is 0 or
        255. The next call overwrites the codes. Read a year's windows in a row, from the top.
        """
        if len(self._room) < window.size:
            self._room = np.empty(window.size, self._room.dtype)
        codes = self._room[: window.size].reshape(window.shape)
        parts = [(r, part) for r in rasters for part in r.parts_of(self._lattice, window)]
        if len(parts) == 1 and parts[0][0].lattice == self._lattice:
            self._read_alone(*parts[0], codes, window)
            return codes, 0
        disagreements = 0
        codes.fill(BACKGROUND)
        for raster, part in parts:
            merged = codes[part.within(window)]
            if raster.lattice != self._lattice:
                self._resample_into(merged, part, raster)
            elif merged.any():
                new = one_background(self._read(raster, part))
                both = (merged > self._blank) & (new > self._blank)
                disagreements += int(np.count_nonzero(both & (merged != new)))
                np.maximum(merged, new, out=merged, where=merged <= self._blank)
            else:
                merged[:] = one_background(self._read(raster, part))
        return codes, disagreements

    def _read_alone(self, raster: Raster, part: Window, codes: Codes, window: Window) -> None:
        """Read the only raster straight into its place, and blank what it does not cover."""
        rows, columns = part.within(window)
        codes[: rows.start] = codes[rows.stop :] = BACKGROUND
        codes[:, : columns.start] = codes[:, columns.stop :] = BACKGROUND
        place = codes[rows, columns]
        if (covered := self._read(raster, part, place)) is not place:
            place[:] = covered

    def _read(self, raster: Raster, part: Window, spare: Codes | None = None) -> Codes:
        if raster.year != self._year:
            self._of_year.close()
            self._year = raster.year
        key = raster.path, raster.variable
        with ExitStack() as closer:
            dataset = self._open_files.get(key)
            if dataset is None:
                dataset = closer.enter_context(open_raster(raster.path, True, raster.variable))
                self._open_files[key] = dataset
                closer.callback(self._open_files.pop, key)
                # An open file keeps the blocks that GDAL has decoded. They may hold the other
                # years of a stack, or the first rows of the next window.
                if dataset.count > 1:
                    self.push(closer.pop_all())
                elif part.bottom < raster.window.bottom:
                    self._of_year.push(closer.pop_all())
            slices = part.within(raster.window)
            return read_codes(dataset, raster.band, slices, raster.legend, spare, self._keep_zeros)

    def _resample_into(self, merged: Codes, part: Window, raster: Raster) -> None:
        """Give each unmapped pixel the class that `raster` has at its centre."""
        step = max(_RESAMPLED_PIXELS // merged.shape[1], 1)
        extent = raster.window
        for first in range(0, len(merged), step):
            strip = merged[first : first + step]
            rows, columns = np.nonzero(strip <= self._blank)
            centres = np.column_stack((columns, rows)) + np.array([part.left, part.top + first])
            points = self._lattice.to_points(centres.astype(float) + 0.5, self._lattice.crs)
            # Rounding sends a centre that lies on a pixel edge always to the same side.
            there = np.floor(raster.lattice.pixels_at(points, self._lattice.crs).round(6))
            past_start = there >= (extent.left, extent.top)
            covered = (past_start & (there < (extent.right, extent.bottom))).all(axis=1)
            if covered.any():
                there = there[covered].astype(np.int64)
                (left, top) = there.min(axis=0)
                (right, bottom) = there.max(axis=0) + 1
                source = self._read(raster, Window(left, top, right, bottom))
                at_centres = source[there[:, 1] - top, there[:, 0] - left]
                filled = rows[covered], columns[covered]
                strip[filled] = np.maximum(strip[filled], one_background(at_centres))

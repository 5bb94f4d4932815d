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
    """Reads one window, year after year. Use it in a `with` statement.

    With `keep_zeros`, a 0 that is no class is told apart from other unmapped pixels.
    """

    def __init__(
        self, lattice: Lattice, window: Window, legend: Legend, keep_zeros: bool = False
    ) -> None:
        super().__init__()
        self._keep_zeros = keep_zeros
        self._blank = legend.blank if keep_zeros else BACKGROUND
        self._lattice = lattice
        self._window = window
        self._codes = np.empty(window.shape, np.uint8 if legend.is_cdl else np.uint32)
        self._stacks: dict[tuple[str, str | None], DatasetReader] = {}

    def read(self, rasters: Sequence[Raster]) -> tuple[Codes, int]:
        """Return the window's codes, and the number of pixels on which the rasters disagree.

        A pixel takes its class from the first raster that maps it; if none does, it is 0 or
        255. The next call overwrites the codes.
        """
        if len(rasters) == 1:
            only = rasters[0]
            if only.lattice == self._lattice and (only.window & self._window).size:
                return self._read_alone(only), 0
        codes = self._codes
        disagreements = 0
        codes.fill(BACKGROUND)
        parts = [(r, part) for r in rasters for part in r.parts_of(self._lattice, self._window)]
        for raster, part in parts:
            merged = codes[part.within(self._window)]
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

    def _read_alone(self, raster: Raster) -> Codes:
        """Read the only raster straight into its place, and blank what it does not cover."""
        part = raster.window & self._window
        if part == self._window:
            return self._read(raster, part, self._codes)
        rows, columns = part.within(self._window)
        codes = self._codes
        codes[: rows.start] = codes[rows.stop :] = BACKGROUND
        codes[:, : columns.start] = codes[:, columns.stop :] = BACKGROUND
        place = codes[rows, columns]
        if (covered := self._read(raster, part, place)) is not place:
            place[:] = covered
        return codes

    def _read(self, raster: Raster, part: Window, spare: Codes | None = None) -> Codes:
        key = raster.path, raster.variable
        with ExitStack() as closer:
            dataset = self._stacks.get(key)
            if dataset is None:
                dataset = closer.enter_context(open_raster(raster.path, True, raster.variable))
                if dataset.count > 1:
                    # A stack stays open, as GDAL may have decoded the other years' bands already.
                    self._stacks[key] = dataset
                    self.push(closer.pop_all())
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

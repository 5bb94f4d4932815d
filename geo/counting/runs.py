"""Units as runs of pixels along rows. Runs are found once for a tile, and serve every year."""

from typing import NamedTuple

import numpy as np

from geo.arrays import Floats, Ints, Shapes, expand_ranges
from geo.rasters.lattice import Lattice, Window
from geo.store import SQUARE_CM
from geo.units.polygons import edges

# A pixel is tested a hair's breadth from its centre. An edge through the centre then has it
# clearly on one side, although each neighbour's copy of that edge is rounded differently.
# It goes to the unit on the edge's west, or on its north if the edge runs east and west.
_PROBE = (0.5 - 1.414e-6, 0.5 - 0.577e-6)
_PATCH = 16  # Pixels in a square of this side are taken to have the same ground area.


class Runs(NamedTuple):
    """Columns [start, stop) of a row, all counted from the window's corner.

    The rows ascend. `share` is the part of each of the run's pixels that lies in the unit.
    """

    unit: Ints
    row: Ints
    start: Ints
    stop: Ints
    share: Floats


def centre_runs(shapes: Shapes, lattice: Lattice, window: Window) -> Runs:
    """Give each pixel to the one shape that holds its centre. Shapes are in the lattice's CRS."""
    from geo.counting.scanlines import (  # numba is slow to load, so only workers do.
        crossings,
        paired,
    )

    starts, ends, owners = edges(shapes)
    starts = lattice.to_pixels(starts)
    ends = lattice.to_pixels(ends)
    downward = (starts[:, 1] < ends[:, 1])[:, None]
    tops = np.where(downward, starts, ends) - _PROBE
    bottoms = np.where(downward, ends, starts) - _PROBE
    rows = np.ceil([tops[:, 1], bottoms[:, 1]]).clip(window.top, window.bottom).astype(np.int64)
    west = int(starts[:, 0].min(initial=window.left)) - 2
    unit_bits = len(shapes).bit_length()
    column_bits = (int(starts[:, 0].max(initial=window.right)) + 2 - west).bit_length()
    keys = crossings(tops, bottoms, *rows, owners, window.top, west, column_bits, unit_bits)
    keys.sort()
    runs = paired(keys, column_bits, unit_bits, window.left - west, window.shape[1])
    return Runs(runs[0], runs[1], runs[2], runs[3], np.ones(runs.shape[1]))


def with_areas(runs: Runs, lattice: Lattice, window: Window, crs: str) -> tuple[Runs, Ints]:
    """Return the runs, and the square centimetres of ground that each of their pixels adds.

    Unless the pixels are in the equal-area `crs`, runs are divided where their area changes.
    """
    if lattice.crs == crs:
        return runs, np.rint(runs.share * lattice.nominal_area * SQUARE_CM).astype(np.int64)
    left = window.left // _PATCH
    top = window.top // _PATCH
    columns = np.arange(left, window.right // _PATCH + 2.0) * _PATCH
    rows = np.arange(top, window.bottom // _PATCH + 2.0) * _PATCH
    pixel_areas = lattice.ground_areas(columns, rows, crs) / _PATCH**2
    patch, run = expand_ranges(
        (runs.start + window.left) // _PATCH, (runs.stop + window.left - 1) // _PATCH + 1
    )
    patch_start = patch * _PATCH - window.left
    runs = Runs(
        runs.unit[run],
        runs.row[run],
        np.maximum(runs.start[run], patch_start),
        np.minimum(runs.stop[run], patch_start + _PATCH),
        runs.share[run],
    )
    areas = pixel_areas[(runs.row + window.top) // _PATCH - top, patch - left]
    return runs, np.rint(runs.share * areas * SQUARE_CM).astype(np.int64)

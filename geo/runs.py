"""Units as runs of pixels along rows. Runs are found once for a tile, and serve every year."""

from typing import NamedTuple

import numpy as np

from geo.arrays import Floats, Ints, Shapes, expand_ranges
from geo.lattice import Lattice, Window
from geo.polygons import edges
from geo.store import SQUARE_CM

# A pixel is tested a hair's breadth from its centre. An edge through the centre then has it
# clearly on one side, although each neighbour's copy of that edge is rounded differently.
_PROBE = (0.5 - 1.414e-6, 0.5 - 0.577e-6)
_PATCH = 16  # Pixels in a square of this side are taken to have the same ground area.


class Runs(NamedTuple):
    """Columns [start, stop) of a row, all counted from the window's corner.

    `share` is the part of each of the run's pixels that lies in the unit.
    """

    unit: Ints
    row: Ints
    start: Ints
    stop: Ints
    share: Floats


def centre_runs(shapes: Shapes, window: Window) -> Runs:
    """Give each pixel to the one shape that holds its centre. Shapes are in lattice pixels."""
    unit, row, column = _crossings(shapes, window)
    if not len(unit):
        return Runs(unit, row, column, column, np.ones(0))
    # Sorted along a row, a shape's crossings are in turn the start and the stop of a run.
    # One integer of (unit, row, column) sorts far faster than three.
    least = column.min()
    column_bits, row_bits = int(column.max() - least).bit_length(), window.shape[0].bit_length()
    place_bits = row_bits + column_bits
    keys = np.sort((unit << place_bits) | (row << column_bits) | (column - least))
    places = keys & ((1 << place_bits) - 1)
    unit, start, stop = keys[::2] >> place_bits, places[::2], places[1::2]
    # Should two shapes still claim a pixel, it stays with the run that began first.
    order = np.argsort(start, kind="stable")
    unit, start, stop = unit[order], start[order], stop[order]
    row = start >> column_bits
    start[1:] = np.maximum(start[1:], np.maximum.accumulate(stop)[:-1])
    shift = least - window.left - (row << column_bits)
    start, stop = np.maximum(start + shift, 0), np.minimum(stop + shift, window.shape[1])
    real = start < stop
    return Runs(unit[real], row[real], start[real], stop[real], np.ones(real.sum()))


def _crossings(shapes: Shapes, window: Window) -> tuple[Ints, Ints, Ints]:
    """Return the shape, window row and next lattice column wherever an edge crosses a row."""
    starts, ends, owners = edges(shapes)
    downward = (starts[:, 1] < ends[:, 1])[:, None]
    top_x, top_y = (np.where(downward, starts, ends) - _PROBE).T
    bottom_x, bottom_y = (np.where(downward, ends, starts) - _PROBE).T
    first, stop = np.ceil([top_y, bottom_y]).clip(window.top, window.bottom).astype(np.int64)
    row, edge = expand_ranges(first, stop)
    with np.errstate(divide="ignore", invalid="ignore"):  # Level edges cross no row.
        slope = (bottom_x - top_x) / (bottom_y - top_y)
    column = np.ceil(top_x[edge] + (row - top_y[edge]) * slope[edge]).astype(np.int64)
    return owners[edge], row - window.top, column


def with_areas(runs: Runs, lattice: Lattice, window: Window, crs: str) -> tuple[Runs, Ints]:
    """Return the runs, and the square centimetres of ground that each of their pixels adds.

    Unless the pixels are in the equal-area `crs`, runs are divided where their area changes.
    """
    if lattice.crs == crs:
        return runs, np.rint(runs.share * lattice.nominal_area * SQUARE_CM).astype(np.int64)
    left, top = window.left // _PATCH, window.top // _PATCH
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

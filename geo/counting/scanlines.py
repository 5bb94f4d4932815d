"""The kernels that find where polygons cross rows of pixels.

A crossing is one integer of (row, column, unit), which sorts far faster than three.
"""

import math

import numpy as np

from geo.arrays import Floats, Ints
from geo.counting.jit import kernel


@kernel
def crossings(
    tops: Floats,
    bottoms: Floats,
    first_rows: Ints,
    stop_rows: Ints,
    owners: Ints,
    north: int,
    west: int,
    column_bits: int,
    unit_bits: int,
) -> Ints:
    """Return a key wherever an edge crosses a row, with the next column, counted from `west`."""
    size = 0
    for edge in range(len(owners)):
        size += stop_rows[edge] - first_rows[edge]
    keys, size = np.empty(size, np.int64), 0
    for edge in range(len(owners)):
        if first_rows[edge] == stop_rows[edge]:
            continue
        x, y = tops[edge, 0], tops[edge, 1]
        slope = (bottoms[edge, 0] - x) / (bottoms[edge, 1] - y)
        for row in range(first_rows[edge], stop_rows[edge]):
            column = math.ceil(x + (row - y) * slope) - west
            keys[size] = ((row - north) << column_bits | column) << unit_bits | owners[edge]
            size += 1
    return keys


@kernel
def paired(keys: Ints, column_bits: int, unit_bits: int, left: int, width: int) -> Ints:
    """Return the (4, R) unit, row, start and stop of the runs between sorted crossings."""
    # Along a row, a unit's crossings are in turn the start and the stop of a run.
    runs, count = np.empty((4, len(keys) // 2), np.int64), 0
    open_run = np.zeros(1 << unit_bits, np.int64)  # numbered from 1
    for key in keys:
        unit, place = key & ((1 << unit_bits) - 1), key >> unit_bits
        if open_run[unit]:
            runs[3, open_run[unit] - 1], open_run[unit] = place, 0
        else:
            runs[0, count], runs[2, count] = unit, place
            count += 1
            open_run[unit] = count
    kept = claimed = 0
    for run in range(count):
        # Should two shapes claim a pixel, it stays with the run that began first.
        row = runs[2, run] >> column_bits
        origin = (row << column_bits) + left
        start = max(runs[2, run], claimed, origin) - origin
        stop = min(runs[3, run] - origin, width)
        claimed = max(claimed, runs[3, run])
        if start < stop:
            runs[0, kept], runs[1, kept] = runs[0, run], row
            runs[2, kept], runs[3, kept] = start, stop
            kept += 1
    return runs[:, :kept]

"""Systematic selection (Madow, 1949), and the Hilbert curve that gives it a spatial order."""

import numpy as np

from stratify.core.arrays import Bools, Floats, Ints
from stratify.core.jit import kernel

LEVELS = 16
"""The curve visits a grid of 2¹⁶ cells a side."""


def systematic(probabilities: Floats, order: Ints, rng: np.random.Generator) -> Bools:
    """Lay the probabilities end to end in `order`, and pick at unit steps from a random start."""
    ends = np.cumsum(probabilities[order])
    picks = rng.random() + np.arange(round(ends[-1]))
    chosen = np.zeros(len(order), dtype=bool)
    chosen[order[np.searchsorted(ends[:-1], picks, side="right")]] = True
    return chosen


def hilbert_positions(coordinates: Floats) -> Ints:
    """Return how far along a Hilbert curve over their bounding square the points lie."""
    shifted = coordinates - coordinates.min(axis=0)
    cells = shifted / (shifted.max() or 1) * 2**LEVELS
    return _positions_of_cells(np.minimum(cells, 2**LEVELS - 1).astype(np.int64, order="C"))


@kernel
def _positions_of_cells(cells: Ints) -> Ints:
    positions = np.empty(len(cells), np.int64)
    for point in range(len(cells)):
        x = cells[point, 0]
        y = cells[point, 1]
        position = 0
        for level in range(LEVELS - 1, -1, -1):
            right = (x >> level) & 1
            upper = (y >> level) & 1
            position = 4 * position + ((3 * right) ^ upper)
            # In each lower quadrant the curve is mirrored in one of the diagonals.
            mirrored_x = y ^ -right
            mirrored_y = x ^ -right
            x = x if upper else mirrored_x
            y = y if upper else mirrored_y
        positions[point] = position
    return positions

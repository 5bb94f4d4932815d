"""Array types, and helpers that work on many ranges at once."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Codes = NDArray[np.unsignedinteger]
Shapes = NDArray[np.object_]  # shapely geometries
Texts = NDArray[np.object_]
Bounds = tuple[float, float, float, float]  # west, south, east, north


def expand_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Return every integer of the ranges [start, stop), and the index of the range it is from."""
    lengths = np.maximum(stops - starts, 0)
    source = np.repeat(np.arange(len(lengths)), lengths)
    return np.arange(len(source)) + (starts + lengths - np.cumsum(lengths))[source], source


def meeting(boxes: Floats, bounds: Bounds) -> Bools:
    """Tell which of the (N, 4) boxes touch or overlap `bounds`."""
    west, south, east, north = boxes.T
    return (west <= bounds[2]) & (east >= bounds[0]) & (south <= bounds[3]) & (north >= bounds[1])


def enclosing(boxes: Floats, margin: float = 0.0) -> Bounds:
    """Return the bounds of all the (N, 4) boxes, widened by `margin`."""
    # One column at a time is many times faster than a reduction along the rows.
    west, south = (float(boxes[:, side].min() - margin) for side in (0, 1))
    east, north = (float(boxes[:, side].max() + margin) for side in (2, 3))
    return west, south, east, north

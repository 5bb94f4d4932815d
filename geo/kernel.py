"""The counting kernel. This is the only module of `geo` that loads numba."""

from collections.abc import Callable

import numba
import numpy as np

from geo.arrays import Codes, Ints


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(nogil=True)(function)


@_compiled
def add_runs(
    codes: Codes, units: Ints, starts: Ints, stops: Ints, weights: Ints, totals: Ints
) -> None:
    """Add each run's weight to `totals[unit, code]`, once for each of its pixels.

    Args:
        codes: (P,) a window's pixels, row after row.
        units, starts, stops, weights: (R,) the runs, as positions [start, stop) in `codes`.
        totals: (U, 256) the sums.
    """
    for run in range(len(units)):
        unit, weight = np.uint64(units[run]), weights[run]
        # Unsigned positions spare a test for negative indices at every pixel.
        for pixel in range(np.uint64(starts[run]), np.uint64(stops[run])):
            totals[unit, codes[pixel]] += weight

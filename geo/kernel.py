"""The counting kernel. This is the only module of `geo` that loads numba."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from geo.arrays import Codes, Ints

_SETTINGS: Any = numba.config  # Its names are made at run time.


def _private_folder() -> Path | None:
    """Return a folder on this node for compiled code; many nodes would corrupt a shared one."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        folder = Path(_SETTINGS.CACHE_DIR or tempfile.gettempdir(), f"areaframe-geo-{user}")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    # What is cached gets executed, so the folder must be the user's own.
    return folder if folder.lstat().st_uid == user and os.access(folder, os.W_OK) else None


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    folder, usual = _private_folder(), _SETTINGS.CACHE_DIR
    _SETTINGS.CACHE_DIR = str(folder or usual)
    try:
        return numba.njit(nogil=True, cache=folder is not None)(function)
    finally:
        _SETTINGS.CACHE_DIR = usual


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

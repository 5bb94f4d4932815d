"""The counting kernel. This is the only module of `geo` that loads numba."""

import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np

from geo.arrays import Codes, Ints

LAYERS = 4

_PADDING = 8  # Counters a multiple of 4 kB apart stall the processor.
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


def class_totals(
    layers: Sequence[Codes], units: Ints, starts: Ints, stops: Ints, weights: Ints, unit_count: int
) -> list[Ints]:
    """Sum each run's weight by unit and class, once for each of the run's pixels.

    Args:
        layers: Up to `LAYERS` years of one window.
        units, starts, stops, weights: (R,) the runs, as positions [start, stop) in a flat layer.
        unit_count: U.

    Returns:
        A (U, 256) array for each layer.
    """
    flat = [layer.ravel() for layer in layers]
    totals = np.zeros((unit_count, LAYERS, 256 + _PADDING), np.int64)
    _add_runs(*flat, *flat[:1] * (LAYERS - len(flat)), units, starts, stops, weights, totals)
    return [totals[:, index, :256] for index in range(len(flat))]


@_compiled
def _add_runs(
    first: Codes,
    second: Codes,
    third: Codes,
    fourth: Codes,
    units: Ints,
    starts: Ints,
    stops: Ints,
    weights: Ints,
    totals: Ints,
) -> None:
    """Count four layers in step.

    Neighbouring pixels mostly add to the same counter, so each addition must wait for the last.
    The other layers' additions fill that wait, which about doubles the speed.
    """
    for run in range(len(units)):
        counters, weight = totals[units[run]], weights[run]
        # Unsigned positions spare a test for negative indices at every pixel.
        for pixel in range(np.uint64(starts[run]), np.uint64(stops[run])):
            codes = first[pixel], second[pixel], third[pixel], fourth[pixel]
            counters[0, codes[0]] += weight
            counters[1, codes[1]] += weight
            counters[2, codes[2]] += weight
            counters[3, codes[3]] += weight

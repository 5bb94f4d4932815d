"""How evenly a sample covers its frame, by the Voronoi measure of Stevens and Olsen (2004)."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from stratify.core.arrays import Floats, Ints
from stratify.core.checks import as_coordinates, as_probabilities, as_whole
from stratify.core.errors import DesignError
from stratify.core.jit import hot_kernel, inner_kernel
from stratify.selection.systematic import hilbert_positions

TIE = 1e-9
"""Distances that differ by less than this share are equal."""
BLOCK = 32
"""Units that follow each other on a Hilbert curve, and share one search for nearby sampled ones."""


def balance_index(coordinates: ArrayLike, probabilities: ArrayLike, units: ArrayLike) -> float:
    """Return the Voronoi balance index of a sample: 0 is perfect, and lower is better.

    Every unit of the frame gives its probability to the nearest sampled unit, in equal parts if
    several are nearest. The index is the mean of (v − 1)², where v is what a sampled unit gets.

    Args:
        coordinates: (N, 2) projected x and y.
        probabilities: (N,) inclusion probabilities.
        units: Indices of the sampled units.
    """
    count = len(np.atleast_1d(coordinates))
    places = as_coordinates(coordinates, count)
    sampled = as_whole(units, "units", 0)
    if sampled.max() >= count or len(np.unique(sampled)) < len(sampled):
        raise DesignError(f"units must be different indices into the {count} units of the frame.")
    return balance_indices(places, as_probabilities(probabilities, count), [sampled])[0]


def balance_indices(places: Floats, probabilities: Floats, samples: Iterable[Ints]) -> list[float]:
    """Return the balance index of each of several samples of one frame."""
    order = np.argsort(hilbert_positions(places), kind="stable")
    along_curve = np.ascontiguousarray(places[order].T)
    masses = probabilities[order]
    indices = []
    for units in samples:
        sites = np.ascontiguousarray(places[units].T)
        received = np.zeros(len(units))
        nearby = np.empty(len(units), dtype=np.int64)
        _give_to_nearest(along_curve, masses, sites, received, nearby, np.empty(len(units)))
        indices.append(float(np.mean((received - 1) ** 2)))
    return indices


@hot_kernel
def _give_to_nearest(
    places: Floats, masses: Floats, sites: Floats, received: Floats, nearby: Ints, squares: Floats
) -> None:
    """Add the masses of (2, N) places to what the nearest of (2, n) sites has `received`."""
    for first in range(0, len(masses), BLOCK):
        end = min(first + BLOCK, len(masses))
        count = _find_nearby(places, first, end, sites, nearby, squares)
        for unit in range(first, end):
            least = np.inf
            for k in range(count):
                across = sites[0, nearby[k]] - places[0, unit]
                along = sites[1, nearby[k]] - places[1, unit]
                squares[k] = across * across + along * along
                least = min(least, squares[k])
            reach = least * (1 + TIE) ** 2
            ties = 0
            for k in range(count):
                ties += squares[k] <= reach
            portion = masses[unit] / ties
            for k in range(count):
                received[nearby[k]] += portion if squares[k] <= reach else 0.0


@inner_kernel
def _find_nearby(
    places: Floats, first: int, end: int, sites: Floats, nearby: Ints, squares: Floats
) -> int:
    """List the sites that may be nearest to some place of a block, and return how many they are.

    If the block lies within r of its middle, and a site within d, they all lie within d + 2r.
    """
    x = y = 0.0
    for unit in range(first, end):
        x += places[0, unit] / (end - first)
        y += places[1, unit] / (end - first)
    squared_radius = 0.0
    for unit in range(first, end):
        square = (places[0, unit] - x) ** 2 + (places[1, unit] - y) ** 2
        squared_radius = max(squared_radius, square)

    for site in range(len(squares)):
        squares[site] = (sites[0, site] - x) ** 2 + (sites[1, site] - y) ** 2
    least = np.inf
    for site in range(len(squares)):
        least = min(least, squares[site])
    reach = ((np.sqrt(least) + 2 * np.sqrt(squared_radius)) * (1 + 2 * TIE)) ** 2
    count = 0
    for site in range(len(squares)):
        if squares[site] <= reach:
            nearby[count] = site
            count += 1
    return count

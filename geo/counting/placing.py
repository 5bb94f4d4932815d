"""The kernel that maps the unit square onto a polygon, keeping areas (Knothe and Rosenblatt).

The first coordinate is the share of the area that lies west of the point. The second is the share
of the polygon's cross-section there that lies south of it.
"""

import numpy as np

from geo.arrays import Floats, Ints
from geo.counting.jit import kernel


@kernel
def place(edges: Floats, first_edges: Ints, square: Floats, first_points: Ints) -> Floats:
    """Map (P, 2) places of the square onto polygons, whose edges and points begin as given.

    An edge is (x₁, y₁, x₂, y₂), with the polygon's inside on its left.
    """
    found = np.empty_like(square)
    for shape in range(len(first_edges) - 1):
        own = edges[first_edges[shape] : first_edges[shape + 1]]
        corners = own[np.argsort(own[:, 0], kind="mergesort"), 0]
        west_of = np.full(len(corners), np.nan)
        west_of[0], west_of[-1] = 0.0, _area_west_of(own, corners[-1])
        crossings = np.empty(len(own))
        for point in range(first_points[shape], first_points[shape + 1]):
            wanted, low, high = square[point, 0] * west_of[-1], 0, len(corners) - 1
            while high - low > 1:
                middle = (low + high) // 2
                if np.isnan(west_of[middle]):
                    west_of[middle] = _area_west_of(own, corners[middle])
                low, high = (middle, high) if west_of[middle] <= wanted else (low, middle)
            share = (wanted - west_of[low]) / max(west_of[high] - west_of[low], 1e-300)
            x = _within_strip(own, corners[low], corners[high], share)
            found[point, 0] = x
            found[point, 1] = _along_section(
                own, corners[low], corners[high], x, square[point, 1], crossings
            )
    return found


@kernel
def _height(edge: Floats, x: float) -> float:
    return edge[1] + (edge[3] - edge[1]) * (x - edge[0]) / (edge[2] - edge[0])


@kernel
def _spans(edge: Floats, west: float, east: float) -> bool:
    return min(edge[0], edge[2]) <= west and east <= max(edge[0], edge[2]) and edge[0] != edge[2]


@kernel
def _area_west_of(edges: Floats, x: float) -> float:
    area = 0.0
    for edge in edges:
        start, end = min(edge[0], x), min(edge[2], x)
        if start != end:
            area += (start - end) * _height(edge, (start + end) / 2)
    return area


@kernel
def _within_strip(edges: Floats, west: float, east: float, share: float) -> float:
    """Return the x that has a share of a strip's area to its west. No corner lies in the strip."""
    first = last = 0.0
    for edge in edges:
        if _spans(edge, west, east):
            side = 1.0 if edge[0] > edge[2] else -1.0
            first, last = first + side * _height(edge, west), last + side * _height(edge, east)
    root = np.sqrt(max((1 - share) * first**2 + share * last**2, 0.0))
    return west + (east - west) * share * (first + last) / max(first + root, 1e-300)


@kernel
def _along_section(
    edges: Floats, west: float, east: float, x: float, share: float, spare: Floats
) -> float:
    """Return the y that has a share of the polygon's cross-section to its south."""
    count = 0
    for edge in edges:
        if _spans(edge, west, east):
            # Sorted as they come, since there are few.
            y, slot = _height(edge, x), count
            while slot and spare[slot - 1] > y:
                spare[slot], slot = spare[slot - 1], slot - 1
            spare[slot], count = y, count + 1
    left = 0.0
    for pair in range(count // 2):
        left += share * (spare[2 * pair + 1] - spare[2 * pair])
    for pair in range(count // 2):
        length = spare[2 * pair + 1] - spare[2 * pair]
        if left <= length or pair == count // 2 - 1:
            return spare[2 * pair] + left
        left -= length
    return edges[0, 1]

"""The endless pixel grid that a raster lies on.

Tiles and years with the same pixel edges share one lattice, whatever their extents. Work is done
in the lattice's own columns and rows, so no result depends on where a file or a task begins.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from rasterio.transform import Affine

from geo.arrays import Bounds, Floats, Shapes, enclosing
from geo.crs import move_bounds, move_points
from geo.meridian import Sheet

_BENDING_STEP = 200.0  # metres; a chord this long strays about a millimetre in another CRS
_HAIR = 1e-4  # pixels
_MESH_STEPS = 32


@dataclass(frozen=True)
class Window:
    """The columns [left, right) and rows [top, bottom) of a lattice."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def size(self) -> int:
        """The number of pixels."""
        return math.prod(self.shape)

    def __and__(self, other: "Window") -> "Window":
        return Window(
            max(self.left, other.left),
            max(self.top, other.top),
            min(self.right, other.right),
            min(self.bottom, other.bottom),
        )

    def mesh(self, steps: int) -> Floats:
        """Return the (N, 2) nodes, row by row, that divide it evenly from corner to corner.

        The outer ones lie a hair inside, since an edge may be where the CRS cuts the Earth.
        """
        columns = np.linspace(self.left + _HAIR, self.right - _HAIR, steps + 1)
        rows = np.linspace(self.top + _HAIR, self.bottom - _HAIR, steps + 1)
        return np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)

    def strips(self, rows: int) -> list["Window"]:
        """Divide it, from the top, into strips of so many rows."""
        tops = range(self.top, self.bottom, rows)
        return [Window(self.left, top, self.right, min(top + rows, self.bottom)) for top in tops]

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Return the slices that cut this window out of an array of `outer`."""
        return (
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )


@dataclass(frozen=True)
class Lattice:
    """Pixel edges in a CRS.

    Attributes:
        crs: The CRS of the pixels.
        steps: (a, b, d, e) in x = a·column + b·row and y = d·column + e·row.
        phase: The fractions of a pixel to add to column and row in that formula.
        west: The x at which its `Sheet` begins, if its files go on past the 180th meridian.
    """

    crs: str
    steps: tuple[float, float, float, float]
    phase: tuple[float, float] = (0.0, 0.0)
    west: float | None = None

    @classmethod
    def of(cls, crs: str, transform: Affine, shape: tuple[int, int]) -> tuple[Self, Window]:
        """Return a raster's lattice and its place on it. Rounding removes noise in headers."""
        a, b, x, d, e, y = transform[:6]
        steps = (_denoised(a), _denoised(b), _denoised(d), _denoised(e))
        corner = cls(crs, steps).to_pixels(np.array([[x, y]]))[0].round(6).tolist()
        left, top = map(math.floor, corner)
        phase = round(corner[0] - left, 6) + 0.0, round(corner[1] - top, 6) + 0.0
        window = Window(left, top, left + shape[1], top + shape[0])
        sheet = Sheet.holding(crs, *cls(crs, steps, phase).span_of(window))
        return cls(crs, steps, phase, sheet.west), window

    @property
    def sheet(self) -> Sheet:
        """The Earth as its files lay it out."""
        return Sheet(self.crs, self.west)

    def span_of(self, window: Window) -> tuple[float, float]:
        """Return a window's least and greatest x, less the pixel by which it may overhang a cut."""
        west, _, east, _ = self.bounds_of(window, self.crs)
        overhang = min(abs(self.steps[0]) + abs(self.steps[1]), (east - west) / 2)
        return west + overhang, east - overhang

    @property
    def nominal_area(self) -> float:
        """A pixel's area in the units of the CRS."""
        a, b, d, e = self.steps
        return abs(a * e - b * d)

    def to_pixels(self, points: Floats) -> Floats:
        """Turn (N, 2) points of the lattice's CRS into fractional columns and rows."""
        a, b, d, e = self.steps
        x, y = points.T
        return np.column_stack((e * x - b * y, a * y - d * x)) / (a * e - b * d) - self.phase

    def pixels_at(self, points: Floats, crs: str) -> Floats:
        """Turn (N, 2) points of `crs` into fractional columns and rows."""
        return self.to_pixels(self.sheet.points(points, crs))

    def to_points(self, pixels: Floats, crs: str) -> Floats:
        """Turn (N, 2) fractional columns and rows into points of `crs`."""
        a, b, d, e = self.steps
        column, row = (pixels + self.phase).T
        points = np.column_stack((a * column + b * row, d * column + e * row))
        return move_points(points, self.crs, crs)

    def project(self, shapes: Shapes, crs: str) -> Shapes:
        """Redraw shapes of `crs` in the lattice's CRS."""
        return self.sheet.shapes(shapes, crs, _BENDING_STEP)

    def windows_around(self, bounds: Bounds, crs: str) -> list[Window]:
        """Return windows that hold `bounds`: two if they lie across the meridian.

        There is none if they have no place on the lattice.
        """
        margin = 0 if crs == self.crs else 1
        windows = []
        for west, south, east, north in self.sheet.boxes(bounds, crs):
            corners = np.array([[west, south], [west, north], [east, south], [east, north]])
            pixels = self.to_pixels(corners)
            left, top, right, bottom = enclosing(np.hstack((pixels, pixels)), margin)
            windows.append(
                Window(math.floor(left), math.floor(top), math.ceil(right), math.ceil(bottom))
            )
        return windows

    def bounds_of(self, window: Window, crs: str) -> Bounds:
        """Return the bounds of a window in `crs`."""
        columns = (window.left, window.right)
        rows = (window.top, window.bottom)
        corners = self.to_points(np.array([(c, r) for c in columns for r in rows], float), self.crs)
        return move_bounds(enclosing(np.hstack((corners, corners))), self.crs, crs)

    def ground_areas(self, columns: Floats, rows: Floats, crs: str) -> Floats:
        """Return the (rows, columns) areas between grid lines, measured in the equal-area `crs`."""
        corners = np.stack(np.meshgrid(columns, rows), axis=-1)
        points = self.to_points(corners.reshape(-1, 2), crs).reshape(corners.shape)
        falling = points[1:, 1:] - points[:-1, :-1]
        rising = points[:-1, 1:] - points[1:, :-1]
        return np.abs(falling[..., 0] * rising[..., 1] - falling[..., 1] * rising[..., 0]) / 2

    def ground_area(self, window: Window, crs: str) -> float:
        """Return the area of a window in the equal-area `crs`, less any part off the Earth.

        The corner of a tile in a sinusoidal projection may hang over the edge of the world.
        """
        if crs == self.crs:
            return window.size * self.nominal_area
        nodes = window.mesh(_MESH_STEPS)
        with np.errstate(invalid="ignore"):
            strays = np.abs(self.pixels_at(self.to_points(nodes, crs), crs) - nodes).max(axis=1)
            on_earth = (strays < 1).reshape(_MESH_STEPS + 1, -1)
            areas = self.ground_areas(np.unique(nodes[:, 0]), np.unique(nodes[:, 1]), crs)
        is_whole = on_earth[1:, 1:] & on_earth[1:, :-1] & on_earth[:-1, 1:] & on_earth[:-1, :-1]
        return float(areas[is_whole].sum())


def _denoised(step: float) -> float:
    """Round to twelve digits. Adding 0 turns −0 into 0."""
    return float(f"{step:.12g}") + 0.0

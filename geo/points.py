"""Points within units: where they fall, and what the maps show there."""

from collections.abc import Iterator, Sequence, Sized

import numpy as np
import shapely

from geo.arrays import Bools, Floats, Ints, Shapes
from geo.crs import move_shapes
from geo.rasters.classes import BACKGROUND
from geo.rasters.finding import Raster
from geo.rasters.lattice import Lattice, Window
from geo.rasters.legend import UNMAPPED, code_offset
from geo.rasters.mosaic import MosaicReader
from geo.rasters.pixels import one_background
from geo.units.polygons import clip, edges, repair, solid_parts, unite_groups

_PATCH_PIXELS = 2**22  # that are read at a time
_BENDING_STEP = 200.0  # metres


def place_points(shapes: Shapes, owners: Ints, square: Floats) -> Floats:
    """Map (P, 2) places in the unit square onto the shapes that own them, keeping areas."""
    from geo.counting.placing import place  # numba is slow to load, so only workers do.

    origins = shapely.bounds(shapes)[:, :2]  # Small coordinates keep the areas exact.
    starts, ends, of_shape = edges(shapely.orient_polygons(shapes))
    by_shape = np.argsort(of_shape, kind="stable")
    order = np.argsort(owners, kind="stable")
    lines = np.hstack((starts - origins[of_shape], ends - origins[of_shape]))[by_shape]
    first_edges = np.searchsorted(of_shape[by_shape], np.arange(len(shapes) + 1))
    first_points = np.searchsorted(owners[order], np.arange(len(shapes) + 1))
    offsets = np.empty_like(square)
    offsets[order] = place(lines, first_edges, square[order], first_points)
    return offsets + origins[owners]


def classes_at(rasters: Sequence[Raster], places: Floats, crs: str) -> dict[int, Ints]:
    """Return, by year, the class at each of (P, 2) places of `crs`; −1 where none is mapped."""
    classes = {raster.year: np.full(len(places), UNMAPPED, np.int64) for raster in rasters}
    for lattice in dict.fromkeys(raster.lattice for raster in rasters):
        on_lattice = [raster for raster in rasters if raster.lattice == lattice]
        pixels = np.floor(lattice.pixels_at(places, crs)).astype(np.int64)
        for members in _patches(pixels, on_lattice[0]):
            (left, top) = pixels[members].min(axis=0)
            (right, bottom) = pixels[members].max(axis=0) + 1
            columns, rows = (pixels[members] - (left, top)).T
            window = Window(left, top, right, bottom)
            legend = on_lattice[0].legend
            with MosaicReader(lattice, legend) as reader:
                for year in dict.fromkeys(raster.year for raster in on_lattice):
                    of_year = [raster for raster in on_lattice if raster.year == year]
                    codes = reader.read(of_year, window)[0]
                    codes = one_background(codes[rows, columns]).astype(np.int32)
                    is_new = (codes != BACKGROUND) & (classes[year][members] == UNMAPPED)
                    classes[year][members[is_new]] = codes[is_new] - code_offset(legend)
    return classes


def mapped_parts(shapes: Shapes, crs: str, rasters: Sequence[Raster]) -> Shapes:
    """Cut each shape down to the land that any of the rasters maps."""
    lattice = rasters[-1].lattice
    parts = shapes.copy()
    if not len(shapes):
        return parts
    boxes = shapely.bounds(shapes)
    corners = lattice.pixels_at(boxes[:, [0, 3]], crs).astype(np.int64)
    for members in _patches(corners, rasters[-1]):
        windows = lattice.windows_around(tuple(shapely.total_bounds(shapes[members])), crs)
        masks = {window: _mapped(lattice, window, rasters) for window in windows}
        if all(mask.all() for mask in masks.values()) or not any(map(np.any, masks.values())):
            continue
        sides = np.array([_outline(mask, lattice, window) for window, mask in masks.items()])
        sides = move_shapes(sides, lattice.crs, crs, _BENDING_STEP)
        land = sides[0] if len(sides) == 1 else shapely.union_all(repair(sides)[0])
        cut = clip(shapes[members], land)
        # Where a cell's side lies along a pixel's, rounding leaves hairlines.
        solid, owners = solid_parts(cut)
        firsts, united = unite_groups(solid, owners)
        parts[members[owners[firsts]]] = united
    return parts


def _outline(mapped: Bools, lattice: Lattice, window: Window) -> shapely.Geometry:
    """Return the mapped pixels of a window, in the lattice's CRS."""
    from rasterio import features

    # A row or a column that repeats the one before adds no corner, and tracing is slow.
    rows = np.flatnonzero(np.append(True, (mapped[1:] != mapped[:-1]).any(axis=1)))
    columns = np.flatnonzero(np.append(True, (mapped[:, 1:] != mapped[:, :-1]).any(axis=0)))
    distinct = mapped.take(rows, axis=0).take(columns, axis=1)
    pieces = [
        piece["coordinates"] for piece, _ in features.shapes(distinct.view(np.uint8), distinct)
    ]
    if not pieces:
        return shapely.MultiPolygon()

    rings = [ring for piece in pieces for ring in piece]
    across, down = np.array([corner for ring in rings for corner in ring], np.int64).T
    lefts = np.append(window.left + columns, window.right)
    tops = np.append(window.top + rows, window.bottom)
    corners = lattice.to_points(np.column_stack((lefts[across], tops[down])), lattice.crs)
    outlines = shapely.linearrings(corners, indices=_owners(rings))
    return shapely.multipolygons(shapely.polygons(outlines, indices=_owners(pieces)))


def _owners(lists: Sequence[Sized]) -> Ints:
    """Return, for the items of some lists end to end, the list that each is in."""
    return np.repeat(np.arange(len(lists)), [len(items) for items in lists])


def _mapped(lattice: Lattice, window: Window, rasters: Sequence[Raster]) -> Bools:
    mapped = np.zeros(window.shape, bool)
    with MosaicReader(lattice, rasters[-1].legend) as reader:
        for raster in reversed(rasters):
            if not mapped.all():
                mapped |= one_background(reader.read([raster], window)[0]) != BACKGROUND
    return mapped


def _patches(pixels: Ints, raster: Raster) -> Iterator[Ints]:
    """Group (P, 2) pixels by patches of a raster's blocks, so that each is decoded once."""
    rows, columns = raster.block
    width = max(int(_PATCH_PIXELS**0.5) // columns, 1) * columns
    height = max(_PATCH_PIXELS // width // rows, 1) * rows
    across, down = ((pixels - (raster.window.left, raster.window.top)) // (width, height)).T
    keys = (down - down.min()) * (np.ptp(across) + 1) + across - across.min()
    order = np.argsort(keys, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)

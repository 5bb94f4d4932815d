"""Basic operations on arrays of polygons."""

import math

import numpy as np
import shapely

from geo.arrays import Bools, Floats, Ints, Shapes, enclosing

_POLYGON = shapely.GeometryType.POLYGON
_MULTIPOLYGON = shapely.GeometryType.MULTIPOLYGON
_FEW_VERTICES = 200
_MANY = 50
_FEW_SHAPES = 64  # are cut by the same piece of a detailed region
_STRIPS = 32
_HAIRLINE = 1e-7  # metres; far above rounding error, and too thin to hold a pixel


def is_solid(shapes: Shapes) -> Bools:
    """Tell real polygons, however small, from the hairlines that overlays leave."""
    return shapely.area(shapes) > _HAIRLINE * shapely.length(shapes)


def repair(shapes: Shapes) -> tuple[Shapes, Bools]:
    """Return valid, flat polygons (empty where there is no area), and which were invalid."""
    shapes = shapes.copy()
    raised = shapely.get_coordinate_dimension(shapes) > 2
    shapes[raised] = shapely.force_2d(shapes[raised])
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    return polygonal(shapes), invalid


def polygonal(shapes: Shapes) -> Shapes:
    """Drop the points and lines that overlays leave beside polygons."""
    mixed = np.flatnonzero(~np.isin(shapely.get_type_id(shapes), (_POLYGON, _MULTIPOLYGON)))
    shapes = shapes.copy()
    for index in mixed:
        parts = shapely.get_parts(shapes[index])
        while (shapely.get_type_id(parts) > _POLYGON).any():  # Collections can hold collections.
            parts = shapely.get_parts(parts)
        parts = parts[shapely.get_type_id(parts) == _POLYGON]
        shapes[index] = shapely.union_all(parts) if len(parts) else shapely.Polygon()
    return shapes


def solid_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Return the solid single polygons of the shapes, and the shape that each is from."""
    parts, owners = single_parts(shapes)
    solid = is_solid(parts)
    return parts[solid], owners[solid]


def single_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Return all the shapes' polygons, and the shape of each. An index needs these, as the bounds
    of a scattered shape hold everything.
    """
    single = shapely.get_type_id(shapes) == _POLYGON
    parts, owners = shapely.get_parts(polygonal(shapes[~single]), return_index=True)
    owners = np.concatenate((np.flatnonzero(single), np.flatnonzero(~single)[owners]))
    return np.concatenate((shapes[single], parts)), owners


def unite_groups(shapes: Shapes, groups: Ints) -> tuple[Ints, Shapes]:
    """Return the first member and the union of each group, in the order of the group numbers."""
    order = np.argsort(groups, kind="stable")
    _, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
    united = shapes[order[starts]]
    for group in np.flatnonzero(sizes > 1):
        # Many parts mostly lie apart, and those need no overlay.
        unite = shapely.disjoint_subset_union_all if sizes[group] > _MANY else shapely.union_all
        united[group] = unite(shapes[order[starts[group] :][: sizes[group]]])
    return order[starts], united


def inner_points(shapes: Shapes) -> tuple[Floats, Floats]:
    """Return an (N, 2) point well inside each shape, and its distance from the outline.

    Overlays can leave spikes of no width, and the usual point may lie in one.
    """
    points = shapely.point_on_surface(shapes)
    outlines = shapely.boundary(shapes)
    wanted = shapely.area(shapes) / shapely.length(shapes) / 10
    cramped = np.flatnonzero(shapely.distance(points, outlines) < wanted)
    cores = shapely.buffer(shapes[cramped], -wanted[cramped], quad_segs=2)
    has_core = ~shapely.is_empty(cores)
    points[cramped[has_core]] = shapely.point_on_surface(cores[has_core])
    return shapely.get_coordinates(points), shapely.distance(points, outlines)


def edges(shapes: Shapes) -> tuple[Floats, Floats, Ints]:
    """Return the (E, 2) start and end of every edge of every ring, and the shape that it is of."""
    # Taking shapes apart is slow, and most have only one ring.
    plain = (shapely.get_type_id(shapes) == _POLYGON) & (
        shapely.get_num_interior_rings(shapes) == 0
    )
    parts, shape_of_part = shapely.get_parts(shapes[~plain], return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    owners = np.concatenate(
        (np.flatnonzero(plain), np.flatnonzero(~plain)[shape_of_part[part_of_ring]])
    )
    points, ring = shapely.get_coordinates(
        np.concatenate((shapes[plain], rings)), return_index=True
    )
    first = np.flatnonzero(ring[:-1] == ring[1:])
    return points[first], points[first + 1], owners[ring[first]]


def clip(shapes: Shapes, region: shapely.Geometry) -> Shapes:
    """Return the part of each shape that lies in `region`. Shapes inside it are not touched."""
    shapely.prepare(region)
    clipped = np.full(len(shapes), shapely.Polygon(), dtype=object)
    inside = shapely.contains_properly(region, shapes)
    clipped[inside] = shapes[inside]
    cut = np.flatnonzero(~inside)[shapely.intersects(region, shapes[~inside])]
    clipped[cut] = polygonal(_intersect(shapes[cut], region))
    return clipped


def _intersect(shapes: Shapes, region: shapely.Geometry) -> Shapes:
    """Intersect a strip of the shapes at a time with only the nearby part of a detailed region."""
    if len(shapes) <= _FEW_SHAPES or shapely.get_num_coordinates(region) <= _FEW_VERTICES:
        return shapely.intersection(shapes, region)
    boxes = shapely.bounds(shapes)
    longer_axis = np.ptp(boxes[:, :2], axis=0).argmax()
    pieces = np.empty_like(shapes)
    strips = min(math.ceil(len(shapes) / _FEW_SHAPES), _STRIPS)
    for strip in np.array_split(np.argsort(boxes[:, longer_axis], kind="stable"), strips):
        nearby = shapely.intersection([region], shapely.box(*enclosing(boxes[strip], margin=1.0)))
        pieces[strip] = _intersect(shapes[strip], polygonal(nearby)[0])
    return pieces

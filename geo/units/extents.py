"""Where the features of a polygon file lie, so that each domain reads only those near it."""

import numpy as np
import pandas as pd
import shapely

from geo.arrays import Bounds, Floats, Shapes, enclosing, meeting
from geo.crs import metres_per_unit, move_bounds
from geo.errors import GeoError, some
from geo.meridian import Sheet, is_wide, rows_near
from geo.rasters.finding import Raster
from geo.units.features import Features
from geo.units.plane import choose_crs, corners_in_degrees
from geo.units.polygons import repair
from geo.units.source import UnitSource

_MARGIN = 10.0  # metres; allows for the bending of edges between coordinate systems
_BENDING_STEP = 2500.0  # metres


class Extents:
    """The bounds of each feature of a file, all its rows together.

    `crs` is the frame's. Unless it is given, it is chosen for `raster` and this file's domains.
    """

    def __init__(
        self, features: Features, source: UnitSource, raster: Raster, crs: str | None = None
    ) -> None:
        self.features = features
        self.rows, self.row_boxes, self.all_boxes, notes = features.survey()
        self.notes = tuple(notes)
        self.boxes = self.row_boxes
        if features.join_rows and self.rows["unit_id"].duplicated().any():
            sides = pd.DataFrame(self.row_boxes).groupby(self.rows["unit_id"].to_numpy())
            self.boxes = np.hstack((sides.min()[[0, 1]], sides.max()[[2, 3]]))
        if crs is None:
            names = chosen_domains(sorted(self.rows["domain"].unique()), source)
            chosen = self.row_boxes[self.rows["domain"].isin(names).to_numpy()]
            crs = choose_crs(raster, corners_in_degrees(chosen, features.layer.crs))
        self.crs = crs

    def near(self, bounds: Bounds) -> Floats:
        """Return the boxes, in the file's CRS, of features that may meet bounds of the frame."""
        around = enclosing(np.array([bounds]), _MARGIN)
        return self.boxes[rows_near(self.boxes, self.features.layer.crs, around, self.crs)]

    def reach(self, boxes: Floats) -> Bounds:
        """Return the bounds to read for these boxes, or for no rows if there are none."""
        if not len(boxes):
            return (1e12, 1e12, 2e12, 2e12)
        return enclosing(boxes, _MARGIN / metres_per_unit(self.features.layer.crs))

    def count(self, reach: Bounds) -> int:
        """Return the number of the file's rows that reading `reach` must give."""
        return int(meeting(self.all_boxes, reach).sum())

    def outside(self, regions: Shapes) -> tuple[str, ...]:
        """Return a note on the rows whose bounds meet none of the frame's `regions`."""
        file_crs = self.features.layer.crs
        west, _, east, _ = enclosing(self.row_boxes)
        sheet = Sheet.holding(file_crs, west, east)
        there = repair(sheet.shapes(regions, self.crs, _BENDING_STEP))[0]
        shapely.prepare(there)
        x = (self.row_boxes[:, 0] + self.row_boxes[:, 2]) / 2
        y = (self.row_boxes[:, 1] + self.row_boxes[:, 3]) / 2
        is_left = ~is_wide(self.row_boxes, file_crs)
        for region, (west, south, east, north) in zip(there, shapely.bounds(there), strict=True):
            tried = np.flatnonzero(
                is_left & (west <= x) & (x <= east) & (south <= y) & (y <= north)
            )
            is_left[tried] = ~shapely.contains_xy(region, x[tried], y[tried])
        left = np.flatnonzero(is_left)
        near = shapely.STRtree(shapely.box(*self.row_boxes[left].T)).query(there, "intersects")[1]
        ids = self.rows["unit_id"].iloc[np.delete(left, near)].unique()
        file = self.features.layer.file
        return (f"Rows of {file.name} lie outside the boundary: {some(ids)}.",) if len(ids) else ()

    def in_frame(self, boxes: Floats) -> Bounds:
        """Return the bounds, in the frame's CRS, of boxes of the file."""
        reach = self.reach(boxes)
        file_crs = self.features.layer.crs
        if is_wide(np.array([reach]), file_crs)[0]:
            # Boxes on both sides of the meridian enclose a belt around the Earth.
            shapes = self.features.shapes_within(boxes, self.crs, self.count(reach), reach)
            bounds = enclosing(shapely.bounds(shapes), _MARGIN)
        else:
            bounds = move_bounds(reach, file_crs, self.crs)
        self.features.check_placed(bounds)
        return bounds


def chosen_domains(names: list[str], source: UnitSource) -> list[str]:
    """Return the domains that the source asks for, among those of its file."""
    if source.domains is None:
        return names
    if unknown := sorted(set(source.domains) - set(names)):
        if not source.domain:
            raise GeoError("domains is set without a domain column. Set domain, or remove domains.")
        raise GeoError(
            f"Column {source.domain!r} of {source.boundary or source.units} has no value "
            f"{some(map(repr, unknown))}. Choose domains among: {some(names, 20)}."
        )
    return sorted(set(source.domains))

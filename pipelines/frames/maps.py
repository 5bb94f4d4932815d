"""A frame's polygons and rasters, for points within its units."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pipelines.frames.kernels import shared_kernels
from pipelines.frames.part import Part
from stratify.core import Floats
from stratify.selection import Points
from stratify.workflow import Frame

if TYPE_CHECKING:
    from geo import Raster


def placed(frame: Part, points: Points) -> tuple[Floats, Floats]:
    """Return the (U,) areas of the points' units, and their (P, 2) places in the frame's CRS."""
    import shapely

    import geo.points
    from geo.crs import AREA_UNITS

    rows, owners = np.unique(points.units, return_inverse=True)
    shapes = frame.shapes(rows)
    assert shapes is not None
    with shared_kernels():
        places = geo.points.place_points(shapes, owners[points.visits], points.places)
    return shapely.area(shapes)[owners] / AREA_UNITS[str(frame.area_column)], places


@dataclass(frozen=True)
class RasterMaps:
    """Some years' rasters, and the codes of each variable."""

    rasters: "tuple[Raster, ...]"
    groups: dict[str, tuple[int, ...]]

    @property
    def years(self) -> tuple[int, ...]:
        """The years that can be read."""
        return tuple(sorted({raster.year for raster in self.rasters}))

    def read(
        self, frame: Frame, points: Points, columns: tuple[str, ...]
    ) -> tuple[Floats, dict[str, np.ndarray]]:
        """Return the units' areas, and whether each point is in each column's crop."""
        assert isinstance(frame, Part)
        areas, places = placed(frame, points)
        return areas, self.hits(places, frame.facts["crs"], columns)

    def hits(self, places: Floats, crs: str, columns: tuple[str, ...]) -> dict[str, np.ndarray]:
        """Tell whether each place is in the crop of each column that is a map of these years."""
        from geo.points import classes_at

        mapped = {f"{name}_{year}": (name, year) for name in self.groups for year in self.years}
        wanted = {column: mapped[column] for column in columns if column in mapped}
        years = {year for _, year in wanted.values()}
        classes = classes_at([r for r in self.rasters if r.year in years], places, crs)
        return {c: np.isin(classes[year], self.groups[name]) for c, (name, year) in wanted.items()}

"""A recount of random units with rasterstats, which shares no counting code with the frame."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import geopandas
import numpy as np
import pyproj
import shapely
from affine import Affine
from rasterio.io import DatasetReader
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from geo.classes import BACKGROUND, CLOUD, CROP_GROUPS, OUTSIDE
from geo.crs import ACRE, DEGREES, canonical, move_points, move_shapes
from geo.pixels import open_raster
from geo.rasters import Raster

_LARGEST_UNIT = 1e10  # square metres of bounding box; rasterstats reads all of it at once
_ON_THE_EDGE = 1e-3  # pixels
_CUT_BY_THE_EDGE = 1.5  # pixels
_AREA_TOLERANCE = 1e-6
_WARPED_AREA_TOLERANCE = 5e-3  # Here one pixel area stands for the whole unit.


def audit_frame(
    table: geopandas.GeoDataFrame,
    rasters: Sequence[Raster],
    rng: np.random.Generator,
    units: int = 10,
    groups: Mapping[str, Collection[int]] = CROP_GROUPS,
    coverage: str = "centre",
) -> dict[str, Any]:
    """Recount every year of some random units, and compare with `table`.

    Two counts may differ by the pixels whose centre lies on a unit's edge. With exact coverage,
    or files on different pixel grids, they may differ by the pixels along the edge.

    Args:
        table: What `frame_table` returned.
        rasters: The rasters that it was built from.
        rng: Chooses the units.
        units: How many to recount.
        groups, coverage: As used for the frame.

    Returns:
        `agrees`, the `units` recounted, the number of `comparisons`, the
        `largest_difference_acres`, and the `disagreements` beyond what the edges explain.
    """
    shapes = table.geometry.to_numpy()
    small = np.flatnonzero(shapely.area(shapely.envelope(shapes)) <= _LARGEST_UNIT)
    chosen = np.sort(rng.choice(small, min(units, len(small)), replace=False))
    sample = table.iloc[chosen]
    crs = canonical(table.crs.to_wkt()) or ""
    differences, disagreements = [], []
    for year in sorted({raster.year for raster in rasters}):
        columns = {f"{name}_{year}": codes for name, codes in {**groups, "cloud": [CLOUD]}.items()}
        columns = {name: codes for name, codes in columns.items() if name in table}
        with _Recounter([raster for raster in rasters if raster.year == year], crs) as recounter:
            exactly = coverage == "centre" and recounter.has_one_grid
            margin = _ON_THE_EDGE if exactly else _CUT_BY_THE_EDGE
            framed = sample[list(columns)].to_numpy()
            for unit_id, shape, ours in zip(sample["unit_id"], shapes[chosen], framed, strict=True):
                theirs = recounter.acres(shape, columns)
                differences += np.abs(ours - theirs).tolist()
                if np.allclose(ours, theirs, rtol=recounter.tolerance):
                    continue
                least = recounter.acres(shape, columns, -margin) * (1 - recounter.tolerance)
                most = recounter.acres(shape, columns, margin) * (1 + recounter.tolerance)
                disagreements += [
                    {"unit_id": unit_id, "column": name, "frame": acres, "recount": recount}
                    for name, acres, recount, explained in zip(
                        columns,
                        ours.tolist(),
                        theirs.tolist(),
                        (least <= ours) & (ours <= most),
                        strict=True,
                    )
                    if not explained
                ]
    return {
        "tool": "rasterstats",
        "agrees": not disagreements,
        "units": sample["unit_id"].tolist(),
        "comparisons": len(differences),
        "largest_difference_acres": round(max(differences, default=0.0), 6),
        "disagreements": disagreements,
    }


class _Recounter(ExitStack):
    """Counts one year's pixels, reading and placing them with GDAL alone."""

    def __init__(self, rasters: Sequence[Raster], crs: str) -> None:
        super().__init__()
        self._rasters, self._crs = rasters, crs
        self._footprints = shapely.box(*np.transpose([raster.bounds(crs) for raster in rasters]))
        self._datasets: dict[str, DatasetReader] = {}
        self.has_one_grid = len({raster.lattice for raster in rasters}) == 1
        is_warped = any(raster.lattice.crs != crs for raster in rasters)
        self.tolerance = _WARPED_AREA_TOLERANCE if is_warped else _AREA_TOLERANCE

    def acres(
        self, shape: shapely.Geometry, groups: Mapping[str, Collection[int]], margin: float = 0.0
    ) -> np.ndarray:
        """Return the acres of each group in the shape, grown by `margin` pixels."""
        from rasterstats import zonal_stats  # Slow to load, and only an audit needs it.

        near = shapely.intersects(self._footprints, shape.envelope)
        rasters = [raster for raster, is_near in zip(self._rasters, near, strict=True) if is_near]
        if not rasters:
            return np.zeros(len(groups))
        first, crs = self._open(rasters[0]), rasters[0].lattice.crs
        moved = move_shapes(np.array([shape]), self._crs, crs, step_metres=100)[0]
        # rasterstats needs north up, so the shape is drawn in columns and negative rows.
        to_pixels = Affine.scale(1, -1) * ~first.transform
        outline = shapely.affinity.affine_transform(moved, to_pixels.to_shapely())
        outline = outline.buffer(margin) if margin else outline
        if outline.is_empty:
            return np.zeros(len(groups))
        west, south, east, north = outline.bounds
        left, top = math.floor(west) - 1, math.floor(-north) - 1
        window = Window(left, top, math.ceil(east) + 1 - left, math.ceil(-south) + 1 - top)
        codes = np.zeros((window.height, window.width), np.uint8)
        for raster in rasters:
            codes = np.where(codes == BACKGROUND, self._read(raster, first, window), codes)
        corner = Affine(1, 0, left, 0, -1, -top)
        counts = Counter(
            zonal_stats([outline], codes, affine=corner, nodata=BACKGROUND, categorical=True)[0]
        )
        pixels = np.array([sum(counts[code] for code in group) for group in groups.values()])
        return pixels * self._pixel_area(first, crs, window) / ACRE

    def _open(self, raster: Raster) -> DatasetReader:
        if raster.path not in self._datasets:
            self._datasets[raster.path] = self.enter_context(open_raster(raster.path))
        return self._datasets[raster.path]

    def _read(self, raster: Raster, grid: DatasetReader, window: Window) -> np.ndarray:
        """Read a raster on a window of another's pixel grid."""
        dataset = self._open(raster)
        if dataset is grid and window.crop(*grid.shape) == window:
            values = dataset.read(raster.band, window=window, masked=True)
        else:
            place = {"width": window.width, "height": window.height, "crs": grid.crs}
            with WarpedVRT(dataset, transform=grid.window_transform(window), **place) as warped:
                values = warped.read(raster.band, masked=True)
        codes = np.nan_to_num(values.filled(BACKGROUND)).astype(np.uint8)
        return np.where(codes == OUTSIDE, BACKGROUND, codes)

    def _pixel_area(self, dataset: DatasetReader, crs: str, window: Window) -> float:
        """Return the square metres of a pixel in the window, on the ellipsoid if need be."""
        if crs == self._crs:
            return abs(dataset.transform.determinant)
        width, height = window.width, window.height
        corners = [(0, 0), (width, 0), (width, height), (0, height)]
        points = np.array([dataset.window_transform(window) * corner for corner in corners])
        outline = move_points(points, crs, DEGREES)
        area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*outline.T)
        return abs(area) / (width * height)

"""Runs with the exact share of each pixel that a unit covers, from exactextract."""

import numpy as np
import shapely

from geo.arrays import Shapes
from geo.counting.runs import Runs
from geo.errors import GeoError
from geo.rasters.lattice import Lattice, Window
from geo.units.polygons import repair

_BATCH = 256  # units; bounds the memory of their pixel lists
_SNAPS = (0.0, 1e-6, 1e-4)  # pixels


def exact_runs(shapes: Shapes, lattice: Lattice, window: Window) -> Runs:
    """Divide each pixel among the shapes by area. Shapes are in the lattice's CRS.

    exactextract is asked only for the shares, which then serve every year. It miscounts some
    shapes with cracks of no width, which merging leaves. So each shape's shares must add up to
    its area; if they do not, its vertices are snapped, which closes the cracks.
    """
    north_up = shapely.transform(shapes, lambda points: lattice.to_pixels(points) * (1, -1))
    box = shapely.box(window.left, -window.bottom, window.right, -window.top)
    pending = np.arange(len(shapes))
    sound = []
    for snap in _SNAPS:
        outlines = repair(north_up[pending])[0]
        outlines = shapely.set_precision(outlines, snap) if snap else outlines
        inside = shapely.area(shapely.intersection(outlines, box))
        runs = _shares(outlines, window)
        counted = np.bincount(runs.unit, runs.share * (runs.stop - runs.start), len(pending))
        # Shares have single precision, and only those along the outline are inexact.
        agrees = np.abs(counted - inside) <= 1e-6 * (1 + shapely.length(outlines))
        sound.append([part[agrees[runs.unit]] for part in runs._replace(unit=pending[runs.unit])])
        if not len(pending := pending[~agrees]):
            runs = Runs(*map(np.concatenate, zip(*sound, strict=True)))
            by_row = np.argsort(runs.row, kind="stable")
            return Runs._make(part[by_row] for part in runs)
    x, y = shapely.get_coordinates(shapes[pending[0]])[0]
    raise GeoError(
        f"exactextract miscounts the unit with a corner at {x:.8g}, {y:.8g} in the raster's CRS. "
        'Simplify its outline, or use coverage = "centre".'
    )


def _shares(north_up: Shapes, window: Window) -> Runs:
    try:
        from exactextract import exact_extract
        from exactextract.raster import NumPyRasterSource
    except ImportError as error:
        raise GeoError(
            "Exact coverage needs exactextract. Install it: pip install 'areaframe[exact]'."
        ) from error
    blank = NumPyRasterSource(
        np.zeros(window.shape, np.uint8), window.left, -window.bottom, window.right, -window.top
    )
    nothing = np.zeros(0, np.int64)
    batches = [Runs(nothing, nothing, nothing, nothing, np.zeros(0))]
    for first in range(0, len(north_up), _BATCH):
        features = [
            {"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}
            for shape in north_up[first : first + _BATCH]
        ]
        results = exact_extract(blank, features, ["cell_id", "coverage"])
        batches.append(_as_runs([result["properties"] for result in results], first, window))
    return Runs(*map(np.concatenate, zip(*batches, strict=True)))


def _as_runs(results: list[dict[str, np.ndarray]], first_unit: int, window: Window) -> Runs:
    """Join neighbouring pixels that have the same unit and share."""
    sizes = [len(result["cell_id"]) for result in results]
    unit = first_unit + np.repeat(np.arange(len(results)), sizes)
    pixel = np.concatenate([result["cell_id"] for result in results]).astype(np.int64)
    share = np.concatenate([result["coverage"] for result in results]).astype(np.float64)
    row, column = np.divmod(pixel, window.shape[1])
    begins = column == 0
    begins[:1] = True
    begins[1:] |= (np.diff(pixel) != 1) | (np.diff(unit) != 0) | (np.diff(share) != 0)
    first = np.flatnonzero(begins)
    lengths = np.diff(first, append=len(pixel))
    return Runs(unit[first], row[first], column[first], column[first] + lengths, share[first])

"""Maps of the strata and the sample, as PNG, so that their size does not grow with the frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from pipelines.frames.part import Part
from pipelines.report.drawing import RED, picture
from stratify.inputs import Floats

PIXELS = 700
"""About how wide a map is; outlines are simplified to that."""


def stratum_colours(count: int) -> list[str]:
    """Return colours in the order of the strata, which rise in the first variable."""
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 1, count))]


@picture("png")
def strata_and_sample(
    frame: Part, values: np.ndarray, sampled: Sequence[int] | None, title: str
) -> tuple[Figure, str]:
    """Map the units in the colour of their stratum (from 1) or probability, and the sample."""
    assert frame.points is not None
    scale = 1000 if frame.facts.get("crs") else 1
    corner = frame.points.min(axis=0)
    points = (frame.points - corner) / scale
    extent = np.maximum(np.ptp(points, axis=0), 1e-9 + 0.1 * np.ptp(points))
    count = 1 + (sampled is not None)
    # A wide domain gets its two maps one above the other.
    rows, columns = (count, 1) if extent[0] > 1.7 * extent[1] else (1, count)
    height = rows * (min((8, 3.4)[columns - 1] * extent[1] / extent[0], 6) + 0.9)
    figure = Figure(figsize=(9.5, height))
    margins = {"left": 0.08, "right": 0.93, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    gaps = {"wspace": 0.36, "hspace": 0.9 / (height / rows - 0.8)}
    axes = np.ravel(figure.subplots(rows, columns, gridspec_kw=margins | gaps))
    outlines, owners = _outlines(frame, corner, scale, extent.max() * scale / PIXELS)
    dot = float(
        np.clip(0.6 * (72 * 8 / columns) ** 2 * extent[1] / extent[0] / len(points), 0.5, 80)
    )

    def paint(panel: Axes, **colours: Any) -> Any:
        if outlines is None:
            return panel.scatter(
                points[:, 0], points[:, 1], s=dot, marker="s", linewidths=0, **colours
            )
        shown = PolyCollection(outlines, antialiaseds=False, linewidths=0)
        shown.set(**colours)
        panel.add_collection(shown)
        panel.autoscale_view()
        return shown

    discrete = values.dtype.kind == "i"
    top = int(values.max())
    palette = colormaps["viridis"].resampled(top) if discrete else colormaps["viridis"]
    limits = (0.5, top + 0.5) if discrete else (0, values.max())
    if outlines is None:
        shown = paint(axes[0], c=values, cmap=palette, vmin=limits[0], vmax=limits[1])
    else:
        shown = paint(axes[0], array=values[owners], cmap=palette, clim=limits)
    ticks = range(1, top + 1, -(-top // 12)) if discrete else None
    figure.colorbar(
        shown, axes[0].inset_axes((1.02, 0, 0.03 * columns**2 / 3, 1)), label=title, ticks=ticks
    )
    axes[0].set_title("Strata" if discrete else "Inclusion probabilities")
    if sampled is not None:
        paint(axes[1], color="#DDDDDD")
        axes[1].scatter(
            *points[list(sampled)].T, s=np.clip(3000 / len(sampled), 2, 16), color=RED, linewidths=0
        )
        axes[1].set_title(f"Sample of {len(sampled):,}")
    unit = _axis_unit(frame)
    for panel in axes:
        panel.set(aspect="equal", xlabel=f"East ({unit})", ylabel=f"North ({unit})")
        panel.margins(0.01)
        panel.grid(False)
    sample = "" if sampled is None else f", and of the {len(sampled):,} sampled ones"
    return figure, f"Maps of the {len(points):,} units coloured by {title.lower()}{sample}."


def _axis_unit(frame: Part) -> str:
    """Name the unit of a map's axes: a thousand of the CRS's own."""
    if not frame.facts.get("crs"):
        return "units of the table"
    from pyproj import CRS

    name = CRS(frame.facts["crs"]).axis_info[0].unit_name
    return "km" if frame.facts.get("degrees") or name == "metre" else f"1,000 × {name}"


def _outlines(
    frame: Part, corner: Floats, scale: float, tolerance: float
) -> tuple[list[Floats] | None, np.ndarray]:
    """Return each polygon's outer ring and unit, largest first so that holes are filled."""
    if (shapes := frame.shapes()) is None:
        return None, np.arange(len(frame))
    import shapely

    parts, owners = shapely.get_parts(shapes, return_index=True)
    order = np.argsort(-shapely.area(parts), kind="stable")
    rings = shapely.get_exterior_ring(parts[order])
    intricate = shapely.get_num_coordinates(rings) > 12
    rings[intricate] = shapely.simplify(rings[intricate], tolerance / 4)
    ends = np.cumsum(shapely.get_num_coordinates(rings))[:-1]
    return np.split((shapely.get_coordinates(rings) - corner) / scale, ends), owners[order]

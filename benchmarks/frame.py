"""Simulated rasters, and the other ways to read or to count them."""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import geopandas
import numpy as np
import rasterio
from exactextract import exact_extract
from rasterio.windows import Window
from rasterstats import zonal_stats

import geo

YEARS = range(2016, 2024)
PIXEL_ACRES = 900 / 4046.8564224
CORN = sorted(geo.CROP_GROUPS["corn"])
STRATEGIES = ("raster-sequential", "feature-sequential")
FINE_NOISE = 20
"""At 10 m one pixel in this many is redrawn. The files then take about as many bytes as NASS's."""


def with_sections(folder: Path, sections: int, states: int) -> str:
    """Simulate a landscape of 30 m in which every state has sections. Returns its [frame]."""
    landscape = geo.simulate_landscape(folder, sections, states, YEARS, grid_states=0)
    settings = {
        "rasters": Path(landscape.rasters).name,
        "units": landscape.units.name,
        "boundary": landscape.boundary.name,
        "id": landscape.id,
        "domain": landscape.domain,
    }
    return "[frame]\n" + "".join(
        f"{key} = {json.dumps(value)}\n" for key, value in settings.items()
    )


def at_10_m(folder: Path, miles: int, compressions: tuple[str, ...]) -> None:
    """Simulate four years at 10 m, as `<compression>_<year>.tif`."""
    landscape, rng = (
        geo.simulate_landscape(folder, miles, 1, YEARS[:4], grid_states=0),
        np.random.default_rng(0),
    )
    for year in landscape.years:
        with rasterio.open(landscape.rasters.format(year=year)) as coarse:
            codes, profile, palette = (
                coarse.read(1).repeat(3, 1).repeat(3, 0),
                coarse.profile,
                coarse.colormap(1),
            )
        wrong = np.cumsum(rng.integers(1, 2 * FINE_NOISE, codes.size // FINE_NOISE)) % codes.size
        codes.flat[wrong] = codes.take(wrong + rng.integers(-160, 160, len(wrong)), mode="wrap")
        profile |= {"height": len(codes), "width": codes.shape[1]}
        profile["transform"] *= rasterio.Affine.scale(1 / 3)
        for compression in compressions:
            with rasterio.open(
                folder / f"{compression}_{year}.tif",
                "w",
                **profile | {"compress": compression},
                zlevel=3,
            ) as fine:
                fine.write(codes, 1)
                fine.write_colormap(1, palette)


def decoders(paths: list[Path]) -> dict[str, Callable[[], None]]:
    """Return ways to read every pixel once, and do nothing with it."""
    return {
        "by rows of blocks": partial(_decode, paths, None, 2**20),
        "by blocks": partial(_decode, paths, 1, 2**20),
        "by eight blocks": partial(_decode, paths, 8, 2**20),
    }


def _decode(paths: list[Path], blocks: int | None, cache: int) -> None:
    """A small cache spares GDAL the time to claim memory, and so does a buffer that is reused."""
    for path in paths:
        with rasterio.Env(GDAL_CACHEMAX=cache), rasterio.open(path) as raster:
            (rows, columns), (height, width) = raster.shape, raster.block_shapes[0]
            width = min(width * blocks, columns) if blocks else columns
            buffer = np.empty((height, width), np.uint8)
            for top in range(0, rows, height):
                for left in range(0, columns, width):
                    part = buffer[: rows - top, : columns - left]
                    raster.read(1, window=Window(left, top, *part.shape[::-1]), out=part)


def peers(paths: list[Path], frame: geopandas.GeoDataFrame, share: float) -> dict[str, float]:
    """Return the peers' seconds, scaled up from a compact share of the units. They must agree."""
    ways = {
        f"exactextract, {s}": (share, partial(corn_by_exactextract, strategy=s)) for s in STRATEGIES
    }
    ways["rasterstats"] = share / 15, partial(corn_by_rasterstats)
    seconds = {}
    for name, (own, count_corn) in ways.items():
        units, start = compact_share(frame, own), time.perf_counter()
        corn = count_corn([*map(str, paths)], units[["geometry"]])
        seconds[name] = (time.perf_counter() - start) * len(frame) / len(units)
        ours = units.filter(regex=r"^corn_\d+$").sum().sum() / PIXEL_ACRES
        np.testing.assert_allclose(corn, ours, rtol=0.02)
    return seconds


def corn_by_exactextract(paths: list[str], units: geopandas.GeoDataFrame, strategy: str) -> float:
    """Tabulate every class and year in one call; return the pixels of corn."""
    table = exact_extract(
        paths, units, ["unique", "frac", "count"], strategy=strategy, output="pandas"
    )
    corn = 0.0
    for path in paths:
        columns = [table[f"{Path(path).stem}_{name}"] for name in ("unique", "frac", "count")]
        for codes, shares, count in zip(*columns, strict=True):
            corn += count * shares[(codes[:, None] == CORN).any(axis=1)].sum()
    return corn


def corn_by_rasterstats(paths: list[str], units: geopandas.GeoDataFrame) -> float:
    """Tabulate every class and year; return the pixels of corn."""
    tables = [zonal_stats(units.geometry, path, categorical=True, nodata=0) for path in paths]
    return sum(counts.get(code, 0) for table in tables for counts in table for code in CORN)


def compact_share(frame: geopandas.GeoDataFrame, share: float) -> geopandas.GeoDataFrame:
    """Return that share of the units which lies in a square at the north-west corner."""
    distance = np.maximum(frame["x"] - frame["x"].min(), frame["y"].max() - frame["y"])
    return frame[distance <= distance.quantile(share)]

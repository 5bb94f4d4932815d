"""Time the whole `areaframe frame` command beside exactextract, rasterstats and decoding alone.

    python -m benchmarks.frame                    80,000 sections and 8 years
    python -m benchmarks.frame --tenfold          also ten times that, for growth and memory
    python -m benchmarks.frame --sections 5000    a quick look

All read the same simulated GeoTIFFs, on one core where the system can enforce that. Our time
includes starting Python and Dask, checking the inputs, the audit and writing the frame. The others
are timed on their counting alone. The two peers do a compact block of the sections, and their
times are scaled up to all of them.

Decoding is timed as rasterio does it by default, and again with GDAL's block cache cut to 1 MB,
which spares it the time to claim memory.

The files are deflated at the fastest level. That decodes somewhat more slowly than the default
level, so the ratio to decoding would be higher on files of the default level.
"""

import argparse
import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import rasterio
from exactextract import exact_extract
from rasterio.windows import Window
from rasterstats import zonal_stats

import geo
from benchmarks.measuring import run_command

YEARS = range(2016, 2024)
PIXEL_ACRES = 900 / 4046.8564224
CORN = sorted(geo.CROP_GROUPS["corn"])
STRATEGIES = ("raster-sequential", "feature-sequential")


@dataclass(frozen=True)
class Run:
    """One run of our command: its time, its largest process, and where it wrote."""

    seconds: float
    peak_bytes: int
    out: Path


def prepare(folder: Path, sections: int, states: int) -> geo.Landscape:
    """Simulate a landscape in which every state has sections, and write its config."""
    landscape = geo.simulate_landscape(folder, sections, states, YEARS, grid_states=0)
    settings = {
        "rasters": Path(landscape.rasters).name,
        "units": landscape.units.name,
        "boundary": landscape.boundary.name,
        "id": landscape.id,
        "domain": landscape.domain,
    }
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    lines = ["[frame]", *lines, "[years]", f"design = {list(YEARS)}"]
    (folder / "frame.toml").write_text("\n".join(lines) + "\n")
    return landscape


def run_ours(folder: Path) -> Run:
    """Run the command into a new folder, watching the memory of each of its processes."""
    out = folder / "run"
    shutil.rmtree(out, ignore_errors=True)
    return Run(*run_command(["frame", folder / "frame.toml", "--out", out, "--workers", 1]), out)


def decode(paths: list[str], **gdal_settings: int) -> None:
    """Read every pixel once, a row of blocks at a time, and do nothing with it."""
    for path in paths:
        with rasterio.Env(**gdal_settings), rasterio.open(path) as raster:
            height, width = raster.shape
            step = raster.block_shapes[0][0]
            for top in range(0, height, step):
                raster.read(1, window=Window(0, top, width, min(step, height - top)))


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


def timed(work: Callable[[], float | None]) -> tuple[float, float | None]:
    """Return the seconds that `work` takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def paths_of(landscape: geo.Landscape) -> list[str]:
    """Return the raster of each year."""
    return [landscape.rasters.replace("{year}", str(year)) for year in landscape.years]


def beside_decoding(folder: Path, landscape: geo.Landscape, repeats: int) -> Run:
    """Time our command and decoding in turn, as a machine's speed drifts; return our median run."""
    ways = {
        "decoding alone": partial(decode, paths_of(landscape)),
        "decoding with a small cache": partial(decode, paths_of(landscape), GDAL_CACHEMAX=2**20),
    }
    runs, seconds = [], {name: list[float]() for name in ways}
    for _ in range(repeats):
        runs.append(run_ours(folder))
        for name, way in ways.items():
            seconds[name].append(timed(way)[0])
    ours = sorted(runs, key=lambda run: run.seconds)[repeats // 2]
    print(f"areaframe frame: {ours.seconds:.1f} s, largest process {ours.peak_bytes / 1e9:.2f} GB")
    print("  each run:", ", ".join(f"{run.seconds:.1f}" for run in runs))
    for name, times in seconds.items():
        median = sorted(times)[repeats // 2]
        print(f"{name}: {median:.1f} s; we take {ours.seconds / median:.2f}× as long")
        print("  each run:", ", ".join(f"{each:.1f}" for each in times))
    return ours


def compare(landscape: geo.Landscape, ours: Run, exact_share: float, stats_share: float) -> None:
    """Time the peers, and print one line for each."""
    paths = paths_of(landscape)
    frame = geopandas.read_parquet(ours.out / "frame.parquet")
    print(f"{len(frame):,} units, {len(paths)} years")
    peers: dict[str, tuple[float, Callable[..., float]]] = {
        f"exactextract, {strategy}": (exact_share, partial(corn_by_exactextract, strategy=strategy))
        for strategy in STRATEGIES
    }
    peers["rasterstats"] = stats_share, corn_by_rasterstats
    rows = {}
    for name, (share, count_corn) in peers.items():
        units = compact_share(frame, share)
        seconds, corn = timed(partial(count_corn, paths, units[["geometry"]]))
        our_corn = units[[f"corn_{year}" for year in landscape.years]].sum().sum() / PIXEL_ACRES
        scaled = seconds * len(frame) / len(units)
        rows[name] = {
            "share run": f"{len(units) / len(frame):.1%}",
            "seconds": f"{seconds:.1f}",
            "scaled": f"{scaled:.0f}",
            "÷ ours": f"{scaled / ours.seconds:.1f}×",
            "corn ÷ ours": f"{corn / our_corn:.5f}",
        }
    print(pd.DataFrame(rows).T.to_string())
    best = min((name for name in rows if "exact" in name), key=lambda n: float(rows[n]["scaled"]))
    print(f"The best strategy is that of {best}.")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--sections", type=int, default=80_000)
    parser.add_argument("--exactextract-share", type=float, default=0.1)
    parser.add_argument("--rasterstats-share", type=float, default=0.01)
    parser.add_argument("--repeats", type=int, default=5, help="of ours and of decoding")
    parser.add_argument("--tenfold", action="store_true", help="also run ten such states")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory(prefix="areaframe-benchmark-") as scratch:
        warm_up, base, large = (Path(scratch, name) for name in ("warm_up", "base", "large"))
        prepare(warm_up, sections=24, states=1)
        run_ours(warm_up)  # The kernels are compiled once on each machine, not once a run.
        landscape = prepare(base, options.sections, states=1)
        ours = beside_decoding(base, landscape, options.repeats)
        compare(landscape, ours, options.exactextract_share, options.rasterstats_share)
        if options.tenfold:
            prepare(large, 10 * options.sections, states=10)
            tenfold = run_ours(large)
            print(
                f"ten times the size: {tenfold.seconds:.1f} s, "
                f"{tenfold.seconds / ours.seconds:.1f}× as long, "
                f"largest process {tenfold.peak_bytes / 1e9:.2f} GB"
            )


if __name__ == "__main__":
    main()

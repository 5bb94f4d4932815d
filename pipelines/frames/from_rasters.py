"""A frame that is tabulated from rasters, tile by tile."""

import contextlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import geo
from pipelines.config import Config
from pipelines.config.schema import FrameSection
from pipelines.engine.folder import write_json
from pipelines.engine.store import folder_step, opened_by, reading
from pipelines.frames.kernels import shared_kernels
from pipelines.frames.layouts import distinct_sources, plan_layouts, shared_tiles, sizes_in
from pipelines.frames.legends import groups_of, legend_of
from pipelines.frames.maps import RasterMaps
from pipelines.frames.needs import Needs
from pipelines.frames.part import NOTES, PART, Part, write_part
from pipelines.messages.errors import InputError
from stratify.workflow import MapsByRole, Step, stream

if TYPE_CHECKING:
    import pandas as pd

    from pipelines.engine.job import Job


class RasterSource:
    """Checked rasters and polygons, and the steps that make each domain's frame from them."""

    located = True

    def __init__(self, config: Config, needs: Needs) -> None:
        frame = config.frame
        years = config.years
        self.config = config
        self.legend = legend_of(config)
        self.groups = groups_of(config, self.legend)
        self.yearly = tuple(sorted(self.groups))
        built_in = {
            frame.area_unit,
            "x",
            "y",
            *(f"{name}_{year}" for name in self.groups for year in years.design),
        }
        if not self.groups and config.targeted:
            raise InputError(
                "This map has no built-in groups. Add [variables], such as corn = [7]."
            )
        others = {name: key for name, key in needs.variables.items() if name not in self.groups}
        kept = {
            name: key for name, key in (others | needs.attributes).items() if name not in built_in
        }
        if kept and frame.units is None:
            name, key = next(iter(kept.items()))
            raise InputError(
                f"{key} names {name!r}, but a grid has only {frame.area_unit} and columns such as "
                f"cultivated_{years.design[0]}. Name one of those, or give frame.units."
            )
        self.plain: tuple[str, ...] = (frame.area_unit, *kept)
        all_years = sorted(years.design + years.holdout)
        self.rasters = _find(config, all_years, self.legend)
        self.layouts = plan_layouts(frame, tuple(kept), self.rasters, years.design)
        smallest = next(iter(self.layouts.values()))
        self.source = smallest.source
        self.units = {
            name: max(self.layouts[size].domains[name].units for size in sizes_in(frame, name))
            for name in smallest.domains
        }
        self.all_domains = tuple(self.units)
        self.has_ids = bool(frame.id or not frame.units)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that the frame depends on."""
        legend = self.config.frame.legend
        return (
            *self.source.files,
            *_files(self.rasters),
            *([legend] if isinstance(legend, Path) else []),
        )

    def has(self, variable: str) -> bool:
        """Tell whether the frame will hold a variable."""
        return variable in self.groups or variable in self.plain

    def require(self, variables: list[str]) -> None:
        """Do nothing: every crop group is tabulated, and the files were checked on opening."""

    def carry_years(self, variables: Sequence[str], years: Sequence[int]) -> None:
        """Tabulate other years too, as far as they have rasters."""
        for year in years:
            with contextlib.suppress(
                geo.GeoError
            ):  # The model of the map's error says what it lacks.
                map_years = sorted({year, *(raster.year for raster in self.rasters)})
                self.rasters = _find(self.config, map_years, self.legend)

    def steps(self, job: "Job", frame: FrameSection | None = None) -> dict[str, Step[Part]]:
        """Return the step that writes each domain's part, at its size in `frame` or the config."""
        frame = frame or self.config.frame
        return {name: self._steps_of(name, job)[frame.grid_in(name)] for name in self.units}

    def maps(self) -> MapsByRole:
        """Return what reads the design years, and the hold-out years, at points."""
        years = self.config.years
        return MapsByRole(self._maps_in(years.design), self._maps_in(years.holdout))

    def _maps_in(self, years: Sequence[int]) -> RasterMaps | None:
        rasters = tuple(raster for raster in self.rasters if raster.year in years)
        return RasterMaps(rasters, self.groups) if rasters else None

    def _steps_of(self, name: str, job: "Job") -> dict[str | None, Step[Part]]:
        """Return a domain's frame at each of its sizes, all from one reading of the rasters."""
        config = self.config
        layouts = {size: self.layouts[size] for size in sizes_in(config.frame, name)}
        units = tuple(
            reading(
                job.digests(layout.source.files),
                folder_step("units", name, _write_units, layout.source, layout.domains[name]),
            ).result
            for layout in layouts.values()
        )
        coverage = config.frame.coverage
        domains = [layout.domains[name] for layout in layouts.values()]
        tiles = tuple(
            reading(
                job.digests(_files(tile.rasters)),
                folder_step("tiles", name, _tabulate, units, tile, coverage),
            ).result
            for tile in shared_tiles(domains, self.rasters)
        )
        frames = {}
        for number, size in enumerate(layouts):
            frame = folder_step(
                "frame", name, _assemble, name, units[number], tiles, number,
                self.groups, config.years.design, self.rasters, config.frame.audit, coverage,
            )  # fmt: skip
            frames[size] = opened_by(Part, frame)
        return frames


def tabulate_year(
    config: Config, year: int, keep: tuple[str, ...]
) -> "tuple[pd.DataFrame, list[Path]]":
    """Count one year on a config's units, in this process. Returns the files that were read too."""
    import pandas as pd

    frame = config.frame
    legend = legend_of(config)
    rasters = _find(config, [year], legend)
    sources = distinct_sources(frame, keep)
    tables = []
    for source in sources:
        with shared_kernels():
            dataset = geo.build_frame(
                str(frame.rasters),
                source,
                [year],
                (),
                groups_of(config, legend),
                frame.coverage,
                frame.band_years,
                legend=legend,
                band=frame.band,
            )
        tables.append(geo.frame_table(dataset))
    return pd.concat(tables, ignore_index=True), [*sources[0].files, *_files(rasters)]


def maps_of(config: Config, years: Sequence[int]) -> RasterMaps:
    """Return what reads some years of a config's rasters at points."""
    legend = legend_of(config)
    return RasterMaps(_find(config, years, legend), groups_of(config, legend))


def _find(config: Config, years: Sequence[int], legend: geo.Legend) -> tuple[geo.Raster, ...]:
    frame = config.frame
    return geo.find_rasters(str(frame.rasters), years, frame.band_years, legend, frame.band)


def _files(rasters: tuple[geo.Raster, ...]) -> tuple[Path, ...]:
    return tuple(sorted({file for raster in rasters for file in raster.files}))


def _write_units(folder: Path, source: geo.UnitSource, domain: geo.Domain) -> None:
    geo.write_units(source, domain, folder)


def _tabulate(folder: Path, units: tuple[Path, ...], tile: geo.Tile, coverage: str) -> None:
    """Count a tile for each set of units, into folders that are numbered as the sets are."""
    pixels: dict[Any, Any] | None = {} if len(units) > 1 else None
    rule: Literal["exact", "centre"] = "exact" if coverage == "exact" else "centre"
    with shared_kernels():
        for number, of_size in enumerate(units):
            geo.tabulate_tile(of_size, tile, folder / str(number), rule, pixels)


def _assemble(
    folder: Path,
    domain: str,
    units: Path,
    tiles: tuple[Path, ...],
    number: int,
    groups: Mapping[str, tuple[int, ...]],
    design_years: tuple[int, ...],
    rasters: tuple[geo.Raster, ...],
    audited: int,
    coverage: str,
) -> None:
    import pyarrow as pa
    import shapely

    from geo.store import StoredUnits

    dataset = geo.assemble_frame(
        units, [tile / str(number) for tile in tiles], groups, design_years, rasters
    )
    table = geo.frame_table(dataset)
    notes = list(dataset.attrs["notes"])
    if not len(table):
        raise InputError("No unit holds a pixel of the design years. Check the rasters' extent.")
    audit = None
    if audited:
        audit = geo.audit_frame(
            table, rasters, stream(0, domain, "audit"), audited, groups, coverage
        )
        if not audit["agrees"]:
            notes.append("A recount of some units with rasterstats disagrees with the frame.")
    column = {"encoding": "WKB", "geometry_types": [], "crs": table.crs.to_json_dict()}
    described = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
    # Looking for missing values is slow, and only the kept columns can have any.
    columns = {
        name: pa.array(values, from_pandas=name in dataset.attrs["kept"])
        for name, values in table.items()
        if name != "geometry"
    }
    if "cell_side" in dataset.attrs:  # Some cells were cut.
        columns["geometry"] = pa.array(shapely.to_wkb(table.geometry.to_numpy()), pa.binary())
    else:
        columns["geometry"] = StoredUnits(units).binaries(columns["unit_id"]).cast(pa.binary())
    stored = pa.table(columns, metadata={"geo": json.dumps(described)})
    facts = {key: dataset.attrs[key] for key in ("crs", "cell_side") if key in dataset.attrs}
    write_part(stored, folder / PART, located=True, **facts)
    about = {"units": len(table), "notes": notes, "routine_notes": dataset.attrs["unit_notes"]}
    write_json(about | {"audit": audit}, folder / NOTES)

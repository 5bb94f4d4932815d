"""A frame that the user already has as a table."""

import re
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from pipelines.config import Config
from pipelines.config.schema import FrameSection, TableFile
from pipelines.engine.folder import write_json
from pipelines.engine.provenance import files_under
from pipelines.engine.store import folder_step, opened_by, reading
from pipelines.frames.needs import Needs
from pipelines.frames.part import NOTES, PART, Part, write_part
from pipelines.messages.errors import InputError
from pipelines.tables import Table, open_table, plain_name, widen
from stratify.core import suggest
from stratify.workflow import MapsByRole, Step, yearly_variables

if TYPE_CHECKING:
    from pipelines.engine.job import Job

BATCH_ROWS = 800_000
"""A task reads domains together up to about this many rows, so none holds a national frame."""
NO_IDS = "frame.id is not set, so a unit's id is its place among the table's rows, from 1."
YEAR_HEADER = r"(^|_)(year|yr)$"
BASELINE = ("cultivated", "developed")


def open_as(path: Path, settings: TableFile) -> Table:
    """Open a table with a config section's settings."""
    return open_table(
        path, encoding=settings.encoding, decimal=settings.decimal, sheet=settings.sheet
    )


@dataclass(frozen=True)
class Columns:
    """The columns to carry into the frame, by how they are read."""

    numbers: tuple[str, ...]
    flags: tuple[str, ...]
    labels: tuple[str, ...]


class TableSource:
    """A checked table, and the steps that split it into each domain's frame."""

    def __init__(self, config: Config, needs: Needs) -> None:
        self.settings = frame = config.frame
        self.needs = needs
        self.years = config.years
        assert frame.table is not None
        self.table = table = open_frame_table(frame)
        self.files = tuple(files_under(frame.table))
        with ThreadPoolExecutor(1) as pool:
            labelled = pool.submit(_domains, table, frame)
            ids_of(table, frame)
        counts = Counter((domains := labelled.result()).tolist())
        for name in frame.domains or ():
            if name not in counts:
                raise InputError(
                    f"frame.domains lists {name!r}, which is not in column {frame.domain!r} of "
                    f"{table.path}. {suggest(name, sorted(counts))}"
                )
        self.units = {name: counts[name] for name in sorted(frame.domains or counts)}
        self.all_domains: tuple[str, ...] = tuple(counts)
        self.has_ids = bool(_id_column(table, frame))
        # A unit may cost nothing to reach, if its area costs something.
        self.cost = None if config.design.area_cost else config.design.cost_column
        self.rows = table.rows(np.isin(domains, frame.domains)) if frame.domains else table
        self.located = frame.coordinates is not None
        self.facts = _location_facts(self.rows, frame)
        fixed = (frame.id, frame.domain, frame.year, frame.area_unit, *(frame.coordinates or ()))
        self.not_yearly = {plain_name(name) for name in (*fixed, *needs.attributes) if name}
        stems = yearly_variables(map(plain_name, table.columns), self.years.design)
        self.yearly = tuple(stem for stem in stems if stem not in self.not_yearly)
        self.plain = tuple(name for name in table.columns if not re.search(r"[_ ]\d{4}$", name))
        dated = [name for name in table.columns if re.search(YEAR_HEADER, plain_name(name))]
        if dated and self.years.design and not stems and frame.year is None:
            raise InputError(
                f"{table.path} has no columns by year, but has {dated[0]!r}. With a row for each "
                "unit and year, name that in frame.year; otherwise remove years.design."
            )

    def ids(self) -> dict[str, None]:
        """Return the ids of every domain's units, in the table's order."""
        return dict.fromkeys(ids_of(self.table, self.settings))

    def ids_by_domain(self) -> dict[str, np.ndarray]:
        """Return the ids of each domain's units, also for the domains that are left out."""
        ids = ids_of(self.table, self.settings)
        domains = _domains(self.table, self.settings)
        return {name: ids[domains == name] for name in sorted(self.all_domains)}

    def has(self, variable: str) -> bool:
        """Tell whether the table holds a variable, in any year or without one."""
        pattern = re.escape(plain_name(variable)) + r"(_\d{4})?"
        return any(re.fullmatch(pattern, plain_name(name)) for name in self.table.columns)

    def require(self, variables: list[str]) -> None:
        """Check every column that the design reads, and choose the others to carry along."""
        needs = self.needs
        area = str(self.settings.area_unit)
        numbers = [area] if self.table.find(area) else []
        named = list(dict.fromkeys([*variables, *needs.variables]))
        numbers += [column for name in named for column in self._columns_of(name)]
        numbers = list(dict.fromkeys([*numbers, *needs.numbers]))
        labels = [name for name in needs.labels if name not in (*numbers, *needs.flags)]
        reserved = ["unit_id", "domain", "geometry"]
        if self.located:
            reserved += ["x", "y"]
        for name in (*numbers, *needs.flags, *labels):
            if name in reserved:
                raise InputError(f"The frame has a {name!r} of its own. Rename that column.")
        self.columns = Columns(tuple(numbers), tuple(needs.flags), tuple(labels))
        _check_columns(self.rows, self.columns)
        if self.cost and not (costs := self.rows.numbers(self.cost)).all():
            place = self.rows.place(int(np.argmin(costs)), self.cost)
            raise InputError(f"{place}: the cost is 0. Give a cost above 0.")
        others = [
            name for name in self.yearly if name in BASELINE or name not in map(plain_name, named)
        ]
        carried = {*numbers, *self._usable(others, numbers)}
        ordered = tuple(sorted(carried, key=lambda name: (name != area, name)))
        self.columns = replace(self.columns, numbers=ordered)
        self.yearly = yearly_variables(ordered, self.years.design)
        self.plain = tuple(name for name in ordered if not re.search(r"_\d{4}$", name))
        notes = [
            f"The columns of {name} do not all hold amounts, so they do not help the forecast."
            for name in others
            if name not in self.yearly
        ]
        if not self.has_ids:
            notes.append(NO_IDS)
        self.notes = (*notes, *self.table.notes)

    def carry_years(self, variables: Sequence[str], years: Sequence[int]) -> None:
        """Carry other years of some variables into the frame, as far as the table has them."""
        names = [f"{name}_{year}" for name in variables for year in years]
        more = Columns(tuple(filter(self.table.find, names)), (), ())
        _check_columns(self.rows, more)
        self.columns = replace(self.columns, numbers=self.columns.numbers + more.numbers)

    def _usable(self, others: list[str], checked: list[str]) -> list[str]:
        """Return the columns of `others`, and of the baseline, that hold amounts."""
        years = sorted(self.years.design + self.years.holdout)
        optional = [f"{name}_{year}" for name in others for year in years]
        optional += [name for name in BASELINE if name not in self.yearly]
        # The baseline rests on these, so a bad cell in them must not quietly change it.
        has_baseline = self.settings.area_unit in checked and "cultivated" in self.yearly
        vital = [f"cultivated_{year}" for year in self.years.design] if has_baseline else []
        _check_columns(self.rows, Columns(tuple(n for n in vital if n not in checked), (), ()))
        sure = {*checked, *vital}
        return [name for name in optional if name in sure or self._holds_amounts(name)]

    def steps(self, job: "Job") -> dict[str, Step[Part]]:
        """Return the step that writes each domain's part."""
        batches: list[list[str]] = [[]]
        for name, units in self.units.items():
            if batches[-1] and sum(self.units[other] for other in batches[-1]) + units > BATCH_ROWS:
                batches.append([])
            batches[-1].append(name)
        steps = {}
        for batch in batches:
            split = folder_step(
                "table",
                None,
                _split,
                self.settings,
                tuple(batch),
                self.columns,
                self.facts,
                self.notes,
            )
            parts = reading(job.digests(self.files), split).result
            for index, name in enumerate(batch):
                steps[name] = opened_by(Part, folder_step("frame", name, _take, parts, index))
        return steps

    def maps(self) -> MapsByRole:
        """Return no maps, since a table has none."""
        return MapsByRole()

    def _columns_of(self, variable: str) -> list[str]:
        table = self.table
        design = self.years.design
        by_year = [f"{variable}_{year}" for year in sorted(design + self.years.holdout)]
        has_years = any(map(table.find, by_year)) and plain_name(variable) not in self.not_yearly
        if not has_years and (table.find(variable) or not self.has(variable)):
            return [variable]
        if not design:
            raise InputError(
                f"{table.path} has {variable} by year. List the years in years.design."
            )
        for column in by_year:
            if not table.find(column):
                raise InputError(
                    f"{table.path} has no column {column!r}. Add it, or leave the year "
                    f"{column[-4:]} out."
                )
        return by_year

    def _holds_amounts(self, name: str) -> bool:
        # All rows count, so that the choice of domains changes no domain's design.
        try:
            self.table.numbers(name)
        except InputError:
            return False
        return True


def _id_column(table: Table, frame: FrameSection) -> str | None:
    return frame.id or table.find("unit_id") or table.find("id")


def open_frame_table(frame: FrameSection) -> Table:
    """Open a config's table of units, with one row for each."""
    assert frame.table is not None
    table = open_as(frame.table, frame)
    if frame.year is None:
        return table
    if (id_column := _id_column(table, frame)) is None:
        raise InputError("frame.year makes the table long, so frame.id must name its id column.")
    return widen(table, id_column, frame.year)


def ids_of(table: Table, frame: FrameSection) -> np.ndarray:
    """Return the ids; without an id column, the units are numbered from 1."""
    if (column := _id_column(table, frame)) is None:
        return np.arange(1, len(table) + 1).astype(str).astype(object)
    try:
        return table.ids(column)
    except InputError as error:
        if frame.year is None and table.find("year"):
            raise InputError(
                f'{error} With a row for each year, set frame.year = "year".'
            ) from None
        raise


def _domains(table: Table, frame: FrameSection) -> np.ndarray:
    return table.text(frame.domain) if frame.domain else np.full(len(table), "all", dtype=object)


def _coordinates(table: Table, frame: FrameSection) -> dict[str, np.ndarray]:
    names = zip("xy", frame.coordinates or (), strict=False)
    return {axis: table.numbers(name, allow_negative=True) for axis, name in names}


def _location_facts(table: Table, frame: FrameSection) -> dict[str, Any]:
    places = _coordinates(table, frame)
    if frame.crs is None:
        return {"located": bool(places)}
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        degrees = CRS(frame.crs).is_geographic
    except CRSError:
        raise InputError(f'frame.crs is {frame.crs!r}. Give a CRS, such as "EPSG:5070".') from None
    if degrees and (wrong := (np.abs(places["x"]) > 360) | (np.abs(places["y"]) > 90)).any():
        raise InputError(
            f"{table.place(int(np.argmax(wrong)))}: the coordinates are not degrees, as frame.crs "
            "says. List the longitude first, or correct frame.crs."
        )
    if not degrees and (np.abs(places["x"]) <= 180).all() and (np.abs(places["y"]) <= 90).all():
        raise InputError(
            f"{table.path}: the coordinates look like degrees, but frame.crs is {frame.crs!r}. For "
            'longitude and latitude, set it to "EPSG:4326".'
        )
    _check_on_earth(table, np.column_stack([places["x"], places["y"]]), frame.crs)
    return {"located": True, "crs": frame.crs, "degrees": degrees}


def _check_on_earth(table: Table, places: np.ndarray, crs: str) -> None:
    """Refuse, before any design is made, a unit that would get no longitude and latitude."""
    from geo.crs import DEGREES, canonical, move_points

    if canonical(crs) is None:
        raise InputError(f"frame.crs is {crs!r}, which has no place on the Earth. Leave it out.")
    if (is_lost := ~np.isfinite(move_points(places, crs, DEGREES)).all(axis=1)).any():
        raise InputError(
            f"{table.place(int(np.argmax(is_lost)))}: the coordinates have no place on the Earth "
            f"in {crs!r}. Correct them, or frame.crs."
        )


def _readers(table: Table, columns: Columns) -> dict[str, Callable[[str], np.ndarray]]:
    """Return what reads and checks each column."""
    return {
        **dict.fromkeys(columns.numbers, table.numbers),
        **dict.fromkeys(columns.flags, table.flags),
        **dict.fromkeys(columns.labels, table.text),
    }


def _check_columns(table: Table, columns: Columns) -> None:
    """Raise the error of the first bad column. Only a few are in memory at a time."""
    readers = _readers(table, columns)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: len(readers[name](name)), readers))


def _split(
    folder: Path,
    frame: FrameSection,
    names: tuple[str, ...],
    columns: Columns,
    facts: dict[str, Any],
    notes: tuple[str, ...],
) -> None:
    table = open_frame_table(frame)
    domains = _domains(table, frame)
    wanted = set(names)
    chosen = np.fromiter((name in wanted for name in domains), bool, len(domains))
    rows = table.rows(chosen)
    domains = domains[chosen]
    ids = ids_of(rows, frame) if _id_column(table, frame) else ids_of(table, frame)[chosen]
    values = {"unit_id": ids, "domain": domains}
    values |= _coordinates(rows, frame)
    batch = pa.table(values | {name: read(name) for name, read in _readers(rows, columns).items()})
    for index, name in enumerate(names):
        part = batch.filter(domains == name)
        (folder / str(index)).mkdir()
        write_part(part, folder / str(index) / PART, **facts)
        write_json({"units": len(part), "notes": notes, "audit": None}, folder / str(index) / NOTES)


def _take(folder: Path, batch: Path, index: int) -> None:
    for name in (PART, NOTES):
        try:
            (folder / name).hardlink_to(batch / str(index) / name)
        except OSError:
            shutil.copyfile(batch / str(index) / name, folder / name)

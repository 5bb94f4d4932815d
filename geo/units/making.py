"""Making one domain's units: polygons that hold each piece of its land exactly once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geo.arrays import Bools, Shapes
from geo.crs import ACRE, area_text
from geo.errors import GeoError, some
from geo.store import save_units
from geo.units.domains import Domain
from geo.units.features import Features, boundary_features, unit_features
from geo.units.grid import cell_ids, cell_shapes, cells_over
from geo.units.partition import cover_depths, depths_of, merge_slivers, remove_overlaps
from geo.units.polygons import clip, is_solid, single_parts, solid_parts, unite_groups
from geo.units.source import UnitSource

_SLIVER_SHARE = 0.1
_NEARLY_WHOLE = 0.99
_NOTABLE = 1.0  # square metres of land that are worth a note
_LOST_SHARE = 1e-6  # of the land, which rounding can explain
_TIE = 0.37  # square metres; no round number, so that tidy coordinates never land on it


class _Notes(list[str]):
    """The account of what was done to a domain's land, in the frame's unit of area."""

    def __init__(self, notes: Iterable[str], source: UnitSource) -> None:
        super().__init__(notes)
        self.source = source

    def area(self, square_metres: float, digits: int = 1) -> str:
        return area_text(square_metres, self.source.area_unit, digits)

    def check(self, shapes: Shapes, land: float) -> None:
        """Refuse units that do not add up to the land that they were made from."""
        if abs((total_area := shapely.area(shapes).sum()) - land) > _NOTABLE + _LOST_SHARE * land:
            raise GeoError(
                f"The units made from {self.source.units or self.source.boundary} hold "
                f"{self.area(total_area)}, but the land is {self.area(land)}. Repair it in a GIS."
            )


@dataclass(frozen=True)
class _Units:
    """Units in the making. `is_piece` marks those that clipping or filling has cut."""

    rows: pd.DataFrame
    shapes: Shapes
    is_piece: Bools

    def where(self, chosen: np.ndarray) -> "_Units":
        return _Units(self.rows.iloc[chosen], self.shapes[chosen], self.is_piece[chosen])

    def __add__(self, other: "_Units") -> "_Units":
        return _Units(
            pd.concat((self.rows, other.rows), ignore_index=True),
            np.concatenate((self.shapes, other.shapes)),
            np.concatenate((self.is_piece, other.is_piece)),
        )


def write_units(source: UnitSource, domain: Domain, folder: Path) -> None:
    """Make a domain's units, and store them in `folder` with notes on what was changed."""
    notes = _Notes(domain.notes, source)
    features = unit_features(source)
    boundary = boundary_features(source)
    if boundary:
        units = _inside_boundary(source, domain, features, boundary, notes)
    elif features:
        units = _of_domain(domain, features, notes)
        units = _without_slivers(units, (source.min_acres or 0) * ACRE, notes, only_pieces=False)
    else:
        cells = cells_over(np.array(domain.footprints), source.cell_side)
        rows = pd.DataFrame({"unit_id": cell_ids(cells)})
        units = _Units(rows, cell_shapes(cells, source.cell_side), np.zeros(len(cells), bool))
    if not len(units.shapes):
        raise GeoError(
            f"{source.boundary or source.units} leaves no land for domain {domain.name!r}. "
            "It must hold polygons, and other domains must not cover them."
        )
    groups, _ = pd.factorize(units.rows["unit_id"], sort=True)
    first, shapes = unite_groups(units.shapes, groups)
    rows = units.rows.iloc[first][["unit_id", *source.keep]]
    save_units(folder, rows, shapes, domain, source, notes)


def _of_domain(domain: Domain, features: Features, notes: _Notes) -> _Units:
    """Return the units that the file's own domain column gives to the domain."""
    units = _read(features, domain, notes)
    in_domain = (units.rows["domain"] == domain.name).to_numpy()
    shared = units.rows["unit_id"].duplicated(keep=False).to_numpy()
    by_domain = units.rows[shared].assign(area=shapely.area(units.shapes[shared]))
    largest = by_domain.groupby("unit_id")["area"].idxmax()
    lesser = shared & ~units.rows.index.isin(largest)
    trimmed, covered = _without_overlaps(units, in_domain, notes)
    notes.check(trimmed.shapes, shapely.area(covered).sum())
    units = _renamed(trimmed, lesser & in_domain, domain, notes).where(in_domain)
    return units.where(is_solid(units.shapes))


def _inside_boundary(
    source: UnitSource,
    domain: Domain,
    features: Features | None,
    boundary: Features,
    notes: _Notes,
) -> _Units:
    """Return the file's units cut to the domain's region, and grid cells for the rest of it."""
    regions = _regions(boundary, domain, notes)
    region = regions.pop(domain.name)
    suffix = f"@{domain.name}" if source.domain else ""
    usual_area = source.cell_side**2
    if features:
        sections, gaps = _clipped(_read(features, domain, notes), region, regions, domain, notes)
        cells = _cells_in(gaps, source.cell_side, suffix)
        # An earlier frame, used as the units, already has ids like these.
        taken = set(sections.rows["unit_id"].tolist())
        while any(clashes := [name in taken for name in cells.rows["unit_id"].tolist()]):
            cells.rows.loc[clashes, "unit_id"] += "+"
        if not len(sections.shapes):
            notes.append(f"{features.layer.file.name} has no unit here, so grid cells are used.")
        elif gaps.area > _NOTABLE:
            notes.append(
                f"No unit of {features.layer.file.name} covers {notes.area(gaps.area)} "
                f"({gaps.area / region.area:.1%} of the land); grid cells fill them."
            )
        if not sections.is_piece.all():
            uncut_areas = shapely.area(sections.shapes[~sections.is_piece])
            usual_area = min(usual_area, float(np.median(uncut_areas)))
        units = sections + cells
    else:
        units = _cells_in(region, source.cell_side, suffix)
    notes.check(units.shapes, region.area)
    if source.min_acres is None:
        return _without_slivers(units, _SLIVER_SHARE * usual_area, notes, only_pieces=True)
    return _without_slivers(units, source.min_acres * ACRE, notes, only_pieces=False)


def _read(features: Features, domain: Domain, notes: _Notes) -> _Units:
    assert domain.units_reach is not None
    rows, shapes, remarks = features.read(domain.units_reach, domain.crs, domain.unit_rows)
    notes += remarks
    return _Units(rows, shapes, np.zeros(len(shapes), bool))


def _regions(boundary: Features, domain: Domain, notes: _Notes) -> dict[str, shapely.Geometry]:
    """Return the land of the domain and of its neighbours, without overlaps."""
    assert domain.boundary_reach is not None
    rows, shapes, _ = boundary.read(domain.boundary_reach, domain.crs, domain.boundary_rows)
    groups, names = pd.factorize(rows["domain"], sort=True)
    _, drawn = unite_groups(shapes, groups)
    regions = remove_overlaps(drawn, np.arange(len(drawn)))
    position = names.get_loc(domain.name)
    if (lost := drawn[position].area - regions[position].area) > _NOTABLE:
        notes.append(
            f"Domains overlap in {boundary.layer.file.name}: {notes.area(lost, 2)} of this one "
            "are counted only in a smaller domain."
        )
    return dict(zip(names, regions, strict=True))


def _clipped(
    units: _Units,
    region: shapely.Geometry,
    neighbours: dict[str, shapely.Geometry],
    domain: Domain,
    notes: _Notes,
) -> tuple[_Units, shapely.Geometry]:
    """Return the units' parts in the region, and the rest of the region."""
    pieces = clip(units.shapes, region)
    inside = is_solid(pieces)
    strays = units.where(~inside)
    strays = strays.where(shapely.intersects(region, shapely.envelope(strays.shapes)))
    for neighbour in neighbours.values():
        strays = strays.where(~is_solid(clip(strays.shapes, neighbour)))
    if len(strays.shapes):
        notes.append(
            f"Units just outside the boundary were left out: {some(strays.rows['unit_id'])}."
        )
    units = units.where(inside)
    pieces = pieces[inside]
    areas = shapely.area(pieces)
    whole_areas = shapely.area(units.shapes)
    is_cut = areas < whole_areas
    lesser = np.zeros_like(is_cut)
    for name, neighbour in neighbours.items():
        rival = shapely.area(clip(units.shapes[is_cut], neighbour))
        # Of two equal parts, that in the first domain by name keeps the id.
        handicap = -_TIE if name < domain.name else _TIE
        lesser[is_cut] |= (rival > 0) & (rival > areas[is_cut] + handicap)
    units, covered = _without_overlaps(units, np.ones_like(is_cut), notes)
    pieces[units.is_piece] = clip(units.shapes[units.is_piece], region)
    units = _Units(units.rows, pieces, is_piece=shapely.area(pieces) < _NEARLY_WHOLE * whole_areas)
    units = _renamed(units, lesser, domain, notes).where(is_solid(pieces))
    return units, region.difference(shapely.union_all(covered))


def _without_overlaps(units: _Units, in_domain: Bools, notes: _Notes) -> tuple[_Units, Shapes]:
    """Return the units with overlaps removed, and polygons of all the land that they cover."""
    if not len(units.shapes):
        return units, units.shapes
    faces, depths = cover_depths(units.shapes)
    if not (depths > 1).any():
        return units, faces[depths > 0]
    parts, owners = single_parts(units.shapes)
    suspects = np.unique(owners[shapely.STRtree(parts).query(faces[depths > 1])[1]])
    shapes = remove_overlaps(units.shapes, suspects)
    lost = shapely.area(units.shapes) - shapely.area(shapes)
    ids = units.rows["unit_id"]
    if lost[in_domain].sum() > _NOTABLE:
        shared = faces[depths > 1]
        is_own = depths_of(shared, units.shapes[in_domain]) > 0
        worst_first = np.argsort(-lost.round(), kind="stable")
        losers = ids.iloc[worst_first[(in_domain & (lost > 0))[worst_first]]]
        notes.append(
            f"Units overlap on {notes.area(shapely.area(shared[is_own]).sum(), 2)}, which are "
            f"counted once. These gave way to a smaller unit: {some(losers)}."
        )
    if (gone := in_domain & ~is_solid(shapes)).any():
        notes.append(f"Units that others cover completely were left out: {some(ids[gone])}.")
    return _Units(units.rows, shapes, is_piece=lost > 0), faces[depths > 0]


def _renamed(units: _Units, lesser: Bools, domain: Domain, notes: _Notes) -> _Units:
    """Add the domain to the ids of pieces whose larger part, in another domain, keeps the id."""
    if not lesser.any():
        return units
    ids = units.rows["unit_id"]
    notes.append(
        "Units that lie mainly in another domain were cut at the line, and their pieces here end "
        f"in @{domain.name}: {some(ids[lesser])}."
    )
    return replace(units, rows=units.rows.assign(unit_id=ids.mask(lesser, ids + f"@{domain.name}")))


def _cells_in(land: shapely.Geometry, side: float, suffix: str) -> _Units:
    """Cut land along the grid. Each part of a cell is a row, as each may prove to be a sliver."""
    patches, _ = solid_parts(np.array([land]))
    cells = cells_over(shapely.bounds(patches), side)
    parts, cell = solid_parts(clip(cell_shapes(cells, side), shapely.MultiPolygon(list(patches))))
    rows = pd.DataFrame({"unit_id": pd.array(cell_ids(cells[cell], suffix), dtype="str")})
    return _Units(rows, parts, np.ones(len(parts), bool))


def _without_slivers(units: _Units, least: float, notes: _Notes, only_pieces: bool) -> _Units:
    areas = shapely.area(units.shapes)
    is_sliver = (areas < least) & (units.is_piece | (not only_pieces))
    shapes, merged = merge_slivers(units.shapes, is_sliver)
    ids = units.rows["unit_id"]
    size = f"under {notes.area(least)}"
    if merged.any():
        notes.append(
            f"Slivers {size} were merged into neighbours, {notes.area(areas[merged].sum())} "
            f"in all: {some(ids[merged].unique())}."
        )
    if (alone := is_sliver & ~merged).any():
        notes.append(f"Slivers {size} with no larger neighbour stay: {some(ids[alone].unique())}.")
    notes.check(shapes[~merged], areas.sum())
    return replace(units, shapes=shapes).where(~merged)

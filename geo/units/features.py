"""The rows of a units or boundary file, each with an id and a domain.

BLM's CadNSDI is known by its field FRSTDIVID. Rows with the same FRSTDIVID are joined, but a
FRSTDIVDUP other than 0 makes a separate unit, `<id>-<dup>`. PLSSID gives the state. With a
boundary, rows whose FRSTDIVTYP is neither SN nor FS give way to grid cells.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from geo.arrays import Bools, Bounds, Floats, Shapes, Texts, meeting
from geo.crs import metres_per_unit, move_shapes
from geo.errors import GeoError, some
from geo.meridian import rejoined
from geo.units.layers import Layer, open_layer
from geo.units.polygons import is_solid, repair, unite_groups
from geo.units.source import UnitSource

WHOLE = "all"  # The domain when there is no domain column.

_BENDING_STEP = 2500.0  # metres; longer than a section's side, so shared edges stay identical
_FARTHEST = 1e8  # metres from the origin; no place on Earth is so far, whatever the false easting
_SECTION_ID = "FRSTDIVID"
_TOWNSHIP = "PLSSID"
_DUPLICATE = "FRSTDIVDUP"
_KIND = "FRSTDIVTYP"
_PADDING = " \t\r\n\v\f\0\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"
_STATE = "state"  # Not a column of CadNSDI, but the start of its ids.


@dataclass(frozen=True)
class Features:
    """How to label the rows of a layer.

    Attributes:
        layer: The layer.
        id: The id column; None for the feature number.
        domain: The domain column; None for the one domain.
        keep: Further columns, as (name in the frame, name in the layer).
        join_rows: Whether rows may share an id.
        sections_only: Whether to leave out CadNSDI's rows that are not sections.
    """

    layer: Layer
    id: str | None = None
    domain: str | None = None
    keep: tuple[tuple[str, str], ...] = ()
    join_rows: bool = True
    sections_only: bool = False

    def survey(self) -> tuple[pd.DataFrame, Floats, Floats, list[str]]:
        """Check the whole layer; return usable rows' labels and bounds, all bounds, and notes."""
        table, boxes = self._labelled.read_boxes(self._columns())
        far = np.abs(boxes) > _FARTHEST / metres_per_unit(self.layer.crs)
        if (astray := far.any(axis=1) & (boxes[:, 0] <= boxes[:, 2])).any():
            raise GeoError(
                f"The coordinates in {self.layer.file} do not fit the CRS that it states, in "
                f"features {some(table.index[astray])}. Mend their stray vertices, or assign the "
                "CRS that they are really in."
            )
        present = np.isfinite(boxes).all(axis=1)
        usable = present & self._wanted(table)
        if not usable.any():
            raise GeoError(f"{self.layer.file} holds no polygons to use. Give another file.")
        rows = self._label(table[usable])
        repeated = rows["unit_id"][rows["unit_id"].duplicated()].unique()
        if len(repeated) and not self.join_rows:
            raise GeoError(
                f"{self.layer.file} has duplicate ids in column {self.id!r}: {some(repeated)}. "
                "Choose a column that is unique, or set join_rows if rows with one id are parts "
                "of one unit."
            )
        self._check_spellings(rows["domain"].unique())
        shapeless = {"These features have no shape and were left out": table.index[~present]}
        return rows, boxes[usable], boxes, self._notes(shapeless)

    def read(
        self, bounds: Bounds, crs: str, expected: int | None
    ) -> tuple[pd.DataFrame, Shapes, list[str]]:
        """Read the features that meet `bounds`, which are in the layer's CRS.

        `expected` is how many the survey of the whole layer found there.

        Returns:
            One row for each id and domain, sorted by them; its valid polygon in `crs`; and notes.
        """
        table, shapes = self._labelled.read(self._columns(), bounds, expected)
        if expected is not None:
            readable = meeting(shapely.bounds(shapes), bounds).sum()
            if readable < expected:
                raise GeoError(
                    f"Only {readable:,} of the {expected:,} shapes here could be read from "
                    f"{self.layer.file}. It is damaged, or has changed meanwhile. Export it anew."
                )
        present = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
        wanted = present & self._wanted(table)
        rows = self._label(table[wanted])
        shapes, repaired = self._moved(shapes[wanted], crs)
        solid = is_solid(shapes)
        groups = rows[solid].groupby(["unit_id", "domain"]).ngroup()
        later = groups.duplicated()
        others = table.index[present & ~wanted]
        notes = self._notes(
            {
                "These features are not sections and gave way to grid cells": others,
                "Invalid shapes were repaired": rows["unit_id"][repaired & solid],
                "Rows that enclose no land were left out": rows["unit_id"][~solid],
                "Rows that share an id were joined": rows["unit_id"][solid][later].unique(),
            }
        )
        first, shapes = unite_groups(shapes[solid], groups.to_numpy())
        return rows[solid].iloc[first].reset_index(drop=True), shapes, notes

    def shapes_within(self, boxes: Floats, crs: str, expected: int, reach: Bounds) -> Shapes:
        """Return, in `crs`, the shapes within any of these boxes, which `reach` encloses."""
        shapes = self.layer.read([], reach, expected)[1]
        own_boxes = shapely.box(*shapely.bounds(shapes).T)
        margin = 1 / metres_per_unit(self.layer.crs)
        wider = shapely.box(*(boxes + margin * np.array([-1, -1, 1, 1])).T)
        rows = np.unique(shapely.STRtree(own_boxes).query(wider, "covers")[1])
        moved = self._moved(shapes[rows], crs)[0]
        return moved[~shapely.is_empty(moved)]

    def _moved(self, shapes: Shapes, crs: str) -> tuple[Shapes, Bools]:
        """Return valid polygons in `crs`, and which of them had to be repaired."""
        if self.layer.crs == crs:
            return repair(shapes)
        is_torn, wholes, degrees = rejoined(shapes, self.layer.crs, _BENDING_STEP)
        moved = np.empty_like(shapes)
        repaired = np.zeros(len(shapes), bool)
        valid, repaired[~is_torn] = repair(shapes[~is_torn])
        moved[~is_torn] = move_shapes(valid, self.layer.crs, crs, _BENDING_STEP)
        moved[is_torn] = move_shapes(wholes, degrees, crs, _BENDING_STEP)
        self.check_placed(shapely.get_coordinates(moved))
        return repair(moved)[0], repaired

    def check_placed(self, coordinates: Floats | Bounds) -> None:
        """Raise a GeoError unless these transformed coordinates of the layer are all finite."""
        if not np.isfinite(coordinates).all():
            raise GeoError(
                f"The coordinates in {self.layer.file} do not fit the CRS that it states. "
                "Assign the CRS that they are really in."
            )

    @property
    def _labelled(self) -> Layer:
        return replace(self.layer, labels=tuple(filter(None, [self.id, self.domain])))

    def _check_spellings(self, domains: Iterable[str]) -> None:
        """Refuse domains such as "IA" and "ia." side by side, which would split one in two."""
        seen: dict[str, str] = {}
        for name in sorted(domains):
            plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
            if (other := seen.setdefault(re.sub(r"^0+(?=\d+$)", "", plain), name)) != name:
                raise GeoError(
                    f"{self.layer.file} has both {other!r} and {name!r} in column {self.domain!r}. "
                    "Spell them alike if they are the same, and further apart if they are not."
                )

    def _notes(self, findings: Mapping[str, Collection[object]]) -> list[str]:
        file = self.layer.file.name
        return [
            f"{text} in {file}: {some(names)}." for text, names in findings.items() if len(names)
        ]

    def _cadnsdi_column(self, name: str) -> str | None:
        return self.layer.find(name) if self.layer.find(_SECTION_ID) else None

    def _columns(self) -> list[str]:
        cadnsdi = map(self._cadnsdi_column, (_SECTION_ID, _TOWNSHIP, _DUPLICATE, _KIND))
        names = {self.id, self.domain, *cadnsdi, *(column for _, column in self.keep)}
        return [column for column in self.layer.columns if column in names]

    def _wanted(self, table: pd.DataFrame) -> np.ndarray:
        kind = self._cadnsdi_column(_KIND)
        if kind and self.sections_only:
            return np.isin(_as_text(table[kind]), ["SN", "FS", ""])
        return np.ones(len(table), dtype=bool)

    def _label(self, table: pd.DataFrame) -> pd.DataFrame:
        section_id = self._cadnsdi_column(_SECTION_ID)
        if section_id and _STATE not in table:
            township = self._cadnsdi_column(_TOWNSHIP) or section_id
            table = table.assign(**{_STATE: [text[:2] for text in _as_text(table[township])]})
        ids = self._filled(table, self.id) if self.id else _as_text(table.index.to_series())
        if self.id == section_id and (duplicate := self._cadnsdi_column(_DUPLICATE)):
            marks = _as_text(table[duplicate])
            ids = np.where(np.isin(marks, ["", "0"]), ids, ids + "-" + marks)
        domains = self._filled(table, self.domain) if self.domain else WHOLE
        kept = {name: _as_kept(table[column]) for name, column in self.keep}
        return pd.DataFrame({"unit_id": ids, "domain": domains, **kept}, index=table.index)

    def _filled(self, table: pd.DataFrame, column: str) -> Texts:
        if table[column].dtype.kind == "f" and (table[column].abs() >= 2.0**53).any():
            raise GeoError(
                f"The numbers in column {column!r} of {self.layer.file} have lost digits. "
                "Store it as text."
            )
        texts = _as_text(table[column])
        if (texts == "").any():
            raise GeoError(
                f"{self.layer.file} has no {column!r} in features {some(table.index[texts == ''])}."
                " Fill it in, or remove those rows."
            )
        return texts


def unit_features(source: UnitSource) -> Features | None:
    """Open the source's units file, if it has one."""
    if not source.units:
        return None
    layer = open_layer(source.units, source.layer, "layer", source.encoding)
    section_id = layer.find(_SECTION_ID)

    def column(name: str, setting: str) -> str:
        derived = section_id and name == _STATE and not layer.find(name)
        return name if derived else layer.require(name, setting)

    id_column = column(source.id, "id") if source.id else section_id
    return Features(
        layer,
        id_column,
        domain=column(source.domain, "domain") if source.domain and not source.boundary else None,
        keep=tuple((name, column(name, "the kept columns")) for name in source.keep),
        join_rows=source.join_rows or id_column == section_id,
        sections_only=source.boundary is not None,
    )


def boundary_features(source: UnitSource) -> Features | None:
    """Open the source's boundary file, if it has one. A domain is its own id."""
    if not source.boundary:
        return None
    layer = open_layer(source.boundary, source.boundary_layer, "boundary_layer", source.encoding)
    domain = layer.require(source.domain, "domain") if source.domain else None
    return Features(layer, id=domain, domain=domain)


def _as_text(values: pd.Series) -> Texts:
    """Return values as text: "" if missing, and a whole number without ".0"."""
    texts = values.astype("string")
    if values.dtype.kind == "f":
        is_integer = values % 1 == 0
        texts = texts.mask(is_integer, values.where(is_integer).astype("Int64").astype("string"))
    texts = texts.fillna("").str.strip(_PADDING)
    if "".join(plain := texts.to_numpy(dtype=object)).isascii():
        return plain
    return texts.str.normalize("NFC").str.replace("\u00a0", " ").to_numpy(dtype=object)


def _as_kept(values: pd.Series) -> pd.Series:
    """Return floats or text: both can be missing, so the type is the same in every domain."""
    return values.astype("float64" if values.dtype.kind in "biuf" else "string")

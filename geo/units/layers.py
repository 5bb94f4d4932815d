"""One layer of a polygon file, in any of the accepted formats."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from geo.archives import zip_members, zip_path
from geo.arrays import Bounds, Floats, Shapes, meeting
from geo.crs import canonical
from geo.errors import GeoError, some

CADNSDI_LAYER = "PLSSFirstDivision"

_PARQUET_SUFFIXES = (".parquet", ".geoparquet", ".pq")
_ZIPPED_SUFFIXES = (".shp", ".gpkg", ".gdb", ".geojson")


@dataclass(frozen=True)
class Layer:
    """A layer's header. Its tables are indexed by feature number.

    Attributes:
        file: The file as its user named it.
        path, name: How GDAL finds the layer; `path` is None for GeoParquet.
        crs: The CRS of its shapes.
        columns: Its attribute columns.
        key: The column that a database keeps its feature numbers in, if any.
        flags: Its columns of true and false, whose type would otherwise change with a gap.
    """

    file: Path
    path: str | None
    name: str | None
    crs: str
    columns: tuple[str, ...]
    key: str | None = None
    flags: tuple[str, ...] = ()

    def find(self, column: str) -> str | None:
        """Return the layer's spelling of a column name, or None if it has no such column."""
        spellings = [name for name in self.columns if name.lower() == column.lower()]
        return column if column in spellings else next(iter(spellings), None)

    def require(self, column: str, setting: str) -> str:
        """Return the layer's spelling of the column that `setting` names."""
        if found := self.find(column):
            return found
        raise GeoError(
            f"{self.file} has no column {column!r}. "
            f"Set {setting} to one of its columns: {some(self.columns, 30) or 'it has none'}."
        )

    def read_boxes(self, columns: Sequence[str]) -> tuple[pd.DataFrame, Floats]:
        """Read every row's columns and (N, 4) bounds, which are NaN where it has no shape."""
        if self.path is None:
            table, shapes = self.read(columns)
            return table, shapely.bounds(shapes)
        with _reading(self.file):
            numbers, boxes = pyogrio.read_bounds(self.path, layer=self.name)
        if set(columns) <= {self.key}:
            return pd.DataFrame(dict.fromkeys(columns, numbers), index=numbers), boxes.T
        return self._read_with_gdal(columns, read_geometry=False), boxes.T

    def read(
        self, columns: Sequence[str], bounds: Bounds | None = None
    ) -> tuple[pd.DataFrame, Shapes]:
        """Read the columns and shapes of at least the rows that meet `bounds`."""
        if self.path is None:
            with _reading(self.file):
                geometry = _geo_metadata(pq.read_schema(self.file))["primary_column"]
                table = geopandas.read_parquet(self.file, columns=[*columns, geometry])
            table = self._typed(table.reset_index(drop=set(columns) <= set(table.columns)))
            if bounds:
                table = table[meeting(table.geometry.bounds.to_numpy(), bounds)]
        else:
            table = self._read_with_gdal(columns, bbox=bounds, on_invalid="fix").sort_index()
        return pd.DataFrame(table[list(columns)]), np.array(table.geometry.array, dtype=object)

    def _read_with_gdal(self, columns: Sequence[str], **options: object) -> pd.DataFrame:
        options |= {"layer": self.name, "columns": columns, "fid_as_index": True}
        with _reading(self.file):
            try:
                # A GeoPackage is read twice as fast through Arrow.
                is_geopackage = self.file.suffix == ".gpkg"
                table = pyogrio.read_dataframe(self.path, use_arrow=is_geopackage, **options)
            except NotImplementedError:  # Only the other way turns curves into straight edges.
                table = pyogrio.read_dataframe(self.path, use_arrow=False, **options)
        if self.key in columns and self.key not in table:
            table[self.key] = table.index
        return self._typed(table.rename_axis(index=None))

    def _typed(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.astype({name: "boolean" for name in self.flags if name in table})


def open_layer(file: Path, name: str | None, setting: str) -> Layer:
    """Read the header of a file's layer. `setting` is where its user would name the layer."""
    if not file.exists():
        raise GeoError(f"{file} does not exist. Correct the path.")
    path = key = None
    with _reading(file):
        if file.suffix.lower() in _PARQUET_SUFFIXES:
            crs, columns = _parquet_header(file)
            types = {field.name: str(field.type) for field in pq.read_schema(file)}
        else:
            path, name = _choose_layer(file, name, setting)
            header = pyogrio.read_info(path, layer=name)
            crs, columns = header["crs"], list(header["fields"])
            types = dict(zip(columns, header["dtypes"], strict=True))
            if header["fid_column"] and header["fid_column"] not in columns:
                key = header["fid_column"]
                columns.append(key)
    if not (crs := canonical(crs)):
        raise GeoError(
            f"{file} has no CRS, so its shapes cannot be placed. Assign one in a GIS; "
            "a shapefile needs its .prj file beside it."
        )
    flags = tuple(column for column in columns if types.get(column) == "bool")
    return Layer(file, path, name, crs, tuple(columns), key, flags)


def _choose_layer(file: Path, wanted: str | None, setting: str) -> tuple[str, str]:
    paths = [str(file)]
    if file.suffix.lower() == ".zip":
        inside = {part for member in zip_members(file) for part in (member, *member.parents)}
        members = sorted(part for part in inside if part.suffix.lower() in _ZIPPED_SUFFIXES)
        paths = [zip_path(file, member) for member in members]
    layers = [(path, name) for path in paths for name, kind in pyogrio.list_layers(path) if kind]
    if not layers:
        raise GeoError(f"{file} holds no layer of shapes. Give a polygon file.")
    if not wanted and len(layers) == 1:
        return layers[0]
    named = [layer for layer in layers if layer[1].lower() == (wanted or CADNSDI_LAYER).lower()]
    if len(named) == 1:
        return named[0]
    trouble = f"has no single layer {wanted!r}" if wanted else "has several layers"
    names = some((name for _, name in layers), 30)
    raise GeoError(f"{file} {trouble}. Set {setting} to one of: {names}.")


def _geo_metadata(schema: pa.Schema) -> dict:
    return json.loads((schema.metadata or {}).get(b"geo", "{}"))


def _parquet_header(file: Path) -> tuple[str | None, list[str]]:
    schema = pq.read_schema(file)
    if not (metadata := _geo_metadata(schema)):
        raise GeoError(f"{file} is Parquet without geometry. Save it as GeoParquet.")
    # GeoParquet means degrees by an absent CRS, and an unknown one by null.
    crs = metadata["columns"][metadata["primary_column"]].get("crs", "OGC:CRS84")
    columns = [name for name in schema.names if name not in metadata["columns"]]
    return json.dumps(crs) if isinstance(crs, dict) else crs, columns


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured .M. geometry")
            yield
    except (DataSourceError, DataLayerError, pa.ArrowException, OSError) as error:
        raise GeoError(
            f"{file} cannot be read ({error}). Give a whole shapefile, GeoPackage, GeoJSON, "
            "GeoParquet or File Geodatabase."
        ) from error

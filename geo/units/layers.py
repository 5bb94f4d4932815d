"""One layer of a polygon file, in any of the accepted formats."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError, FeatureError

from geo.archives import check_on_disk, zip_members, zip_path
from geo.arrays import Bounds, Floats, Ints, Shapes, meeting
from geo.crs import canonical
from geo.errors import GeoError, some
from geo.offline import gdal_offline
from geo.units import geojson, geoparquet, shapefile
from geo.units.wkb import shapes_of

CADNSDI_LAYER = "PLSSFirstDivision"

_COLLECTION = shapely.GeometryType.GEOMETRYCOLLECTION
_AS_WRITTEN = ("OFTString", "OFTInteger", "OFTInteger64")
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
        driver, stored_names, options: GDAL's driver, its names of the columns, and its options.
        encodings: A shapefile's own code page, and the user's.
        guessed: The columns whose values GDAL may not give as the file spells them.
        labels: The columns that must have the file's spelling.
        is_renumbered: Whether features are numbered by place, as their ids are no distinct numbers.
    """

    file: Path
    path: str | None
    name: str | None
    crs: str
    columns: tuple[str, ...]
    key: str | None = None
    driver: str = ""
    stored_names: tuple[str, ...] = ()
    options: tuple[tuple[str, str], ...] = ()
    encodings: tuple[str | None, str | None] = (None, None)
    guessed: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    is_renumbered: bool = False

    def find(self, column: str) -> str | None:
        """Return the layer's spelling of a column name, or None if it has no such column."""
        spellings = [name for name in self.columns if name.lower() == column.lower()]
        return column if column in spellings else next(iter(spellings), None)

    def require(self, column: str, setting: str) -> str:
        """Return the layer's spelling of the column that `setting` names."""
        if spelling := self.find(column):
            return spelling
        raise GeoError(
            f"{self.file} has no column {column!r}. "
            f"Set {setting} to one of its columns: {some(self.columns, 30) or 'it has none'}."
        )

    def read_boxes(self, columns: Sequence[str]) -> tuple[pd.DataFrame, Floats]:
        """Read every row's columns and (N, 4) bounds, which are NaN where it has no shape."""
        if self.path is None or self.driver == "GeoJSON":
            table, shapes = self.read(columns)
            return table, shapely.bounds(shapes)
        numbers, boxes = self._all_boxes()
        if set(columns) <= {self.key}:
            return pd.DataFrame(dict.fromkeys(columns, numbers), index=numbers), boxes
        table = self._read_with_gdal(columns, read_geometry=False)[0]
        return table.loc[numbers], boxes

    def read(
        self, columns: Sequence[str], bounds: Bounds | None = None, expected: int | None = None
    ) -> tuple[pd.DataFrame, Shapes]:
        """Read the columns and shapes of the rows whose bounds meet `bounds`.

        A spatial index may be stale. Unless it gives the `expected` number, all are scanned.
        """
        if self.path is None or self.driver == "GeoJSON":
            table, shapes = (
                self._read_parquet(columns) if self.path is None else self._read_with_gdal(columns)
            )
            near = meeting(shapely.bounds(shapes), bounds) if bounds else np.ones(len(shapes), bool)
            table = table[near]
            shapes = shapes[near]
        else:
            table, shapes = self._read_with_gdal(columns, bbox=bounds)
            if bounds and meeting(shapely.bounds(shapes), bounds).sum() != expected:
                numbers, boxes = self._all_boxes()
                table, shapes = self._read_with_gdal(columns, fids=numbers[meeting(boxes, bounds)])
        order = np.argsort(table.index.to_numpy(), kind="stable")
        return table.iloc[order], shapes[order]

    def _all_boxes(self) -> tuple[Ints, Floats]:
        """Return every feature's number and bounds, from its own vertices."""
        numbers = [np.zeros(0, np.int64)]
        boxes = [np.zeros((0, 4))]
        options: dict[str, Any] = {"layer": self.name, "columns": [], "return_fids": True}
        with _reading(self.file):
            # In batches GEOS is three times as fast, but only GDAL measures curves and odd rings.
            with (
                suppress(NotImplementedError, shapely.errors.GEOSException),
                pyogrio.open_arrow(self.path, use_pyarrow=True, **options) as (header, batches),
            ):
                for batch in batches:
                    numbers.append(batch.column(0).to_numpy())
                    binaries = batch[header["geometry_name"] or "wkb_geometry"]
                    shapes = shapely.from_wkb(binaries.to_numpy(zero_copy_only=False))
                    boxes.append(_bounds_of_all_rings(shapes))
                return np.concatenate(numbers), np.concatenate(boxes)
            all_numbers, sides = pyogrio.read_bounds(self.path, layer=self.name)
        return all_numbers, sides.T

    def _read_parquet(self, columns: Sequence[str]) -> tuple[pd.DataFrame, Shapes]:
        with _reading(self.file):
            described = geoparquet.description(self.file)
            name = described["primary_column"]
            stored = geoparquet.read_columns(self.file, [*columns, name])
            if described["columns"][name]["encoding"] == "WKB":
                shapes = self._shapes(stored[name].to_numpy(), np.arange(len(stored)))
            else:
                shapes = np.array(geopandas.read_parquet(self.file, columns=[name]).geometry.array)
            return _as_table(stored.select(list(columns)), np.arange(len(stored))), shapes

    def _read_with_gdal(
        self, columns: Sequence[str], **options: Any
    ) -> tuple[pd.DataFrame, Shapes]:
        names = [
            self.stored_names[self.columns.index(name)] for name in columns if name != self.key
        ]
        options |= {"layer": self.name, "columns": names, "return_fids": True} | dict(self.options)
        with _reading(self.file):
            stored, numbers, binaries = self._read_stored(names, options)
            table = _as_table(stored, numbers).set_axis(
                [name for name in columns if name != self.key], axis=1
            )
            if self.driver == "ESRI Shapefile":
                for name in table.columns[
                    [pa.types.is_string(kind) for kind in stored.schema.types]
                ]:
                    table[name] = shapefile.decoded(table[name], self.file, *self.encodings)
            elif self.driver == "GeoJSON":
                spelt = [n for n in columns if n in self.guessed and n in self.labels]
                spelt += [name for name in columns if name == self.key]
                table = table.assign(
                    **geojson.as_spelt(self.file, str(self.path), spelt, len(table))
                )
            shapes = np.empty(0, object) if binaries is None else self._shapes(binaries, numbers)
        if self.key in columns and self.key not in table:
            table[self.key] = numbers
        return table.reset_index(drop=True) if self.is_renumbered else table, shapes

    def _read_stored(
        self, names: list[str], options: dict[str, Any]
    ) -> tuple[pa.Table, Ints, np.ndarray | None]:
        """Arrow keeps whole numbers exact beside gaps. Only the other way makes curves straight."""
        numbers = options.pop("fids", None)
        batches = []
        with pyogrio.open_arrow(self.path, use_pyarrow=True, **options) as (header, reader):
            for batch in reader:
                batches.append(
                    batch if numbers is None else batch.filter(np.isin(batch.column(0), numbers))
                )
            stored = pa.Table.from_batches(batches, reader.schema)
        # The feature numbers come first, perhaps under the name of a column.
        feature_ids = stored.column(0).to_numpy()
        stored = stored.remove_column(0)
        if options.get("read_geometry") is False:
            return stored.select(names), feature_ids, None
        geometry = stored[header["geometry_name"] or "wkb_geometry"]
        binaries = geometry.to_numpy()
        if len(curved := _curved_rows(geometry)):
            binaries[curved] = pyogrio.raw.read(
                self.path, layer=self.name, columns=[], fids=feature_ids[curved]
            )[2]
        return stored.select(names), feature_ids, binaries

    def _shapes(self, binaries: np.ndarray, numbers: Ints) -> Shapes:
        try:
            shapes = shapes_of(binaries)
            # GEOS reads curves within a collection, but can do nothing with them.
            shapely.is_valid_reason(shapes[shapely.get_type_id(shapes) == _COLLECTION])
        except (NotImplementedError, shapely.errors.GEOSException):
            raise GeoError(
                f"{self.file} has curves that cannot be read. Make them straight in a GIS."
            ) from None
        if (lost := shapely.is_missing(shapes) & pd.notna(binaries)).any():
            raise GeoError(
                f"{self.file} has shapes that cannot be read, in features "
                f"{some(numbers[lost])}. Mend or delete them."
            )
        return shapes


def _bounds_of_all_rings(shapes: Shapes) -> Floats:
    """Return the shapes' bounds. GEOS leaves out holes, but a stray vertex may lie in one."""
    boxes = shapely.bounds(shapes)
    is_polygon = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
    others = np.flatnonzero(~is_polygon | (shapely.get_num_interior_rings(shapes) > 0))
    vertices, owners = shapely.get_coordinates(shapes[others], return_index=True)
    for axis in (0, 1):
        np.fmin.at(boxes[:, axis], others[owners], vertices[:, axis])
        np.fmax.at(boxes[:, axis + 2], others[owners], vertices[:, axis])
    return boxes


def _curved_rows(geometry: pa.ChunkedArray) -> Ints:
    """Return the rows whose kind of shape, which their first bytes tell, may hold curves."""
    heads = pc.binary_slice(geometry, 0, 5)
    kinds = [head for head in heads.unique().to_pylist() if head and _is_curved(head)]
    return np.flatnonzero(pc.is_in(heads, pa.array(kinds, heads.type)).to_numpy())


def _is_curved(wkb: bytes) -> bool:
    return int.from_bytes(wkb[1:5], "little" if wkb[0] else "big") % 65_536 % 1000 > 7


def _as_table(stored: pa.Table, numbers: Ints) -> pd.DataFrame:
    """Give each column a type that does not depend on whether it has gaps."""

    def nullable(kind: pa.DataType) -> Any:
        if pa.types.is_integer(kind):
            return pd.Int64Dtype()
        if pa.types.is_boolean(kind):
            return pd.BooleanDtype()
        return pd.StringDtype("pyarrow") if pa.types.is_string(kind) else None

    columns = {
        name: stored[name].to_pandas(types_mapper=nullable).array for name in stored.column_names
    }
    return pd.DataFrame(columns, index=numbers)


def open_layer(file: Path, name: str | None, setting: str, encoding: str | None = None) -> Layer:
    """Read the header of a file's layer. `setting` is where its user would name the layer."""
    check_on_disk(file)
    if not file.exists():
        raise GeoError(f"{file} does not exist. Correct the path.")
    with _reading(file):
        if file.suffix.lower() in geoparquet.SUFFIXES:
            crs, columns = geoparquet.header(file)
            layer = Layer(file, None, name, crs or "", tuple(columns))
        else:
            layer = _open_with_gdal(file, *_choose_layer(file, name, setting), encoding)
    if not (crs := canonical(layer.crs)):
        raise GeoError(
            f"{file} has no CRS, so its shapes cannot be placed. Assign one in a GIS; "
            "a shapefile needs its .prj file beside it."
        )
    return replace(layer, crs=crs)


def _open_with_gdal(file: Path, path: str, name: str, encoding: str | None) -> Layer:
    options = {"DATE_AS_STRING": "YES"} if path.lower().endswith("json") else {}
    header = pyogrio.read_info(path, layer=name, **options)
    driver = header["driver"]
    declared = header["encoding"]
    stored = list(header["fields"])
    columns = list(stored)
    if driver == "ESRI Shapefile":
        shp_path = str(Path(path, f"{name}.shp")) if Path(path).is_dir() else path
        shapefile.check_parts(file, shp_path)
        declared = shapefile.declared_encoding(shp_path)
        options = {"encoding": shapefile.BYTES}
        stored = list(pyogrio.read_info(path, layer=name, **options)["fields"])
        columns = list(
            shapefile.decoded(
                pd.Series(stored, dtype=object, name="names"), file, declared, encoding
            )
        )
    elif driver == "GPKG":
        status = file.stat()
        rows = _rows_in(path, name, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        if rows != header["features"]:
            raise GeoError(
                f"{file} has {rows:,.0f} rows in {name}, but its stored count is "
                f"{header['features']:,}. Export the layer anew, as with `ogr2ogr`."
            )
    kinds = zip(columns, header["ogr_types"], header["ogr_subtypes"], strict=True)
    guessed = tuple(c for c, kind, sub in kinds if sub == "OFSTJSON" or kind not in _AS_WRITTEN)
    key = header["fid_column"] if header["fid_column"] not in ("", None, *columns) else None
    ids = geojson.feature_ids(path) if driver == "GeoJSON" and "id" not in columns else []
    key = "id" if ids else key
    return Layer(
        file,
        path,
        name,
        header["crs"] or "",
        (*columns, *filter(None, [key])),
        key,
        driver,
        tuple(stored),
        tuple(options.items()),
        (declared, encoding),
        guessed,
        is_renumbered=len({name for name in ids if str(name).isdigit()}) < len(ids),
    )


@lru_cache(maxsize=16)
def _rows_in(path: str, layer: str, stamp: tuple[int, ...]) -> float:
    """Count a GeoPackage's rows, once for all domains. `stamp` changes when the file does."""
    quoted = layer.replace('"', '""')
    # The sum is of the rows themselves, where a count may come from a stored figure.
    return pyogrio.raw.read(path, sql=f'SELECT TOTAL(1) FROM "{quoted}"')[3][0][0]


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


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        with gdal_offline(pyogrio), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured .M. geometry")
            warnings.filterwarnings("ignore", "Several features with id")
            yield
    except (
        DataSourceError,
        DataLayerError,
        pa.ArrowException,
        OSError,
        UnicodeError,
        FeatureError,
        json.JSONDecodeError,
    ) as error:
        raise GeoError(
            f"{file} cannot be read ({error}). Give a whole shapefile, GeoPackage, GeoJSON, "
            "GeoParquet or File Geodatabase."
        ) from error

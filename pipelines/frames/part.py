"""One domain's part of the frame, as a Parquet file that is read a column at a time."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.engine.folder import FORMAT, check_format, read_json
from pipelines.frames.longitudes import unbroken
from pipelines.messages.errors import InputError
from stratify.core import Floats
from stratify.workflow import Frame

if TYPE_CHECKING:
    import pandas as pd

PART = "frame.parquet"
NOTES = "frame.json"
METRES_PER_DEGREE = 111_195.0
TORN = 2e7
"""Metres, or half the equator. A domain so wide has a part at each end of a world projection."""
PROBED_ROWS = 4096
MOST_KEPT_BYTES = 128 * 2**20
"""No further column is kept while Arrow holds this much in the process, for all parts together."""


def write_part(table: pa.Table, path: Path, **facts: Any) -> None:
    """Write a Parquet file with our format version, and `facts`, in its metadata."""
    metadata = {b"areaframe": json.dumps({"format": FORMAT, **facts}).encode()}
    geo = {key: value for key, value in (table.schema.metadata or {}).items() if key == b"geo"}
    repeating = [name for name in table.column_names if _has_repeats(table[name])]
    options = {"use_dictionary": repeating, "write_statistics": False}
    pq.write_table(table.replace_schema_metadata(geo | metadata), path, **options)


def _has_repeats(column: pa.ChunkedArray) -> bool:
    """Tell whether a dictionary would pay. For counts of pixels it halves the file's size, and
    makes it five times as quick to read; for values that mostly differ it only wastes time.
    """
    if pa.types.is_nested(column.type):
        return False
    first = column.slice(0, PROBED_ROWS)
    return 2 * len(first.unique()) < len(first)


class Part(Frame):
    """A stored part of the frame or of the moments.

    Judging a design and each of its rivals reads the same years, so a part keeps the columns that
    it has decoded. Arrow's arrays cannot be changed, and NumPy gets read-only views or copies.
    """

    def __init__(self, path: Path) -> None:
        self.path = path / PART if path.is_dir() else path
        try:
            self._file = pq.ParquetFile(pa.memory_map(str(self.path)))
            self.facts: dict[str, Any] = json.loads(self._file.schema_arrow.metadata[b"areaframe"])
        except (OSError, pa.ArrowInvalid, KeyError, TypeError):
            raise InputError(f"{self.path} is missing or damaged. Run the design again.") from None
        check_format(self.path, self.facts["format"])
        self.columns = tuple(self._file.schema_arrow.names)
        self._decoded: dict[str, pa.ChunkedArray] = {}

    def __len__(self) -> int:
        return self._file.metadata.num_rows

    @property
    def about(self) -> dict[str, Any]:
        """The number of units, the notes and the audit, which a step stores beside a frame."""
        return read_json(self.path.with_name(NOTES))

    def arrow(self, name: str) -> pa.ChunkedArray:
        """Return a column as it is stored."""
        if name in self._decoded:
            return self._decoded[name]
        column = self._file.read([name], use_threads=False)[name]
        # Years are read in rounds, so dropping the oldest column would drop the next one needed.
        if pa.total_allocated_bytes() <= MOST_KEPT_BYTES:
            self._decoded[name] = column
        return column

    def text(self, name: str) -> np.ndarray:
        """Return a column of labels; a missing one is empty."""
        return self.arrow(name).cast(pa.string()).fill_null("").to_numpy()

    def rows_of(self, unit_ids: Iterable[str]) -> np.ndarray:
        """Return the row of each of these units, or −1 for one that is not here."""
        stored_ids = self.arrow("unit_id").cast(pa.string()).combine_chunks()
        wanted = pa.array(unit_ids, pa.string())
        # The lookup table is made of the wanted ids, which are usually few.
        rows = pc.indices_nonzero(pc.is_in(stored_ids, wanted)).cast(pa.int64())
        return rows.take(pc.index_in(wanted, stored_ids.take(rows))).fill_null(-1).to_numpy().copy()

    def numbers(self, name: str) -> Floats:
        """Return a column of numbers, all of which must be known."""
        try:
            values = self.arrow(name).cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid as error:
            raise InputError(f"The units' column {name!r} must hold numbers: {error}.") from None
        if (unknown := ~np.isfinite(values)).any():
            raise InputError(
                f"Unit {self.text('unit_id')[unknown][0]} has no {name!r}. Give every unit a "
                "value; cells that fill gaps between the polygons have none."
            )
        return values

    def _places(self) -> Floats | None:
        return self.flatten(self.matrix(["x", "y"])) if self.facts.get("located") else None

    def flatten(self, places: Floats) -> Floats:
        """Put places in the frame's CRS on a plane. Degrees become metres near the domain."""
        is_in_degrees = self.facts.get("degrees")
        if not is_in_degrees and not (self.facts.get("crs") and np.ptp(self.numbers("x")) > TORN):
            return places
        units = self.matrix(["x", "y"])
        if not is_in_degrees:
            from geo.crs import DEGREES, move_points

            units = move_points(units, self.facts["crs"], DEGREES)
            places = move_points(places, self.facts["crs"], DEGREES)
        narrowing = np.cos(np.radians(units[:, 1].mean()))
        longitudes = unbroken(places[:, 0], units[:, 0])
        return np.column_stack((longitudes * narrowing, places[:, 1])) * METRES_PER_DEGREE

    def lon_lat(self, rows: np.ndarray) -> Floats:
        """Return the longitude and latitude of some units: NaN without a CRS."""
        if not self.facts.get("crs"):
            return np.full((len(rows), 2), np.nan)
        degrees = self.in_degrees(self.matrix(["x", "y"])[rows])
        # A table may count its longitudes on to 360, which phones and maps do not.
        return np.column_stack((unbroken(degrees[:, 0], np.zeros(1)), degrees[:, 1])).round(6)

    def in_degrees(self, places: Floats) -> Floats:
        """Return the longitude and latitude of places in the frame's CRS."""
        from geo.crs import in_degrees

        return in_degrees(places, self.facts["crs"])

    def shapes(self, rows: np.ndarray | None = None) -> np.ndarray | None:
        """Return the polygons of some units or of all, if the frame has any."""
        if "geometry" not in self.columns:
            return None
        import shapely

        stored = self.arrow("geometry")
        return shapely.from_wkb((stored if rows is None else stored.take(rows)).to_numpy())

    @property
    def has_exact_outlines(self) -> bool:
        """Whether each polygon, if there are any, is just the land that its unit stands for."""
        return True

    def shapes_or_points(self, unit_ids: Iterable[str]) -> np.ndarray:
        """Return the polygons of some of these units or, if the frame has none, their points."""
        import shapely

        rows = self.rows_of(unit_ids)
        shapes = self.shapes(rows)
        return shapely.points(self.matrix(["x", "y"])[rows]) if shapes is None else shapes

    def with_geometry(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """Make a table of some of these units a GeoDataFrame, of their polygons or their points."""
        import geopandas

        shapes = self.shapes_or_points(table["unit_id"])
        plain = table.drop(columns="geometry", errors="ignore")
        return geopandas.GeoDataFrame(plain, geometry=shapes, crs=self.facts["crs"])

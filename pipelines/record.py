"""A domain's record: the JSON file with every figure that the report and the terminal show."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pipelines.engine.folder import read_json, write_json
from pipelines.errors import InputError
from stratify.evaluation import Figures


@dataclass(frozen=True)
class Coverage:
    """The shares of the land that one year's rasters leave unmapped or cloudy."""

    year: int
    unmapped: float
    cloud: float


@dataclass(frozen=True)
class Audit:
    """What a recount of some units found."""

    tool: str
    agrees: bool
    units: tuple[str, ...]
    comparisons: int
    largest_difference_acres: float
    disagreements: tuple[dict[str, Any], ...]


@dataclass(frozen=True, kw_only=True)
class Record(Figures):
    """A design's figures, with what is known about its frame, and its sample's rows in that."""

    coverage: tuple[Coverage, ...]
    audit: Audit | None
    sampled_rows: tuple[int, ...] | None


def read_record(path: Path) -> Record:
    """Read a record of any released format."""
    try:
        return _adapter().validate_python(read_json(path))
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged at {place}. Restore it, or run again.") from None


def write_record(record: Record, path: Path) -> None:
    """Write a record."""
    write_json(_adapter().dump_python(record, mode="json", warnings="error"), path)


@cache
def _adapter() -> TypeAdapter[Record]:
    return TypeAdapter(Record)

"""GeoJSON's own text, for what GDAL would convert or renumber."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from geo.archives import read_whole
from geo.errors import GeoError


def as_spelt(
    file: Path, path: str, columns: Sequence[str], count: int
) -> dict[str, list[str | None]]:
    """Read columns as they are written, such as 1.10 among text. Features' ids are `id`."""
    if not columns:
        return {}
    if len(features := _features(path)) != count:
        raise GeoError(f"{file} has features that cannot be read. Export it anew.")
    rows = [{"id": feature.get("id")} | (feature.get("properties") or {}) for feature in features]
    return {
        name: [None if row.get(name) is None else str(row[name]) for row in rows]
        for name in columns
    }


def feature_ids(path: str) -> list[str | None]:
    """Return the features' own ids, or nothing if none has one."""
    ids = [feature.get("id") for feature in _features(path)]
    return ids if any(name is not None for name in ids) else []


def _features(path: str) -> list[dict[str, Any]]:
    document = json.loads(read_whole(path), parse_float=str, parse_int=str, strict=False)
    return [each for each in document.get("features", [document]) if isinstance(each, dict)]

"""Finds how delimited text separates its values, and whether its rows have names."""

import csv
import io
import re
from itertools import islice
from typing import NamedTuple

from pipelines.tables.cells import PADDING
from pipelines.tables.layout import NUMBER, TOP, find_header
from pipelines.tables.splitting import records

SEPARATORS = "\t;,|"
"""In order of preference: commas are found in the values of files that use tabs or semicolons."""
NO_SEPARATOR = "\x1f"
GROUPED_DIGITS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d*)?")


class Dialect(NamedTuple):
    """A way of writing a table.

    Attributes:
        separator: What stands between two values.
        aligned: Whether several spaces count as one, so that no value can be empty.
        row_names: Whether rows begin with a name that the headers leave no room for, as in R.
    """

    separator: str
    aligned: bool = False
    row_names: bool = False


def sniff(start: str) -> Dialect:
    """Return the dialect of a file that begins with this text."""
    start = start.lstrip("\r\n")
    if spaced := _spaced(start):
        return spaced
    for separator in SEPARATORS:
        if separator in start and _has_row_names(start, _top(start, separator), separator):
            return Dialect(separator, row_names=True)
    fits = {separator: _fit(start, separator) for separator in SEPARATORS if separator in start}
    return Dialect(max(fits, key=fits.__getitem__) if any(fits.values()) else NO_SEPARATOR)


def _fit(start: str, separator: str) -> float:
    """Tell how well a separator splits the headers, and most rows into as many values."""
    top = _top(start, separator)
    header = find_header(top)
    if header is None or len(top[header]) < 2:
        return 0
    widths = [len(row) for row in top[header:] if "".join(row).strip(PADDING)]
    # A lone row that splits below rows that do not is a value with a comma, not the headers.
    if len(widths) == 1 and header > 0:
        return 0
    return sum(width > 1 for width in widths) + widths.count(widths[0])


def _spaced(start: str) -> Dialect | None:
    """Take spaces for separators only if nothing else can be, and every row agrees."""
    lines = start.splitlines()[:TOP]
    unquoted = "\n".join(re.sub(r'"[^"]*(?:"|\Z)', "x", start).splitlines()[:TOP])
    if re.search(r"[\t;|]|(?<!\d),|,(?!\d)", unquoted) or " " not in unquoted:
        return None
    if all(GROUPED_DIGITS.fullmatch(line.strip()) or " " not in line.strip() for line in lines[1:]):
        return None
    for aligned in (False, True):
        top = [row for row in _top(start, " ", aligned) if any(row)]
        if aligned:
            top = [row if row[-1] else row[:-1] for row in top]
        if len(top) < 2 or "" in top[0][1:]:
            continue
        if _has_row_names(start, top, " "):
            return Dialect(" ", aligned, row_names=True)
        # Words alone may be the values of a single column.
        is_table = '" "' in lines[0] or any(NUMBER.fullmatch(c) for row in top[1:] for c in row)
        if is_table and len(top[0]) > 1 and {len(row) for row in top} == {len(top[0])}:
            return Dialect(" ", aligned)
    return None


def _has_row_names(start: str, top: list[list[str]], separator: str) -> bool:
    """Tell R's row names from a value too many: they are quoted, or they count the rows."""
    header, *rows = [row for row in top if any(row)] or [[]]
    if not rows or {len(row) for row in rows} != {len(header) + 1} or not all(header):
        return False
    names = [row[0] for row in rows]
    if not any(row[-1] for row in rows) or len(set(names)) < len(names):
        return False
    lines = start.splitlines()
    if lines[0] == separator.join(f'"{name}"' for name in header) and lines[1].startswith('"'):
        # A quoted title above a table of two columns looks the same, but for its headers.
        return len(header) > 1 or names[0].isdigit() or bool(NUMBER.fullmatch(rows[0][1]))
    counts = ([str(first + row) for row in range(len(rows))] for first in (0, 1))
    return separator != "," and len(rows) > 2 and names in counts


def _top(start: str, separator: str, aligned: bool = True) -> list[list[str]]:
    try:
        lines = io.StringIO(start, newline="")
        return list(islice(records(lines, separator, strict=False, padded=aligned), TOP))
    except csv.Error:
        return []

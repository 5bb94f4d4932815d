"""CSV and its relatives."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipelines.errors import InputError
from pipelines.tables.cells import PADDING
from pipelines.tables.decoding import ENCODING_CURE, decode, marked_encoding
from pipelines.tables.formulas import restore
from pipelines.tables.grid import Grid
from pipelines.tables.layout import TOP, Layout, find_header, lay_out
from pipelines.tables.source import Column, Ints, Source
from pipelines.tables.splitting import records, split
from pipelines.tables.totals import refuse_totals

SEPARATORS = "\t;,|"
"""In order of preference: commas are found in the values of files that use tabs or semicolons."""
NO_SEPARATOR = "\x1f"
USUAL_DECIMAL = {",": ".", ";": ",", NO_SEPARATOR: "."}
SNIFFED = 1_000_000


def read_delimited(path: Path, encoding: str | None) -> Source:
    """Read text whose values are separated by commas, semicolons, tabs or bars."""
    data, undecoded = _as_utf8(path, encoding)
    start = data[:SNIFFED].decode(errors="ignore")
    if re.search(r"[\x01-\x08]", start[:1000]) or re.match(r'\s*(<[?!a-z]|[\[{]\s*["{])', start):
        raise InputError(f"{path} is not a table. Give CSV, xlsx, Parquet, or a SAS or Stata file.")
    # Excel takes a first line such as "sep=;" for the separator.
    if declared := re.match(r'"?sep=([ -!#-~\t])"?(?=[\r\n])', start, re.IGNORECASE):
        separator, data = declared[1], data[declared.end() :]
    else:
        separator = _sniff(start)
    if undecoded and separator == "|":
        # In the code pages of East Asia, a bar can be half of a character.
        raise InputError(f"{path} is not UTF-8. {ENCODING_CURE}")

    grid = split(path, data, separator)
    layout = lay_out(grid, str(path))
    _refuse_ragged_rows(path, grid, layout)

    def cells(position: int, rows: Ints | slice = slice(None)) -> pa.Array:
        return grid.column(layout.columns[position], layout.rows[rows])

    guarded = b"'" in data
    source = Source(
        path,
        layout.names,
        len(layout.rows),
        read=lambda position: Column(restore(cells(position)) if guarded else cells(position)),
        locate=lambda row: f"{path}, row {layout.rows[row] + 1}",
        usual_decimal=USUAL_DECIMAL.get(separator),
        undecoded=undecoded,
    )
    refuse_totals(source, cells)
    return source


def _as_utf8(path: Path, encoding: str | None) -> tuple[bytes, bool]:
    """Return a file as UTF-8, and whether its encoding is unknown.

    Code pages agree on ASCII, so an unknown one matters only if a value that is used goes beyond.
    """
    data = path.read_bytes().removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if known := marked_encoding(data) or encoding:
        return decode(path, data, known, ENCODING_CURE).encode(errors="replace"), False
    if data.isascii():
        return data, False
    repaired = data.decode(errors="replace").encode()
    return repaired, repaired != data


def _sniff(start: str) -> str:
    """Return the separator that splits the headers, and most rows into as many values."""

    def fit(separator: str) -> float:
        try:
            lines = io.StringIO(start.lstrip("\r\n"), newline="")
            top = list(islice(records(lines, separator, strict=False), TOP))
        except csv.Error:
            return 0
        header = find_header(top)
        if header is None or len(top[header]) < 2:
            return 0
        widths = [len(row) for row in top[header:] if "".join(row).strip(PADDING)]
        # A lone row that splits below rows that do not is a value with a comma, not the headers.
        if len(widths) == 1 and header > 0:
            return 0
        return sum(width > 1 for width in widths) + widths.count(widths[0])

    fits = {separator: fit(separator) for separator in SEPARATORS if separator in start}
    return max(fits, key=fits.__getitem__) if any(fits.values()) else NO_SEPARATOR


def _refuse_ragged_rows(path: Path, grid: Grid, layout: Layout) -> None:
    """Stop at a row whose values may have slipped into the wrong columns."""
    if not len(layout.rows):
        return
    width = layout.columns[-1] + 1
    lengths = grid.lengths[layout.rows]
    longest = max(grid.lengths[layout.header], np.bincount(lengths).argmax())
    long = (lengths > longest) | grid.filled(layout.rows, start=width)
    ragged = long | ((lengths < width) & grid.filled(layout.rows))
    if ragged.any():
        index = int(np.argmax(ragged))
        row = layout.rows[index]
        cure = (
            "Put quotes around a value that holds the separator, and give every column a header."
            if long[index]
            else "Complete the row, or delete it if it is a note."
        )
        raise InputError(
            f"{path}, row {row + 1}: the row that starts with {grid.row(row)[0][:60]!r} "
            f"has a length of {lengths[index]}, but the headers in row {layout.header + 1} have "
            f"a length of {width}. {cure}"
        )

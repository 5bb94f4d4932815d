import csv
import io
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.config import load_config
from pipelines.errors import InputError
from pipelines.tables import limits, open_table
from pipelines.tables.splitting import split_any, split_regular

CLEAN = "id,state,corn_2015\n001,NA,1234.5\n002,Doña,0\n003,IA,7\n"
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "declared separator": "sep=;\n" + EUROPEAN,
    "title": "Frame, by state\n\n" + CLEAN,
    "title with commas above semicolons": "Corn, in acres, by state\n" + EUROPEAN,
    "padded title": "Frame,,\n,,\n" + CLEAN,
    "export details": "Exported,2024-01-31\nRows,3\n\n" + CLEAN,
    "group names": "Place,,Crops\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("002", "\n  \n,,\n002") + ",,\n\n",
    "headers as words": " ID ,State,Corn 2015\n" + BODY,
    "spaces before quotes": CLEAN.replace(",", ", ").replace("NA", '"NA"'),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row names": ",id,state,corn_2015\n" + "".join(f"1,{row}\n" for row in BODY.splitlines()),
    "decomposed accent": CLEAN.replace("ñ", "n\u0303"),
    "invisible padding": CLEAN.replace("IA", "\u00a0IA\0"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_clean_result(saved, form):
    table = saved(SAVED_FORMS[form])
    assert table.ids("id").tolist() == ["001", "002", "003"]
    assert table.text("state").tolist() == ["NA", "Doña", "IA"]
    assert table.numbers("corn_2015").tolist() == [1234.5, 0, 7]


def test_real_tables_equal_what_pandas_reads(shared):
    for name in ("strata_12", "strata_12_targets", "strata_swiss", "usbanks", "swiss"):
        path = shared / "data" / "frames" / f"{name}.csv"
        table, plain = open_table(path), pd.read_csv(path, dtype=str, keep_default_na=False)
        assert table.columns == tuple(plain)
        for column in pd.read_csv(path).select_dtypes("number").dropna(axis=1):
            assert table.numbers(column).tolist() == list(map(float, plain[column]))


def test_an_unknown_code_page_stops_only_the_columns_that_it_affects(saved):
    table = saved(CLEAN.encode("cp1252"))
    assert table.numbers("corn_2015").tolist() == [1234.5, 0, 7]
    with pytest.raises(InputError, match=r"row 3, column 'state'.*Set `encoding`"):
        table.text("state")
    with pytest.raises(InputError, match=r"headers are not UTF-8.*`encoding`"):
        saved("id,maïs\na,1\n".encode("cp1252")).numbers("maïs")


def test_a_given_encoding_is_used_unless_the_file_marks_its_own(saved):
    assert saved(CLEAN.encode("cp1252"), encoding="cp1252").text("state")[1] == "Doña"
    assert saved(CLEAN.encode("utf-16"), encoding="cp1252").text("state")[1] == "Doña"
    with pytest.raises(InputError, match="line 3: the byte 0xF1"):
        saved(CLEAN.encode("cp1252"), encoding="utf-8")
    with pytest.raises(InputError, match="no known encoding"):
        saved(CLEAN, encoding="ansi-ish")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,x\n", "no rows of data"),
        ("1,2\n3,4\n", "no headers"),
        (CLEAN.replace("1234.5", "1,234.5"), "row 2: .* length of 4.*Put quotes"),
        ("id,x,y\na,1,\nb,2,5,\nc,3,\n", "row 3: .* length of 4"),
        ("id,x,\na,1,\nb,2,5\nc,3,\n", "row 3: .*give every column a header"),
        (CLEAN.replace("Doña,", ""), "row 3: .* length of 2"),
        (CLEAN + "\nSource: a survey\n", "row 6: .*'Source: a survey'.*note"),
        ('id,x,note\na,1,"open\nb,2,\nc,3,\n', "row 2: a quoted value is not closed"),
        (CLEAN + "Total,,1241.5\n", "row 5: .*totals.*'Total'"),
        (CLEAN + "Grand total,,1300\n", "row 5: .*totals"),
        ("id,x,y,z\na,1,2,9\nb,4,3,1\nc,2,2,2\nKansas,7,7,12\n", "row 5: .*sum of the other"),
        ("id;x\nUS;7,5\na;1,5\nb;4\nc;2\n", "row 2: .*sum of the other"),
        ("<html><table></table></html>", "not a table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02", "not a table"),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls"),
        (b"PK\x03\x04 and so on", "cannot be read as an xlsx"),
    ],
)
def test_unsound_files_are_refused_with_the_cause(saved, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        saved(content)


@pytest.mark.parametrize(
    "content",
    [
        "domain,N\nTotal,10\nTotal,20\nTotal,30\n",
        "id,x\na,5\nb,9\nTotal Farms,2\n",
        "id,x\n1,1\n2,2\n3,3\n",
        "id,x,y,z\n1,1,8,3\n2,2,9,3\n3,4,1,3\n4,7,5,3\n",
    ],
)
def test_rows_that_only_resemble_totals_are_data(saved, content):
    assert len(saved(content)) == content.count("\n") - 1


def test_rows_are_numbered_as_a_spreadsheet_shows_them(saved):
    table = saved('Title\n\nid,note,x\na,"two\nlines",1\n\nb,,oops\n')
    with pytest.raises(InputError, match=r"row 6, column 'x': 'oops'"):
        table.numbers("x")


def test_one_column(saved):
    assert saved("Title\n\nx\n1.5\n2\n\n").numbers("x").tolist() == [1.5, 2]
    assert saved("x\n1,5\n2,25\n7\n").numbers("x").tolist() == [1.5, 2.25, 7]
    assert saved("name\nAda\nLee, Ann\nBo\n").text("name").tolist() == ["Ada", "Lee, Ann", "Bo"]
    for content, row in (("x\n\n1\n2\n", 2), ("x\n1\n\n2\n", 3)):
        with pytest.raises(InputError, match=f"row {row}, column 'x': the value is missing"):
            saved(content).numbers("x")


def test_headers_can_be_years_or_codes(saved):
    assert saved("Title\nid,2014,2015\na,1,2\n").numbers("2015").tolist() == [2]
    assert saved("id,1,5\na,3,4\nb,1,2\n").numbers("5").tolist() == [4, 2]


def _rows(grid):
    rows = ([cell.strip() for cell in grid.row(index)] for index in range(len(grid.lengths)))
    return [row if any(row) else [] for row in rows]


@given(st.lists(st.lists(st.text('a,"\n é', max_size=4), min_size=3, max_size=3), min_size=1))
def test_both_parsers_recover_what_was_written(rows):
    text = io.StringIO()
    csv.writer(text).writerows([["x", "y", "z"], *rows])
    stripped = [[cell.strip() for cell in row] for row in rows]
    for split in (split_regular, split_any):
        found = _rows(split(Path(), text.getvalue().encode(), ","))
        assert found[1:] == [row if any(row) else [] for row in stripped]


@settings(max_examples=400)
@given(st.text('a,,"\r\n ', max_size=12))
def test_the_fast_parser_takes_only_what_the_strict_one_reads_alike(text):
    data = f"x,y\n{text}".encode()
    if (fast := split_regular(Path(), data, ",")) is not None:
        assert _rows(fast) == _rows(split_any(Path(), data, ","))


def test_limits(saved, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    for read in (open_table, load_config):
        with pytest.raises(InputError, match="above the limit"):
            read(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="20,001 columns, above the limit"):
        saved("a," * 20_000 + "a\n" + "1," * 20_000 + "1\n")

import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.tables import open_table, read_written_csv, write_csv, writing


def test_the_bytes(tmp_path):
    frame = pd.DataFrame(
        {
            "id": ["007", "-12", "=1+1", 'Doña "A", B', ""],
            "n": [1, 2, 3, 4, -5],
            "x": [0.1, 2.0, 1 / 3, np.nan, -1e300],
        }
    )
    write_csv(frame, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().decode() == (
        "id,n,x\n007,1,0.1\n-12,2,2.0\n'=1+1,3,0.3333333333333333\n"
        '"Doña ""A"", B",4,\n"",-5,-1e+300\n'
    )


def test_formulas_are_neutralised_and_both_readers_restore_them(tmp_path):
    cells = ["=A1", "+1", "-1+2", "@SUM(A1)", "'=A1", "\t=A1", " =A1", "\rx"]
    write_csv(pd.DataFrame({"=name": cells, "n": 1}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        assert [row[0] for row in csv.reader(file)] == [f"'{cell}" for cell in ["=name", *cells]]
    assert read_written_csv(tmp_path / "a.csv", ["=name"])["=name"].tolist() == cells
    assert open_table(tmp_path / "a.csv").rows(range(5)).ids("'=name").tolist() == cells[:5]


@given(
    st.lists(
        st.tuples(
            st.none() | st.just("NA") | st.text("01-=+@'\",;. \t\r\né", max_size=5),
            st.integers(-(2**63), 2**63 - 1),
            st.floats(),
            st.booleans(),
        ),
        min_size=1,
    ),
    st.sampled_from([["text"], ["real"], ["text", "whole", "real", "flag"]]),
)
def test_reading_inverts_writing(tmp_path_factory, rows, columns):
    frame = pd.DataFrame(rows, columns=["text", "whole", "real", "flag"])
    frame = frame.astype({"text": "string"})[columns]
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    write_csv(frame, path)
    found = read_written_csv(path, ["text"])
    found = found.astype({"text": "string"}) if "text" in found else found
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


def test_appending_and_batches_give_the_same_bytes(tmp_path, monkeypatch):
    frame = pd.DataFrame({"id": pd.Categorical(list("abcabca")), "x": np.arange(7) / 3})
    write_csv(frame, tmp_path / "whole.csv")
    monkeypatch.setattr(writing, "BATCH", 2)
    for part in (frame[:0], frame[:2], frame[2:]):
        write_csv(part, tmp_path / "parts.csv", append=True)
    assert (tmp_path / "parts.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    with pytest.raises(ValueError, match="Cannot append"):
        write_csv(frame[["x", "id"]], tmp_path / "parts.csv", append=True)


def test_no_rows_and_mixed_types(tmp_path):
    write_csv(pd.DataFrame(columns=["id", "x"]), tmp_path / "a.csv")
    assert read_written_csv(tmp_path / "a.csv", ["id"]).shape == (0, 2)
    write_csv(pd.DataFrame({"year": [2015, "mean", None], "n": 1}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "year,n\n2015,1\nmean,1\n,1\n"

"""Every run folder that a release has written must still open.

`formats/` holds a small run of each format on simulated data, without its pages and its cache.
"""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from pipelines.engine.folder import FORMAT
from tests.pipelines.pages import assert_sound
from tests.pipelines.support import read

FORMATS = Path(__file__).with_name("formats")


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_stored_run_still_opens(areaframe, tmp_path, number):
    folder = shutil.copytree(FORMATS / str(number), tmp_path / "run")
    sample, strata = read(folder / "sample.csv"), read(folder / "strata.csv")
    areaframe("report", folder)
    assert f"Sample {len(sample)} of 60 units" in assert_sound(folder / "report" / "07.html").text
    areaframe("sample", folder, "--seed", 2, "--out", tmp_path / "again")
    drawn = read(tmp_path / "again" / "sample.csv")
    assert drawn.groupby("stratum").size().tolist() == strata["n"].tolist()
    sample[["unit_id"]].assign(ones=1).to_csv(tmp_path / "answers.csv", index=False)
    areaframe("estimate", folder, tmp_path / "answers.csv", "--out", tmp_path / "totals")
    assert read(tmp_path / "totals" / "estimates.csv")["total"].item() == pytest.approx(60)


def test_a_frame_of_a_later_format_is_refused(areaframe, tmp_path):
    folder = shutil.copytree(FORMATS / str(FORMAT), tmp_path / "run")
    part = folder / "frame.parquet" / "07.parquet"
    later = {"areaframe": json.dumps({"format": FORMAT + 1})}
    pq.write_table(pq.read_table(part).replace_schema_metadata(later), part)
    assert "Upgrade areaframe" in areaframe("report", folder, status=2).err

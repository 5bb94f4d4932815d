"""A project that is archived, shared or split up, and pages that are published."""

import json
import shutil

import numpy as np
import pytest
import rasterio

from tests.pipelines.support import read, stages_run, tables_of, write_config

CONFIG = """
[frame]
rasters = "../data/{year}/map.tif"
grid = "300 m"
[years]
design = [2016, 2017]
[targets]
corn = 0.1
[design]
strata = 2
effort = 0.01
[evaluation]
draws = 0
"""


def write_project(folder):
    rng, place = np.random.default_rng(1), rasterio.Affine(30, 0, 15, 0, -30, 2_000_015)
    for year in (2016, 2017, 2018):
        (folder / "data" / str(year)).mkdir(parents=True)
        codes = np.kron(rng.choice([1, 5, 176], (12, 12)), np.ones((7, 7))).astype("uint8")
        path = folder / "data" / str(year) / "map.tif"
        with rasterio.open(path, "w", "GTiff", 84, 84, 1, "EPSG:5070", place, "uint8") as file:
            file.write(codes, 1)
    (folder / "configs").mkdir()
    (folder / "configs" / "survey.toml").write_text(CONFIG)


def assert_no_paths(folder, tmp_path):
    pages = list(folder.rglob("*.html"))
    assert pages and not any(tmp_path.name in page.read_text() for page in pages)


def test_a_moved_project_is_verified_evaluated_reported_and_resumed(areaframe, tmp_path):
    write_project(old := tmp_path / "first place")
    areaframe("run", old / "configs" / "survey.toml", "--out", old / "run")
    areaframe("sample", old / "run", "--seed", 2, "--out", old / "samples" / "second")
    areaframe("evaluate", old / "run", "--year", 2018, "--out", tmp_path / "before")
    (tmp_path / "archive").mkdir()
    new = old.rename(tmp_path / "archive" / "second place")
    run, before = new / "run", tables_of(new / "run")
    areaframe("verify", run)
    areaframe("verify", new / "samples" / "second")
    areaframe("report", run)
    areaframe("evaluate", run, "--year", 2018, "--out", new / "later")
    assert read(new / "later" / "precision.csv").equals(read(tmp_path / "before" / "precision.csv"))
    answers = read(new / "samples" / "second" / "sample.csv")[["unit_id"]].assign(corn=1)
    answers.to_csv(tmp_path / "answers.csv", index=False)
    regression = ("--estimator", "regression", "--map-year", 2018, "--out", new / "totals")
    areaframe("estimate", new / "samples" / "second", tmp_path / "answers.csv", *regression)
    assert_no_paths(new, tmp_path)
    for step in (run / ".areaframe" / "cache").glob("re[sp]*"):
        shutil.rmtree(step)
    areaframe("run", new / "configs" / "survey.toml", "--out", run)
    assert stages_run(run) == {"results", "report"} and tables_of(run) == before

    shutil.move(new / "data", tmp_path / "maps")
    assert "--inputs" in areaframe("verify", run, status=1).err
    later = ("evaluate", run, "--year", 2018, "--out", new / "later")
    assert "--inputs" in areaframe(*later, status=2).err
    areaframe("verify", run, "--inputs", tmp_path / "maps")
    areaframe(*later, "--inputs", tmp_path / "maps")


@pytest.mark.parametrize("number", [1, 2])
def test_inputs_are_found_however_a_table_and_its_run_move(areaframe, tmp_path, number):
    areaframe("run", write_config(old := tmp_path / "old"), "--out", old / "runs" / "a")
    if number == 1:
        manifest = json.loads((old / "runs" / "a" / "manifest.json").read_text())
        del manifest["relative"]
        (old / "runs" / "a" / "manifest.json").write_text(json.dumps(manifest | {"format": 1}))
    areaframe("verify", shutil.copytree(old / "runs" / "a", tmp_path / "alone"))
    run = old.rename(tmp_path / "new") / "runs" / "a"
    areaframe("verify", run)
    assert "has moved" in areaframe("evaluate", run, "--out", tmp_path / "judged").out
    renamed = (tmp_path / "new" / "frame.csv").rename(tmp_path / "renamed.csv")
    areaframe("verify", run, "--inputs", renamed)
    areaframe("report", run)
    assert_no_paths(tmp_path, tmp_path)


def test_a_copy_is_verified_against_its_own_inputs(areaframe, tmp_path):
    areaframe("frame", write_config(old := tmp_path / "old"), "--out", old / "run")
    copy = shutil.copytree(old, tmp_path / "copy")
    (copy / "frame.csv").write_text("other")
    assert f"{copy / 'frame.csv'} has changed" in areaframe("verify", copy / "run", status=1).err

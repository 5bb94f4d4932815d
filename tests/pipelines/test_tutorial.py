import shlex
from pathlib import Path

import geo
from tests.pipelines.support import read
from tests.test_manual import ROOT, blocks


def test_the_tutorial_runs_on_a_simulated_download(areaframe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    land, page = (
        geo.simulate_landscape(Path("data"), 300, states=1, grid_states=0),
        ROOT / "docs" / "tutorial.md",
    )
    for year in land.years:
        Path(land.rasters.format(year=year)).rename(f"data/CDL_{year}_46.tif")
    land.units.rename("data/plss_SD.gpkg")
    quick = blocks(page, "toml")[0].replace("strata = [2, 8]", "strata = [2, 3]\neffort = 0.05")
    Path("survey.toml").write_text(quick)
    commands = [
        shlex.split(line)[1:] for block in blocks(page, "sh") for line in block.splitlines()
    ]
    for command in commands[1:]:
        if command[0] == "estimate":
            read("runs/sd/sample.csv")[["unit_id"]].assign(corn=1.0)[1:].to_csv(
                "responses.csv", index=False
            )
        areaframe(*command)
    units = len(read("runs/sd/assignments.csv"))
    assert round(read("runs/sd-estimates/estimates.csv")["total"].item()) == units
    assert 2022 in set(read("runs/sd-2022/precision.csv")["year"])

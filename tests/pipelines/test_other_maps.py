"""A crop map from outside the US, from `init` to the report."""

import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio

from pipelines import InputError
from pipelines.config.loading import parse_config
from pipelines.frames.legends import groups_of, legend_of
from tests.pipelines.pages import assert_sound
from tests.pipelines.support import frame_table, write_config


def test_itanhanga_is_in_hectares_and_equals_a_direct_count(example, shared):
    folder = example("itanhanga")
    frame = pd.read_parquet(folder / "frame.parquet")
    for year in (2005, 2012):
        with rasterio.open(
            shared / "data" / "maps" / "itanhanga" / f"itanhanga_{year}.tif"
        ) as raster:
            counts = np.bincount(raster.read(1).ravel()) * abs(raster.transform.determinant) / 1e4
        assert frame[f"soybeans_{year}"].sum() == pytest.approx(counts[8:15].sum(), rel=3e-4)
        assert frame[f"pasture_{year}"].sum() == pytest.approx(counts[5:8].sum(), rel=3e-4)
    assert frame["hectares"].sum() == pytest.approx(counts[:255].sum(), rel=3e-4)
    text = assert_sound(folder / "report" / "all.html").text.split("Provenance")[0]
    assert "in hectares" in text and "percent-cultivated" in text and "acres" not in text


def test_init_and_check_list_a_maps_classes(areaframe, shared, tmp_path):
    maps, config = (
        shutil.copytree(shared / "data" / "maps" / "itanhanga", tmp_path / "maps"),
        tmp_path / "a.toml",
    )
    areaframe("init", config, "--raster", maps / "itanhanga_2005.tif")
    text = config.read_text()
    assert '"maps/itanhanga_{year}.tif"' in text and "#   4: 175," in text
    assert "have 1" in areaframe("check", config).out
    named = text.replace('legend = "custom"', 'legend = "maps/legend.csv"')
    config.write_text(named.replace("# corn = [1]", 'trees = ["forest"]'))
    assert any(
        "4 Forest" in line and "trees" in line
        for line in areaframe("check", config).out.splitlines()
    )
    for wrong, cure in [(named, "Did you mean 'Forest'"), (text, "a table as frame.legend")]:
        config.write_text(wrong.replace("# corn = [1]", 'trees = ["forrest"]'))
        assert cure in areaframe("check", config, status=2).err


def test_a_legend_keeps_codes_and_names_apart(tmp_path):
    def groups(rows):
        (tmp_path / "legend.csv").write_text(f"code,name\n{rows}")
        frame = {"rasters": "a.tif", "grid": "1 km", "legend": "legend.csv"}
        given = {"frame": frame, "years": {"design": 2020}, "variables": {"soy": [1]}}
        config = parse_config(given, tmp_path / "a.toml")
        return groups_of(config, legend_of(config))

    assert groups("1,300\n300,1\n") == {"soy": (1,)}
    with pytest.raises(InputError, match=r"row 3.*the code 1 has an earlier row"):
        groups("001,soy\n1,corn\n")


def test_a_table_in_hectares_has_its_baseline(areaframe, tmp_path):
    table = frame_table(["07"]).rename(columns={"acres": "hectares"})
    config = write_config(tmp_path, table, frame={"area_unit": "hectares"})
    assert "percent-cultivated" in areaframe("run", config, "--out", tmp_path / "run").out

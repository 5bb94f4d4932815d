"""The simulated landscape is repeatable, farm-like, and goes through the ordinary path."""

import geopandas
import numpy as np
import pytest
import rasterio

import geo


@pytest.fixture(scope="module")
def table(landscape):
    source = geo.UnitSource(
        units=landscape.units, boundary=landscape.boundary, id=landscape.id, domain=landscape.domain
    )
    return geo.frame_table(geo.build_frame(landscape.rasters, source, landscape.years))


def test_the_frame_is_complete_with_sections_and_a_grid(landscape, table):
    states = geopandas.read_file(landscape.boundary).set_index(landscape.domain)
    acres = table.groupby("domain")["acres"].sum()
    np.testing.assert_allclose(acres, states.area[acres.index] / 4046.8564224, rtol=0.002)
    sections = table["unit_id"].str.startswith("T").groupby(table["domain"]).mean()
    assert sorted(sections.round()) == [0, 1, 1]
    assert table["unit_id"].is_unique and not table.filter(like="unmapped").any(axis=None)
    rasters = geo.find_rasters(landscape.rasters, landscape.years)
    assert geo.audit_frame(table, rasters, np.random.default_rng(0), units=20)["agrees"]


def test_gradients_and_rotations(table):
    for crop in ("corn", "soybeans", "winter_wheat", "spring_wheat", "sorghum", "fallow"):
        assert table[f"{crop}_2020"].sum() > 0.005 * table["acres"].sum()
    correlation = table.select_dtypes(float).corr()
    assert correlation.loc["x", "corn_2020"] > 0.2
    assert correlation.loc["cultivated_2020", "cultivated_2021"] > 0.95
    assert correlation.loc["corn_2020", "soybeans_2021"] > correlation.loc["corn_2020", "corn_2021"]


def test_files_say_that_they_are_simulated(landscape):
    with rasterio.open(landscape.rasters.format(year=2020)) as raster:
        assert "SIMULATED" in raster.tags()
        assert raster.bounds.left % 30 == raster.bounds.top % 30 == 15


def test_the_seed_fixes_every_byte(tmp_path):
    def contents(name, seed):
        geo.simulate_landscape(tmp_path / name, sections=40, states=5, years=[2020], seed=seed)
        return [file.read_bytes() for file in sorted((tmp_path / name).iterdir())]

    assert contents("a", seed=1) == contents("b", seed=1) != contents("a", seed=2)


def test_too_many_states_are_refused(tmp_path):
    with pytest.raises(geo.GeoError, match="at least 4 sections"):
        geo.simulate_landscape(tmp_path, sections=10, states=5)

"""Frames from real rasters and boundaries, against published or independent figures."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from rasterio.features import geometry_mask
from rasterstats import zonal_stats

import geo
from geo.rasters.classes import CLASS_CODES

CORN = list(geo.CROP_GROUPS["corn"])


@pytest.fixture
def cdl(shared):
    return shared / "data/cdl"


@pytest.fixture
def boundaries(shared):
    return shared / "data/boundaries"


def read(path):
    with rasterio.open(path) as raster:
        return raster.read(1)


def test_polk_holds_each_mapped_pixel_once_and_agrees_with_rasterstats(shop, cdl):
    table = shop.frame(cdl / "cdl_{year}_19153.tif", [2023], grid="1 mi")
    assert shop.pixels(table["acres"]).sum() == 1_702_844
    assert not table["unmapped_2023"].any()
    with rasterio.open(cdl / "cdl_2023_19153.tif") as raster:
        options = {"affine": raster.transform, "nodata": 0, "categorical": True}
        counts = zonal_stats(table.geometry, raster.read(1), **options)
    assert shop.pixels(table["acres"]).tolist() == [sum(unit.values()) for unit in counts]
    corn = [sum(unit.get(code, 0) for code in CORN) for unit in counts]
    assert shop.pixels(table["corn_2023"]).tolist() == corn


def test_deaf_smith_in_web_mercator_gives_the_published_acres(shop, cdl, boundaries):
    raster, counties = cdl / "CDL_DeafSmith_16.tif", boundaries / "counties.geojson"
    table = shop.frame(
        raster, [2016], grid="1 mi", boundary=counties, domain="GEOID", domains=("48117",)
    )
    published = {
        "corn": 44_296,
        "cotton": 12_067,
        "sorghum": 55_064,
        "winter_wheat": 238_291,
        "fallow": 58_046,
    }
    assert {crop: table[f"{crop}_2016"].sum() for crop in published} == pytest.approx(
        published, rel=0.003
    )
    rasters = geo.find_rasters(str(raster), [2016])
    assert geo.audit_frame(table, rasters, np.random.default_rng(0))["agrees"]


def test_kansas_file_and_its_tiles_give_identical_frames(shop, cdl):
    whole = shop.frame(cdl / "2021_30m_cdls.tif", [2021], grid="1 mi")
    tiled = shop.frame(cdl / "kansas_tiles/{year}_*.tif", [2021], grid="1 mi")
    pd.testing.assert_frame_equal(whole, tiled, check_exact=True)
    official = read(cdl / "2021_cultivated_layer.tif") == 2
    assert shop.pixels(whole["cultivated_2021"]).sum() == pytest.approx(official.sum(), rel=0.1)


def test_cultivated_layer_is_refused_whatever_its_name(cdl, tmp_path):
    (tmp_path / "crops.tif").write_bytes((cdl / "2021_cultivated_layer.tif").read_bytes())
    for path in (cdl / "2021_cultivated_layer.tif", tmp_path / "crops.tif"):
        with pytest.raises(geo.GeoError, match=f"{path.name} looks like NASS's cultivated layer"):
            geo.find_rasters(str(path), [2021])


def test_kansas_counties_match_a_gdal_mask(shop, cdl, boundaries):
    raster, counties = cdl / "2021_30m_cdls.tif", boundaries / "counties.geojson"
    names = ("20027", "20061", "20161")
    table = shop.frame(
        raster, [2021], grid="2 mi", boundary=counties, domain="GEOID", domains=names
    )
    assert table["unit_id"].is_unique
    assert "unmapped" in table.attrs["notes"]
    outlines = geopandas.read_file(counties).set_index("GEOID").segmentize(0.002).to_crs(5070)
    with rasterio.open(raster) as dataset:
        for name in names:
            outside = geometry_mask([outlines[name]], dataset.shape, dataset.transform)
            expected = np.isin(dataset.read(1)[~outside], CORN).sum()
            county = table[table["domain"] == name]
            assert shop.pixels(county["corn_2021"]).sum() == pytest.approx(expected, abs=3)
            assert county.area.sum() == pytest.approx(outlines[name].area, rel=1e-5)


def test_arkansas_pixels_that_are_not_square(shop, cdl):
    years = [2019, 2020, 2021]
    table = shop.frame(cdl / "arkansas/basic_cropland_{year}.tif", years, grid="1 km")
    for year in years:
        with rasterio.open(cdl / f"arkansas/basic_cropland_{year}.tif") as raster:
            area = np.isin(raster.read(1), CORN).sum() * np.prod(raster.res)
        assert table[f"corn_{year}"].sum() * 4046.8564224 == pytest.approx(area, rel=1e-6)


def test_centre_county_with_255_outside(shop, cdl):
    raster = cdl / "centre_county_cdl_2021.tif"
    table = shop.frame(raster, [2021], grid="2 mi")
    assert shop.pixels(table["acres"]).sum() == (read(raster) != 255).sum()


def test_sheridan_matches_the_reference_table(shop, cdl, shared):
    years = range(2008, 2016)
    table = shop.frame(cdl / "sheridan/fieldmajority_{year}.tif", years, grid="810 m")
    reference = pd.read_csv(shared / "data/frames/sheridan_quarters.csv")
    for year in years:
        pixels = np.isin(read(cdl / f"sheridan/fieldmajority_{year}.tif"), CORN).sum()
        assert shop.pixels(table[f"corn_{year}"]).sum() == pixels
        expected = reference[f"corn_{year}"].sum()
        assert table[f"corn_{year}"].sum() == pytest.approx(expected, rel=0.02)


def test_a_state_boundary_keeps_its_leading_zero(cdl, boundaries):
    source = geo.UnitSource(
        grid="1 mi", boundary=boundaries / "states.parquet", domain="STATEFP", domains=("05",)
    )
    rasters = geo.find_rasters(str(cdl / "arkansas/basic_cropland_{year}.tif"), [2019])
    (arkansas,) = geo.plan_domains(source, rasters, [2019])
    assert arkansas.name == "05"
    assert arkansas.units == pytest.approx(53_179, rel=0.01)  # Its area in square miles.


def test_st_lucie_sections_and_cells_fill_the_county(shop, boundaries):
    counties = boundaries / "counties.geojson"
    county = geopandas.read_file(counties).set_index("GEOID").to_crs(5070).geometry["12111"]
    west, _, _, north = county.bounds
    corner = rasterio.Affine(60, 0, west - 600, 0, -60, north + 600)
    shop.raster("florida.tif", np.full((1000, 1000), 212, np.uint8), transform=corner)
    table = shop.frame(
        "florida.tif",
        units=boundaries / "fl_st_lucie_sections.geojson",
        id="SSTTRR",
        boundary=counties,
        domain="GEOID",
        domains=("12111",),
    )
    assert table["unit_id"].is_unique and table.is_valid.all()
    assert table["unit_id"].str.fullmatch(r"0\d{5}").sum() > 50
    assert table.area.sum() == pytest.approx(county.area, rel=1e-4)
    assert shapely.union_all(table.geometry).area == pytest.approx(table.area.sum(), rel=1e-9)
    assert table["cultivated_2020"].sum() == pytest.approx(county.area / 4046.8564224, rel=1e-3)


def test_st_lucie_is_refused_with_a_raster_of_iowa(shop, cdl, boundaries):
    with pytest.raises(geo.GeoError, match=r"19153\.tif .* does not overlap .*st_lucie"):
        shop.frame(
            cdl / "cdl_2023_19153.tif", [2023], units=boundaries / "fl_st_lucie_sections.geojson"
        )


def test_groups_agree_with_the_legend(shared):
    legend = pd.read_csv(shared / "data/reference/cdl_legend.csv").set_index("code")["name"]
    assert set(legend.index) - CLASS_CODES == {0}
    patterns = {
        "corn": r"^Corn|[ /]Corn/|/Corn",
        "soybeans": "Soybeans",
        "winter_wheat": "Winter Wheat|WinWht",
        "durum_wheat": "Durum",
        "cotton": "Cotton",
        "sorghum": "Sorghum",
        "barley": "Barley",
        "oats": "Oats",
        "developed": "^Developed",
    }
    for group, pattern in patterns.items():
        assert geo.CROP_GROUPS[group] == set(legend.index[legend.str.contains(pattern)])

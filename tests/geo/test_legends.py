"""Crop maps that are not the CDL, against a direct count of their pixels."""

import numpy as np
import pyproj
import pytest
import rasterio

import geo
from geo import Legend

GROUPS = {"maize": [255, 1200], "rice": [81, 65_535]}
CODES = np.array([7, 81, 255, 1200, 65_535])
PIXEL = 0.09  # hectares


def frame(shop, path, legend=None, groups=GROUPS, **source):
    options = {"legend": legend or Legend.custom(), "groups": groups, "tile_pixels": 2000}
    table = shop.frame(path, options=options, **{"grid": "600 m", "area_unit": "hectares"} | source)
    rasters = geo.find_rasters(str(shop.folder / path), [2020], legend=options["legend"])
    assert geo.audit_frame(table, rasters, np.random.default_rng(0), 4, groups)["agrees"]
    return table


@pytest.fixture
def codes():
    values = np.random.default_rng(0).choice(CODES, (60, 80))
    values[:10] = 0
    return values


@pytest.mark.parametrize(
    ("kind", "fill", "tag"),
    [
        ("u2", 0, None),
        ("i4", -1, -1),
        ("f4", -3.4028235e38, -3.4e38),
        ("f8", np.nan, None),
        ("i4", -99, None),
    ],
)
def test_any_whole_codes_and_any_background(shop, codes, kind, fill, tag):
    values = codes.astype(kind)
    values[:5] = fill
    legend = Legend.custom(background=[-99])
    table = frame(shop, shop.raster("map.tif", values, nodata=tag), legend)
    assert table["hectares"].sum() == pytest.approx(50 * 80 * PIXEL) and "acres" not in table
    for name, own in GROUPS.items():
        assert table[f"{name}_2020"].sum() == pytest.approx(np.isin(codes, own).sum() * PIXEL)
    assert not table["cloud_2020"].any()


def test_more_than_255_classes_in_overlapping_tiles(shop):
    codes = np.random.default_rng(0).integers(1, 900, (60, 80), dtype="u2")
    shop.raster("a.tif", codes[:, :50])
    shop.raster("b.tif", codes[:, 40:], left=40)
    table = frame(shop, "*.tif", groups={"odd": range(1, 900, 2)}, area_unit="km2")
    assert table["odd_2020"].sum() == pytest.approx((codes % 2).sum() * PIXEL / 100)


def test_a_map_in_degrees_in_the_southern_hemisphere(shop, codes):
    corner = rasterio.Affine(0.01, 0, 147, 0, -0.01, -34)
    table = frame(
        shop, shop.raster("map.tif", codes.astype("u2"), crs=4326, transform=corner), grid="9 km"
    )
    earth = pyproj.Geod(ellps="WGS84")
    rows = [
        abs(earth.polygon_area_perimeter([0, 0.01, 0.01, 0], [top, top, top - 0.01, top - 0.01])[0])
        for top in -34 - 0.01 * np.arange(60)
    ]
    direct = np.isin(codes, GROUPS["maize"]).sum(axis=1) @ np.array(rows) / 1e4
    assert table["maize_2020"].sum() == pytest.approx(direct, rel=3e-4)


def test_zero_is_a_class_if_the_legend_has_it(shop):
    path = shop.raster("mask.tif", np.resize(np.uint8([0, 0, 1]), (60, 60)))
    legend = Legend.custom({0: "other", 1: "cropland"})
    table = frame(shop, path, legend, {"cultivated": [1], "other": [0]})
    assert table[["hectares", "cultivated_2020", "other_2020"]].sum().tolist() == pytest.approx(
        [324, 108, 216]
    )


def test_notes_and_refusals(shop, codes):
    path = shop.raster("map.tif", codes.astype("u2"))
    boundary = shop.polygons("b.gpkg", [(0, 0, 80, 60)])
    notes = frame(shop, path, groups={"maize": [255, 9]}, boundary=boundary).attrs["notes"]
    assert "code 9, which maize lists" in notes and "72 hectares" in notes and "acres" not in notes
    with pytest.raises(
        geo.GeoError, match=r"map\.tif holds codes that are not in the legend: 65535"
    ):
        frame(shop, path, Legend.custom(dict.fromkeys(CODES[:-1].tolist(), "a crop")))
    with pytest.raises(geo.GeoError, match=r"half\.tif holds values that are not whole.*: 3\.5"):
        frame(shop, shop.raster("half.tif", np.full((9, 9), 3.5, "f4")))
    with pytest.raises(geo.GeoError, match=r'map\.tif.*legend = "custom"'):
        shop.frame(path, grid="600 m")


def test_a_stated_cdl_is_believed(shop):
    path = shop.raster("rowcrops.tif", np.resize(np.uint8([0, 1, 2, 3, 4, 5]), (60, 60)))
    with pytest.raises(geo.GeoError, match='set legend = "cdl"'):
        shop.frame(path, grid="600 m")
    table = shop.frame(path, grid="600 m", options={"legend": Legend(is_stated=True)})
    assert shop.pixels(table["corn_2020"].sum()) == 600


@pytest.mark.parametrize(
    ("names", "band"),
    [
        (["confidence", "cropland", "cultivated"], None),
        (["2019_cropland", "2020_cropland", "2020_cultivated"], None),
        (["quality", "crops", "cropland"], "crops"),
    ],
)
def test_the_crop_band_is_found_by_name(shop, names, band):
    bands = np.stack([shop.codes(seed=seed) for seed in range(3)])
    table = shop.frame(
        shop.raster("s.tif", bands, descriptions=names), grid="600 m", options={"band": band}
    )
    assert shop.pixels(table["soybeans_2020"].sum()) == np.isin(bands[1], [5, 26]).sum()

"""Missing land, hold-out years, exact coverage, the audit, and the steps run one by one."""

import json
import os
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import shapely

import geo

HALVES = [(0, 0, 40, 60), (40, 0, 80, 60)]


def test_missing_land_is_recorded_and_never_passes_as_no_crop(shop):
    corn = np.ones((60, 80), np.uint8)
    cloudy = corn.copy()
    cloudy[:10, :40] = 81
    for year, codes in {2019: corn, 2020: cloudy, 2021: corn[:, :70]}.items():
        shop.raster(f"{year}.tif", codes)
    units = shop.polygons("u.gpkg", [*HALVES, (100, 0, 110, 10)], id=["a", "b", "off"])
    table = shop.frame("{year}.tif", [2019, 2020, 2021], units=units, id="id")
    assert shop.pixels(table["acres"]).tolist() == [2400, 2400, 100]
    assert shop.pixels(table["cloud_2020"]).tolist() == [400, 0, 0]
    assert shop.pixels(table["unmapped_2021"]).tolist() == [0, 600, 100]
    notes = table.attrs["notes"]
    assert "Coverage differs in 2020" in notes and "Coverage differs in 2021" in notes
    assert "differs in 2019" not in notes
    assert "no design year maps show no crops: off" in notes


def test_a_year_that_is_blank_over_the_units_is_refused(shop):
    codes = shop.codes()
    codes[:, :40] = 0
    with pytest.raises(geo.GeoError, match=r"cdl\.tif \(2020\) has no mapped pixel"):
        shop.frame(shop.raster("cdl.tif", codes), units=shop.polygons("u.gpkg", HALVES[:1]))


@pytest.mark.parametrize("bare", [True, False])
def test_holdout_years_do_not_shape_the_frame(shop, bare):
    codes = shop.codes()
    codes[:25, :35] = 0
    shop.raster("2020.tif", codes)
    shop.raster("2019.tif", shop.codes((90, 90)), left=-40.2, top=-30, pixel=56)
    shop.raster("2021.tif", shop.codes((20, 300)), left=-9, top=30, tiled=True)
    shapes = [*HALVES, (-9.9, 0, -9.6, 60)]
    source = {"grid": "500 m"} if bare else {"units": shop.polygons("u.gpkg", shapes)}
    alone = shop.frame("{year}.tif", **source)
    judged = shop.frame("{year}.tif", holdout=[2019, 2021], **source)
    pd.testing.assert_frame_equal(judged[alone.columns], alone, check_exact=True)
    assert judged["unmapped_2021"].sum() > 0


@pytest.mark.parametrize("seed", range(20))
def test_exact_coverage_loses_no_land_where_slivers_were_merged(shop, seed):
    pytest.importorskip("exactextract")
    rng, side = np.random.default_rng(seed), 53.6448
    corners = side * np.transpose(np.divmod(rng.choice(16, 14, replace=False), 4))
    boxes, angle = shapely.box(*corners.T, *(corners + side).T), rng.uniform(0, 2)
    units = shop.table([shapely.affinity.rotate(box, angle, (100, 100)) for box in boxes])
    units.to_crs("EPSG:4269").to_file(shop.folder / "units.gpkg")
    boundary = shapely.affinity.rotate(shapely.box(5, 3, 222, 222), rng.uniform(0, 8))
    table = shop.frame(
        shop.raster("corn.tif", np.ones((300, 300), np.uint8), -40, -40),
        options={"coverage": "exact"},
        units=shop.folder / "units.gpkg",
        boundary=shop.polygons("boundary.gpkg", [boundary]),
    )
    np.testing.assert_allclose(shop.pixels(table["corn_2020"]), table.area / 900, atol=0.01)


def test_exact_coverage_equals_the_intersection_with_each_pixel(shop):
    pytest.importorskip("exactextract")
    codes = shop.codes((30, 30))
    raster = shop.raster("cdl.tif", codes)
    disc = shapely.Point(12.3, 14.1).buffer(9.4)
    shapes = [
        disc,
        shapely.box(-3.5, 2.2, 27.7, 28).difference(disc),
        shapely.box(29, 1, 29.2, 1.4),
    ]
    units = shop.polygons("u.gpkg", shapes)
    table = shop.frame(raster, options={"coverage": "exact"}, units=units)
    rows, columns = np.nonzero(codes == 1)
    corn = shapely.union_all(shapely.box(columns, rows, columns + 1, rows + 1))
    expected = shapely.area(shapely.intersection(shapes, corn))
    np.testing.assert_allclose(shop.pixels(table["corn_2020"]), expected, atol=1e-3)
    np.testing.assert_allclose(shop.pixels(table["acres"]), shapely.area(shapes), atol=1e-3)
    tiled = shop.frame(raster, options={"coverage": "exact", "tile_pixels": 150}, units=units)
    np.testing.assert_allclose(tiled["corn_2020"], table["corn_2020"], rtol=1e-7)
    rasters = geo.find_rasters(str(raster), [2020])
    assert geo.audit_frame(table, rasters, np.random.default_rng(0), coverage="exact")["agrees"]


def test_the_audit_allows_ties_but_finds_one_wrong_pixel(shop):
    raster = shop.raster("cdl.tif", shop.codes())
    shapes = [(0, 0, 80, 20.5), (0, 20.5, 90, 40), (0, 40, 80, 60)]
    table = shop.frame(raster, units=shop.polygons("u.gpkg", shapes))
    rasters = geo.find_rasters(str(raster), [2020])
    report = geo.audit_frame(table, rasters, np.random.default_rng(0))
    assert report["agrees"] and report["units"] == ["1", "2", "3"]
    table.loc["3", "corn_2020"] += shop.PIXEL_ACRES
    report = json.loads(json.dumps(geo.audit_frame(table, rasters, np.random.default_rng(0))))
    assert not report["agrees"]
    assert [(row["unit_id"], row["column"]) for row in report["disagreements"]] == [
        ("3", "corn_2020")
    ]


def test_each_year_is_counted_from_its_own_raster(shop):
    years = range(2015, 2021)
    for year in years:
        shop.raster(f"{year}.tif", shop.codes(seed=year))
    strips = shop.polygons("u.gpkg", [(left, 0, left + 10, 60) for left in range(0, 80, 10)])
    table = shop.frame("{year}.tif", years, units=strips)
    for year in years:
        expected = (shop.codes(seed=year) == 1).reshape(60, 8, 10).sum(axis=(0, 2))
        assert shop.pixels(table[f"corn_{year}"]).tolist() == expected.tolist()


def test_tiles_between_distant_units_are_empty(shop):
    raster = shop.raster("cdl.tif", shop.codes())
    corners = shop.polygons("u.gpkg", [(0, 0, 5, 5), (75, 55, 80, 60)])
    for coverage in ("centre", "exact"):
        if coverage == "exact":
            pytest.importorskip("exactextract")
        table = shop.frame(
            raster, options={"tile_pixels": 900, "coverage": coverage}, units=corners
        )
        assert shop.pixels(table["acres"]).tolist() == [25, 25]


def run_steps(source, rasters, folder, order):
    (domain,) = pickle.loads(pickle.dumps(geo.plan_domains(source, rasters, [2020])))
    geo.write_units(source, domain, folder / "units")
    tiles = pickle.loads(pickle.dumps(geo.plan_tiles(domain, rasters, pixels=1000)))
    for number in range(len(tiles))[::order]:
        geo.tabulate_tile(folder / "units", tiles[number], folder / f"tile{number}")
    return [folder / f"tile{number}" for number in range(len(tiles))][::order]


def test_steps_are_repeatable_and_new_groups_need_no_raster(shop):
    raster = shop.raster("cdl.tif", shop.codes())
    source, rasters = geo.UnitSource(grid="500 m"), geo.find_rasters(str(raster), [2020])
    first = run_steps(source, rasters, shop.folder / "first", order=1)
    second = run_steps(source, rasters, shop.folder / "second", order=-1)
    assert len(first) > 4
    for file in (shop.folder / "first").glob("*/*"):
        assert (
            file.read_bytes()
            == (shop.folder / "second" / file.parent.name / file.name).read_bytes()
        )
    raster.unlink()
    frames = [
        geo.assemble_frame(tiles[0].parent / "units", tiles, {"grass": [176]}, [2020])
        for tiles in (first, second)
    ]
    assert frames[0].identical(frames[1])
    assert frames[0]["area"].dims == ("unit", "year", "variable")
    assert shop.pixels(frames[0]["area"].sum()) == (shop.codes() == 176).sum()


@pytest.mark.parametrize("groups", [{"cloud": [81]}, {"hay": []}, {"hay": [36, 300]}])
def test_bad_groups(shop, groups):
    with pytest.raises(geo.GeoError, match=next(iter(groups))):
        shop.frame("cdl.tif", options={"groups": groups}, grid="1 mi")


@pytest.mark.parametrize(
    "layout", [{"tiled": True, "blockxsize": 32, "blockysize": 32}, {"blockysize": 4}]
)
def test_each_block_is_read_by_one_tile_for_all_years(shop, layout):
    for year in (2020, 2021):
        shop.raster(f"{year}.tif", shop.codes((200, 300)), left=7, top=11, **layout)
    rasters = geo.find_rasters(str(shop.folder / "{year}.tif"), [2020, 2021])
    (domain,) = geo.plan_domains(geo.UnitSource(grid="1 km"), rasters, [2020])
    readers = Counter()
    for tile in geo.plan_tiles(domain, rasters, pixels=5000):
        assert tile.years == (2020, 2021) and tile.window.size <= 5000
        for raster in tile.rasters:
            rows, columns = np.mgrid[(tile.window & raster.window).within(raster.window)]
            blocks = rows // raster.block[0] * 1000 + columns // raster.block[1]
            readers.update((raster.year, block) for block in np.unique(blocks))
    assert set(readers.values()) == {1}


def test_import_is_light_and_needs_no_writable_cache(tmp_path):
    (tmp_path / "file").touch()
    # numba tries each folder by making a temporary file in it, which fails here.
    script = (
        "import sys, geo; geo.CROP_GROUPS, geo.GeoError; assert 'numpy' not in sys.modules;"
        "[getattr(geo, name) for name in geo.__all__]; assert 'numba' not in sys.modules;"
        "import tempfile, numba; tempfile.TemporaryFile = lambda dir: open(dir);"
        "import geo.counting.tally; "
        "print(geo.counting.tally._add_runs.stats.cache_path)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    result = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert result.stdout.strip() == "None", result.stderr


@pytest.mark.parametrize("coverage", ["centre", "exact"])
def test_a_tile_that_is_read_in_strips_gives_the_same_frame(shop, monkeypatch, coverage):
    if coverage == "exact":
        pytest.importorskip("exactextract")
    for year in (2020, 2021):
        codes = shop.codes(seed=year)
        shop.raster(f"{year}_north.tif", codes[:37], tiled=True, blockxsize=16, blockysize=16)
        shop.raster(f"{year}_south.tif", codes[33:, 5:], left=5, top=33)
    options = {"options": {"coverage": coverage}, "grid": "400 m", "years": (2020, 2021)}
    whole = shop.frame("{year}_*.tif", **options)
    monkeypatch.setattr("geo.counting.tabulate._STRIP_PIXELS", 700)
    in_strips = shop.frame("{year}_*.tif", **options)
    pd.testing.assert_frame_equal(in_strips, whole)
    mapped = np.ones((60, 80), bool)
    mapped[37:, :5] = False
    sorghum = np.count_nonzero((codes == 4) & mapped)
    assert shop.pixels(in_strips["sorghum_2021"].sum()) == pytest.approx(sorghum)

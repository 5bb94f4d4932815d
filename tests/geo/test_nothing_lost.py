"""Every row of a polygon file ends in the frame as it is spelt, or the file is refused by name."""

import contextlib
import json
import shutil
import sqlite3
import struct
import zipfile

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import geo

CELLS = [(x, y, x + 10, y + 10) for y in range(0, 60, 10) for x in range(0, 80, 10)]
ODD_IDS = {
    "dates": lambda k: f"{k % 12 + 1:02}-07-{k // 12 + 10}",
    "impossible dates": lambda k: f"{3000 + k}-02-31",
    "times": lambda k: f"10:{k:02}:00",
    "zeros": lambda k: f"{k:05}",
    "accents": lambda k: f"Doña {k}",
    "words": lambda k: ["NA", "None", "nan", "true", "[1]", '{"a": 1}'][k] if k < 6 else f"{k}.10",
    "huge": lambda k: 2**55 + k,
}
FORMATS = ("shp", "gpkg", "geojson", "parquet", "gdb", "zip")


@pytest.fixture
def land(shop):
    shop.raster("cdl.tif", shop.codes())
    return shop


def write(table, path):
    if path.suffix == ".parquet":
        table.to_parquet(path)
    elif path.suffix == ".geojson":
        table.to_file(path, AUTODETECT_JSON_STRINGS="NO")
    elif path.suffix == ".gdb":
        table.to_file(path, driver="OpenFileGDB", TARGET_ARCGIS_VERSION="ARCGIS_PRO_3_2_OR_LATER")
    else:
        table.to_file(path, **{"SPATIAL_INDEX": "YES"} if path.suffix == ".shp" else {})
    return path


def damage(path, earlier, rng):
    """Make a side file stale, short or absent. `earlier` is the same file with fewer rows."""
    if path.suffix == ".gpkg":
        faults = [
            "DELETE FROM rtree_u_geom WHERE id > 30",
            "UPDATE gpkg_ogr_contents SET feature_count = 30",
        ]
        faults += [
            "UPDATE gpkg_ogr_contents SET feature_count = 99",
            "UPDATE gpkg_contents SET max_x = min_x + 1",
        ]
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute(rng.choice(faults))
    elif path.suffix in (".shp", ".gdb"):
        sides = [".qix", ".shx", ".dbf", ".shp", ".cpg"]
        part = path.with_suffix(rng.choice(sides))
        old = earlier.with_suffix(part.suffix)
        if path.suffix == ".gdb":
            part = sorted(path.glob("*.spx"))[-1]
            old = earlier / part.name
        fault = rng.integers(3)
        if fault == 0:
            shutil.copyfile(old, part)
        elif fault == 1:
            part.write_bytes(part.read_bytes()[: int(part.stat().st_size * rng.random())])
        else:
            part.unlink()


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.parametrize("suffix", FORMATS)
def test_all_the_land_and_the_same_ids_or_a_refusal(land, suffix, seed):
    rng = np.random.default_rng([seed, FORMATS.index(suffix)])
    ids = [list(ODD_IDS.values())[seed % len(ODD_IDS)](k) for k in range(len(CELLS))]
    table = land.table(CELLS, uid=pd.array(ids), county=["Añasco", "Łódź"] * 24)
    blank = table.iloc[:2].assign(geometry=None, uid=pd.array([None] * 2, table["uid"].dtype))
    table = (
        pd.concat([table, blank], ignore_index=True)
        .iloc[rng.permutation(50)]
        .reset_index(drop=True)
    )
    name = f"u.{'shp' if suffix == 'zip' else suffix}"
    (land.folder / "old").mkdir()
    path, earlier = write(table, land.folder / name), write(table[:30], land.folder / "old" / name)
    if is_damaged := seed >= len(ODD_IDS):
        damage(path, earlier, rng)
    if suffix == "zip":
        with zipfile.ZipFile(path := land.folder / "z.zip", "w") as archive:
            for part in land.folder.glob("u.*"):
                archive.write(part, f"inner/{part.name}")
    try:
        frame = land.frame("cdl.tif", units=path, id="uid", domain="county")
    except geo.GeoError as error:
        assert is_damaged and path.name in str(error)
        return
    assert sorted(frame["unit_id"]) == sorted(map(str, ids))
    assert set(frame["domain"]) == {"Añasco", "Łódź"}
    assert (land.pixels(frame["acres"]) == 100).all()
    assert "have no shape" in frame.attrs["notes"]


def test_a_stale_index_loses_nothing(land):
    table = land.table(CELLS, uid=range(48))
    write(table[:30], land.folder / "old.shp").with_suffix(".qix").rename(
        index := land.folder / "kept"
    )
    index.replace(write(table, land.folder / "u.shp").with_suffix(".qix"))
    assert len(land.frame("cdl.tif", units=land.folder / "u.shp", id="uid")) == 48


def test_a_hole_of_two_equal_points_is_dropped_and_not_its_polygon(land):
    shapes = shapely.to_wkb(land.table(CELLS).geometry.to_numpy())
    hole = struct.pack(
        "<I4d", 2, *shapely.get_coordinates(land.place(shapely.Point(5, 5)))[0].tolist() * 2
    )
    shapes[0] = shapes[0][:5] + struct.pack("<I", 2) + shapes[0][9:] + hole
    pyogrio.raw.write(
        str(land.folder / "u.gpkg"), shapes, [], [], geometry_type="Polygon", crs="EPSG:5070"
    )
    assert (
        land.pixels(land.frame("cdl.tif", units=land.folder / "u.gpkg")["acres"]).tolist()
        == [100] * 48
    )


def test_geojson_ids_of_mixed_types_keep_their_spelling(land):
    document = json.loads(
        land.table(CELLS[:3], uid=["A", "B", "C"]).to_crs(4326).to_json(drop_id=True)
    )
    text = json.dumps(document).replace('"A"', "1.10").replace('"B"', "7")
    (land.folder / "u.geojson").write_text(text)
    assert list(land.frame("cdl.tif", units=land.folder / "u.geojson", id="uid").index) == [
        "1.10",
        "7",
        "C",
    ]


@pytest.mark.parametrize(
    ("written", "declared", "given", "name"),
    [
        ("UTF-8", None, None, "Doña Ana"),
        ("UTF-8", "1252", None, "Doña Ana"),
        ("CP1252", None, None, "Cœur d’Alène"),
        ("CP1251", "1251", None, "Тверь"),
        ("CP1252", "UTF-8", "cp1252", "Doña Ana"),
        ("CP1252", "UTF-8", None, None),
    ],
)
def test_the_text_of_a_shapefile(land, written, declared, given, name):
    path = land.folder / "u.shp"
    land.table(CELLS, county=[name or "Doña Ana"] * 48).to_file(path, encoding=written)
    path.with_suffix(".cpg").unlink(missing_ok=True)
    if declared:
        path.with_suffix(".cpg").write_text(declared)
    with (
        contextlib.nullcontext()
        if name
        else pytest.raises(geo.GeoError, match=r"u\.shp.*Set encoding")
    ):
        assert set(
            land.frame("cdl.tif", units=path, domain="county", encoding=given)["domain"]
        ) == {name}


def test_domains_that_look_alike_are_refused(land):
    with pytest.raises(geo.GeoError, match=r"u\.gpkg has both 'IA' and 'ia.'"):
        land.frame(
            "cdl.tif",
            units=land.polygons("u.gpkg", CELLS, state=["IA", "ia."] * 24),
            domain="state",
        )


def test_fractional_sections_keep_their_ids_and_rows_outside_are_named(land):
    columns = {"FRSTDIVID": [f"SD{k:02}" for k in range(48)], "FRSTDIVTYP": ["SN", "FS"] * 24}
    units, boundary = (
        land.polygons("u.gpkg", CELLS, **columns),
        land.polygons("b.gpkg", [(0, 0, 80, 35)]),
    )
    frame = land.frame("cdl.tif", units=units, boundary=boundary)
    assert list(frame.index) == columns["FRSTDIVID"][:32]
    assert "outside the boundary: SD32, SD33" in frame.attrs["notes"]


def test_land_under_many_units_is_reported_once(land):
    frame = land.frame(
        "cdl.tif", units=land.polygons("u.gpkg", [(k, 0, 30 + k, 10) for k in range(10)])
    )
    assert f"overlap on {370 * land.PIXEL_ACRES:.2f} acres" in frame.attrs["notes"]


def test_scattered_parts_of_few_owners(land):
    fields = [(x, y, x + 3, y + 3) for x in range(0, 80, 4) for y in range(0, 60, 4)]
    units = land.polygons("u.gpkg", [*fields, fields[0]], owner=[k % 7 for k in range(301)])
    frame = land.frame("cdl.tif", units=units, id="owner", join_rows=True)
    assert len(frame) == 7 and land.pixels(frame["acres"].sum()) == 300 * 9


def test_a_missing_tile_is_an_error(land, tmp_path):
    source, rasters = (
        geo.UnitSource(land.polygons("u.gpkg", CELLS)),
        geo.find_rasters(str(land.folder / "cdl.tif"), [2020]),
    )
    (domain,) = geo.plan_domains(source, rasters, [2020])
    geo.write_units(source, domain, tmp_path / "units")
    geo.tabulate_tile(
        tmp_path / "units",
        max(geo.plan_tiles(domain, rasters, 2000), key=lambda tile: tile.window.size),
        tmp_path / "0",
    )
    with pytest.raises(geo.GeoError, match="do not add up to its polygon"):
        geo.assemble_frame(tmp_path / "units", [tmp_path / "0"], geo.CROP_GROUPS, [2020])


@pytest.mark.parametrize(
    ("given", "numbered"), [([7, 9, 8], "798"), ([5, "b", 7], "012"), ([1, 1, 2], "012")]
)
def test_the_ids_of_geojson_features_are_never_changed(land, given, numbered):
    table = land.table([(0, 0, 10, 10), (10, 0, 30, 10), (30, 0, 60, 10)])
    document = json.loads(table.to_json())
    for feature, name in zip(document["features"], given, strict=True):
        feature["id"] = name
    (path := land.folder / "u.geojson").write_text(json.dumps(document))
    pixels = land.pixels(land.frame("cdl.tif", units=path)["acres"])
    assert pixels[list(numbered)].tolist() == [100, 200, 300]
    pixels = land.pixels(land.frame("cdl.tif", units=path, id="id", join_rows=True)["acres"])
    assert (
        pixels.to_dict() == pd.Series([100, 200, 300]).groupby([*map(str, given)]).sum().to_dict()
    )


def test_ids_in_a_column_named_id_or_in_an_evenly_spaced_index(land):
    table = land.table(CELLS[:3], id=[101, 102, 103])
    table.to_file(land.folder / "u.geojson")
    table.set_index(pd.RangeIndex(101, 104, name="id"))[["geometry"]].to_parquet(
        land.folder / "u.pq"
    )
    for name in ("u.geojson", "u.pq"):
        assert list(land.frame("cdl.tif", units=land.folder / name, id="id").index) == [
            "101",
            "102",
            "103",
        ]


def test_collections_within_collections_keep_their_land(land):
    boxes = [shapely.box(*cell) for cell in CELLS[:6:2]]
    inner = shapely.GeometryCollection([shapely.MultiPolygon(boxes[1:]), shapely.Point(5, 50)])
    units = land.polygons("u.gpkg", [shapely.GeometryCollection([boxes[0], inner])])
    assert land.pixels(land.frame("cdl.tif", units=units)["acres"]).tolist() == [300]

"""The rules that turn polygon files and grids into units."""

import re
import zipfile

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely

import geo

HALVES = [(0, 0, 40, 60), (40, 0, 80, 60)]


@pytest.fixture
def frame(shop):
    """Build on one 60 × 80 raster, with each unit's size in a column `pixels`."""
    shop.raster("cdl.tif", shop.codes())

    def build(**source):
        table = shop.frame("cdl.tif", **source)
        table["pixels"] = shop.pixels(table["acres"])
        return table

    return build


def sizes(table):
    return table["pixels"].to_dict()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "crs"),
    [("u.shp", 5070), ("u.gpkg", 26914), ("u.geojson", 4326), ("u.parquet", 3857), ("u.gdb", 4269)],
)
def test_formats_and_systems(shop, frame, name, crs):
    table = shop.table(HALVES).to_crs(crs).force_3d(5).to_frame("geometry")
    table, path = table.assign(id=["007", "010"]), shop.folder / name
    if name.endswith("parquet"):
        table.to_parquet(path)
    else:
        table.to_file(path, driver="OpenFileGDB" if name.endswith("gdb") else None)
    result = frame(units=path, id="ID")
    assert sizes(result) == {"007": 2400, "010": 2400}
    assert shop.pixels(result["corn_2020"])["007"] == (shop.codes()[:, :40] == 1).sum()
    assert not result.has_z.any() and result.crs == "EPSG:5070"
    assert all(file.is_file() for file in geo.UnitSource(units=path).files)


def test_a_shapefile_in_a_folder_in_a_zip(shop, frame):
    parts = geo.UnitSource(units=shop.polygons("u.shp", HALVES, key=[1.0, 2.0])).files
    assert {".shp", ".shx", ".dbf", ".prj"} <= {part.suffix for part in parts}
    with zipfile.ZipFile(shop.folder / "u.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"download/{part.name}")
    assert sizes(frame(units=shop.folder / "u.zip", id="key")) == {"1": 2400, "2": 2400}


def test_layers_and_feature_numbers(shop, frame):
    path = shop.folder / "two.gpkg"
    shop.table(HALVES).to_file(path, layer="fields")
    shop.table([(0, 0, 80, 30)]).to_file(path, layer="county")
    with pytest.raises(geo.GeoError, match=r"several layers\. Set layer to one of: fields, county"):
        frame(units=path)
    for id_column in (None, "fid"):
        table = frame(
            units=path, layer="fields", id=id_column, boundary=path, boundary_layer="county"
        )
        assert sizes(table) == {"1": 1200, "2": 1200}


def test_curved_polygons_are_read(shop, frame):
    ring = shop.table([(0, 0, 40, 60)]).geometry[0].exterior
    curve_polygon = b"\x01" + np.array([10, 1], "<u4").tobytes() + ring.wkb
    path = shop.folder / "curves.gpkg"
    shapes = np.array([curve_polygon], dtype=object)
    pyogrio.raw.write(path, shapes, [], [], geometry_type="Unknown", crs="EPSG:5070")
    assert sizes(frame(units=path)) == {"1": 2400}


def test_invalid_multipart_holed_and_empty_shapes(shop, frame):
    shapes = {
        "bowtie": shapely.Polygon([(0, 0), (40, 20), (40, 0), (0, 20)]),
        "islands": shapely.MultiPolygon([shapely.box(0, 50, 5, 60), shapely.box(75, 0, 80, 10)]),
        "ring": shapely.box(40, 30, 70, 60).difference(shapely.box(50, 40, 60, 50)),
        "line": shapely.LineString([(0, 30), (9, 30)]),
        "speck": shapely.box(20.1, 30.1, 20.3, 30.3),
        "void": None,
    }
    table = frame(units=shop.polygons("u.gpkg", shapes.values(), id=list(shapes)), id="id")
    assert sizes(table) == {"bowtie": 400, "islands": 100, "ring": 800}
    assert shapely.contains_xy(table.geometry, table["x"], table["y"]).all()
    for note in ("repaired.*bowtie", "no land.*line", "no shape.*: 6", "hold a pixel.*speck"):
        assert re.search(note, table.attrs["notes"])


def test_overlaps_are_reported_and_counted_once(shop, frame):
    shapes = [(0, 0, 50, 60), (40, 0, 80, 60), (10, 10, 20, 20), (10, 10, 20, 20)]
    table = frame(units=shop.polygons("u.gpkg", shapes, id=list("abcd")), id="id")
    assert sizes(table) == {"a": 2300, "b": 2400, "c": 100}
    assert f"overlap on {700 * shop.PIXEL_ACRES:.2f} acres" in table.attrs["notes"]
    assert "completely were left out: d" in table.attrs["notes"]


def test_overlaps_between_domains_are_counted_once(shop, frame):
    shapes = [(0, 0, 50, 60), (40, 0, 80, 60)]
    units = shop.polygons("u.gpkg", shapes, id=["a", "b"], state=["01", "02"])
    assert sizes(frame(units=units, id="id", domain="state")) == {"a": 2400, "b": 2400}
    assert sizes(frame(units=units, id="id", domain="state", domains="01")) == {"a": 2400}
    table = frame(grid="10 mi", boundary=units, domain="state")
    assert table.groupby("domain")["pixels"].sum().to_dict() == {"01": 2400, "02": 2400}
    assert "Domains overlap" in table.attrs["notes"]


def test_duplicate_ids_are_refused_unless_rows_are_joined(shop, frame):
    units = shop.polygons("u.gpkg", HALVES, id=["a", "a"])
    with pytest.raises(geo.GeoError, match=r"u\.gpkg has duplicate ids in column 'id': a\."):
        frame(units=units, id="id")
    assert sizes(frame(units=units, id="id", join_rows=True)) == {"a": 4800}


def test_cadnsdi_is_recognised(shop, frame):
    path = shop.folder / "CadNSDI.gdb"
    rows = [
        ((0, 0, 10, 60), "SD05", "SD05SN01", "0", "SN"),
        ((10, 0, 30, 60), "SD05", "SD05SN01", "0", "SN"),
        ((30, 0, 40, 60), "SD05", "SD05SN01", "A", "SN"),
        ((40, 0, 60, 60), "ND05", "ND05SN02", None, "SN"),
        ((60, 0, 80, 60), "ND05", "ND05UP00", "0", "UP"),
    ]
    shapes, *values = zip(*rows, strict=True)
    columns = dict(zip(["PLSSID", "FRSTDIVID", "FRSTDIVDUP", "FRSTDIVTYP"], values, strict=True))
    shop.table(HALVES).to_file(path, driver="OpenFileGDB", layer="PLSSTownship")
    shop.table(shapes, **columns).to_file(path, driver="OpenFileGDB", layer="PLSSFirstDivision")
    table = frame(units=path, domain="state")
    assert sizes(table) == {"ND05SN02": 1200, "ND05UP00": 1200, "SD05SN01": 1800, "SD05SN01-A": 600}
    assert table["domain"].tolist() == ["ND", "ND", "SD", "SD"]
    filled = frame(units=path, boundary=shop.polygons("b.gpkg", [(0, 0, 80, 60)]))
    assert "ND05UP00" not in filled.index and filled["pixels"].sum() == 4800


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (45, {"a": 1200, "b": 1500, "b@east": 900, "c": 1200}),
        (40, {"a": 1200, "b@west": 1200, "b": 1200, "c": 1200}),
        (21, {"a": 1260, "b": 2340, "c": 1200}),
    ],
)
def test_a_section_across_a_state_line(shop, frame, line, expected):
    shapes = [(0, 0, 20, 60), (20, 0, 60, 60), (60, 0, 80, 60)]
    source = {
        "units": shop.polygons("u.gpkg", shapes, id=list("abc")),
        "id": "id",
        "boundary": shop.polygons(
            "b.gpkg", [(0, 0, line, 60), (line, 0, 80, 60)], state=["west", "east"]
        ),
        "domain": "state",
    }
    table = frame(**source)
    assert sizes(table) == expected
    alone = frame(**source, domains=("west",))
    pd.testing.assert_frame_equal(alone, table[table["domain"] == "west"])


def test_rows_of_one_id_in_two_domains(shop, frame):
    shapes = [(0, 0, 30, 60), (30, 0, 80, 60)]
    units = shop.polygons("u.gpkg", shapes, id=["a", "a"], county=[1, 2])
    table = frame(units=units, id="id", domain="county", join_rows=True)
    assert sizes(table) == {"a@1": 1800, "a": 3000}


def test_slivers_join_the_longest_border(shop, frame):
    shapes = {
        "north": (0, 0, 40, 20),
        "south": (0, 20, 40, 60),
        "strip": (40, 0, 41, 60),
        "beyond": (41, 0, 42, 10),
        "island": (70, 0, 72, 2),
    }
    units = shop.polygons("u.gpkg", shapes.values(), id=list(shapes))
    assert len(frame(units=units, id="id")) == 5
    table = frame(units=units, id="id", min_acres=20)
    assert sizes(table) == {"island": 4, "north": 800, "south": 1670}
    assert "no larger neighbour stay: island" in table.attrs["notes"]


def test_one_run_holds_a_plss_state_and_a_grid_state(shop, frame):
    shapes = [(0, 0, 40, 20), (0, 21, 20, 60)]
    table = frame(
        units=shop.polygons("u.gpkg", shapes, id=["a", "b"], cost=[3, 4], soil=["loam", None]),
        id="id",
        keep=("cost", "soil"),
        grid="300 m",
        boundary=shop.polygons("b.gpkg", HALVES, state=["plss", "grid"]),
        domain="state",
    )
    assert table.groupby("domain")["pixels"].sum().to_dict() == {"grid": 2400, "plss": 2400}
    assert table["unit_id"].is_unique
    assert table.loc["a", ["cost", "soil"]].tolist() == [3, "loam"]
    assert table["cost"].count() == 2 and table["soil"].count() == 1
    assert table.columns[:7].tolist() == ["unit_id", "domain", "acres", "x", "y", "cost", "soil"]


@pytest.mark.parametrize("name", ["u.gpkg", "u.shp", "u.parquet"])
def test_a_state_far_from_any_section_has_the_same_columns(shop, frame, name):
    sections, units = shop.table([(0, 0, 20, 60)], cost=[3], soil=["loam"]), shop.folder / name
    (sections.to_parquet if name.endswith("parquet") else sections.to_file)(units)
    source = {"units": units, "keep": ("cost", "soil"), "domain": "state"}
    boundary = shop.polygons("b.gpkg", HALVES, state=["plss", "grid"])
    plss, grid = (frame(**source, boundary=boundary, domains=state) for state in ("plss", "grid"))
    assert grid.dtypes.equals(plss.dtypes) and grid["pixels"].sum() == 2400


def test_a_frame_can_be_the_units_of_the_next(shop, frame):
    small, large = shop.polygons("s.gpkg", HALVES[:1]), shop.polygons("l.gpkg", [(0, 0, 80, 60)])
    first = frame(grid="1 km", boundary=small)
    first.to_parquet(shop.folder / "first.parquet", index=False)
    second = frame(units=shop.folder / "first.parquet", id="unit_id", grid="1 km", boundary=large)
    assert second["pixels"].sum() == 4800 and second["unit_id"].is_unique
    assert set(first.index) < set(second.index)


def test_grid_ids_do_not_depend_on_the_extent(shop):
    shop.raster("all.tif", shop.codes())
    shop.raster("part.tif", shop.codes()[20:, 30:], left=30, top=20)
    whole, part = (shop.frame(name, grid="0.5 km") for name in ("all.tif", "part.tif"))
    assert len(part) < len(whole)
    on_the_part = whole.geometry[part.index].intersection(shapely.box(*part.total_bounds))
    assert part.geometry.geom_equals(on_the_part).all()
    assert whole.geometry["E0001N3999"].bounds == (500, 1_999_500, 1000, 2_000_000)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({}, "There are no units"),
        ({"grid": "1"}, "a positive number and a unit"),
        ({"grid": "0 mi"}, "a positive number and a unit"),
        ({"grid": "0.1 m"}, "the limit is 10,000,000"),
        ({"grid": "0.1 m", "boundary": "u.gpkg"}, "the limit is 10,000,000"),
        ({"grid": "1 m"}, "smaller than a pixel"),
        ({"grid": "1 mi", "min_acres": 700}, "every cell"),
        ({"grid": "1 mi", "domain": "state"}, "Add a boundary"),
        ({"grid": "1 mi", "units": "u.gpkg"}, "both set"),
        ({"units": "absent.gpkg"}, "absent.gpkg does not exist"),
        ({"units": "junk.gpkg"}, "junk.gpkg cannot be read"),
        ({"units": "bare.shp"}, "bare.shp has no CRS"),
        ({"units": "mislabelled.gpkg"}, "mislabelled.gpkg do not fit the CRS"),
        ({"units": "points.gpkg"}, "must hold polygons"),
        ({"grid": "1 mi", "boundary": "points.gpkg"}, "must hold polygons"),
        ({"units": "far.gpkg"}, r"cdl.tif \(2020\) does not overlap .*far.gpkg"),
        ({"units": "far.gpkg", "boundary": "u.gpkg"}, "No unit of .*far.gpkg"),
        ({"units": "u.gpkg", "id": "name"}, "no column 'name'.*state, gap"),
        ({"units": "u.gpkg", "id": "gap"}, "no 'gap' in features 2"),
        ({"units": "u.gpkg", "keep": ("acres",)}, "its own acres"),
        ({"units": "u.gpkg", "domain": "state", "domains": ("1",)}, "no value '1'.*01, 02"),
    ],
)
def test_bad_sources(odd_files, frame, source, message):
    paths = {key: odd_files / source[key] for key in ("units", "boundary") if key in source}
    with pytest.raises(geo.GeoError, match=message):
        frame(**source | paths)


@pytest.mark.parametrize("is_in_hole", [False, True])
@pytest.mark.parametrize("x", [1e9, 3e38, np.inf])
def test_a_stray_vertex_is_refused_with_its_feature(shop, x, is_in_hole):
    table = shop.table([(0, 0, 40, 60), (40, 0, 80, 60)])
    corners = shapely.get_coordinates(table.geometry[1])
    corners[1, 0] = x
    rings = (table.geometry[1].buffer(9).exterior, [corners]) if is_in_hole else (corners,)
    table.loc[1, "geometry"] = shapely.Polygon(*rings)
    table.to_file(shop.folder / "stray.gpkg")
    with pytest.raises(geo.GeoError, match=r"stray\.gpkg .* features 2\. Mend"):
        shop.frame(shop.raster("cdl.tif", shop.codes()), units=shop.folder / "stray.gpkg")


@pytest.mark.parametrize("name", ["units.gpkg", "units.parquet"])
def test_a_column_is_read_alike_in_every_domain(shop, frame, name):
    boxes = [(0, 0, 10, 10), (10, 0, 20, 10), (60, 40, 70, 50), (70, 40, 80, 50)]
    must = pd.array([True, False, True, None], "boolean")
    units = shop.table(boxes, zone=[1.0, 1.0, 2.5, 2.5], must=must)
    (units.to_file if name.endswith("gpkg") else units.to_parquet)(shop.folder / name)
    for zone, flags in {"1": [1, 0], "2.5": [1, np.nan]}.items():
        table = frame(units=shop.folder / name, domain="zone", domains=(zone,), keep=("must",))
        np.testing.assert_array_equal(table["must"], flags)

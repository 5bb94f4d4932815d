"""Points fall evenly in any shape, and are read from any map."""

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer

import geo
from geo.points import classes_at, mapped_parts, place_points
from stratify.selection.points import draw_points, grid

RING = shapely.Point(5, 5).buffer(5).difference(shapely.box(2, 3, 6, 6))
SHAPES = {
    "turned square": shapely.affinity.rotate(shapely.box(2, 2, 8, 8), 20),
    "clockwise triangle": shapely.Polygon([(0, 0), (3, 10), (10, 1)]),
    "with a hole": RING,
    "parts apart": shapely.MultiPolygon(
        [shapely.box(0, 0, 1, 9), shapely.box(7, 1, 10, 2), shapely.box(6, 8, 9, 10)]
    ),
    "a clipped sliver": shapely.box(0, 0, 10, 10).difference(shapely.Point(5.5, 5.5).buffer(6)),
}


@pytest.mark.parametrize("layout", ["grid", "random"])
@pytest.mark.parametrize("name", SHAPES)
def test_every_part_of_a_shape_gets_its_share_of_the_points(name, layout):
    shape, visits = shapely.affinity.translate(SHAPES[name], 1e6, 2e6), 8000
    points = draw_points(np.ones(visits, int), np.full(visits, 5), layout, np.random.default_rng(0))
    x, y = place_points(np.array([RING, shape]), points.units[points.visits], points.places).T
    assert shapely.intersects_xy(shape.buffer(1e-7), x, y).all()
    cuts = np.linspace(0, 10, 6)
    found = np.histogram2d(x - 1e6, y - 2e6, [cuts, cuts])[0]
    cells = shapely.box(cuts[:-1, None], cuts[:-1], cuts[1:, None], cuts[1:])
    expected = len(x) * shapely.area(shapely.intersection(cells, SHAPES[name])) / shape.area
    assert (np.abs(found - expected) <= 4 * np.sqrt(expected) + 1e-9).all()


def test_a_grid_of_25_is_square():
    apart = np.abs(grid(25)[1:])
    assert np.sort(np.hypot(*np.minimum(apart, 1 - apart).T))[:4] == pytest.approx([0.2] * 4)


def test_classes_are_those_that_rasterio_samples(shop, monkeypatch):
    monkeypatch.setattr("geo.points._PATCH_PIXELS", 500)
    codes = shop.codes().astype(np.uint16) * 300
    shop.raster("a_2020.tif", codes[:, :30])
    shop.raster("b_2020.tif", codes[:, 30:], left=30)
    places = shapely.get_coordinates(
        shop.place(shapely.points(np.random.default_rng(0).uniform(-5, 85, (500, 2))))
    )
    with rasterio.open(shop.raster("whole.tif", codes)) as whole:
        expected = np.ravel([*whole.sample(places)]).astype(int)
    rasters = geo.find_rasters(shop.folder / "*_{year}.tif", [2020], legend=geo.Legend.custom())
    degrees = np.column_stack(Transformer.from_crs(5070, 4326, always_xy=True).transform(*places.T))
    found = classes_at(rasters, degrees, "EPSG:4326")[2020]
    assert found.tolist() == np.where(expected, expected, -1).tolist()


def test_cells_are_cut_to_the_land_that_any_year_maps(shop):
    first, second = shop.codes(), shop.codes()
    first[:, 5:], second[5:] = 0, 0
    for year, codes in ((2020, first), (2021, second)):
        shop.raster(f"{year}.tif", codes)
    cells = shop.place(
        [shapely.box(0, 0, 10, 10), shapely.box(10, 0, 20, 10), shapely.box(0, 0, 4, 4)]
    )
    rasters = geo.find_rasters(shop.folder / "{year}.tif", [2020, 2021])
    assert shapely.area(mapped_parts(cells, "EPSG:5070", rasters)) / 900 == pytest.approx(
        [75, 50, 16]
    )

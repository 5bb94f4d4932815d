"""Small rasters and polygon files, made on demand."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from rasterio.transform import Affine

import geo

WEST, NORTH = 15.0, 2_000_025.0  # On the CDL's pixel grid.
CODES = np.array([1, 4, 5, 24, 26, 61, 121, 176], np.uint8)


class Workshop:
    """Writes inputs into a folder. Places are in 30 m pixels east and south of one corner."""

    PIXEL_ACRES = 900 / 4046.8564224

    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def codes(shape=(60, 80), seed=0):
        return np.random.default_rng(seed).choice(CODES, shape)

    @staticmethod
    def transform(left=0, top=0, pixel=30):
        return Affine(pixel, 0, WEST + 30 * left, 0, -pixel, NORTH - 30 * top)

    @staticmethod
    def place(shapes):
        return shapely.transform(shapes, lambda points: points * (30, -30) + (WEST, NORTH))

    def raster(self, name, values, left=0, top=0, pixel=30, descriptions=(), **profile):
        bands = values.reshape(-1, *values.shape[-2:])
        profile = {"crs": "EPSG:5070", "transform": self.transform(left, top, pixel), **profile}
        count, height, width = bands.shape
        path = self.folder / name
        with rasterio.open(
            path, "w", count=count, height=height, width=width, dtype=values.dtype, **profile
        ) as raster:
            raster.write(bands)
            for band, text in enumerate(descriptions, 1):
                raster.set_band_description(band, text)
        return path

    def table(self, shapes, **columns):
        shapes = [shapely.box(*shape) if isinstance(shape, tuple) else shape for shape in shapes]
        return geopandas.GeoDataFrame(columns, geometry=self.place(shapes), crs="EPSG:5070")

    def polygons(self, name, shapes, **columns):
        self.table(shapes, **columns).to_file(self.folder / name)
        return self.folder / name

    def frame(self, pattern, years=(2020,), holdout=(), options=None, **source):
        """Return the table, indexed by unit id, with the notes in its attrs."""
        dataset = geo.build_frame(
            self.folder / pattern, geo.UnitSource(**source), years, holdout, **(options or {})
        )
        table = geo.frame_table(dataset).set_index("unit_id", drop=False).rename_axis(index=None)
        table.attrs["notes"] = "\n".join(dataset.attrs["notes"])
        return table

    def pixels(self, acres):
        return (acres / self.PIXEL_ACRES).round(4)


@pytest.fixture
def shop(tmp_path):
    return Workshop(tmp_path)


@pytest.fixture(scope="session")
def landscape(tmp_path_factory):
    folder = tmp_path_factory.mktemp("landscape")
    return geo.simulate_landscape(folder, sections=300, years=range(2020, 2023), seed=2)


@pytest.fixture(scope="session")
def odd_files(tmp_path_factory):
    """A folder with one sound polygon file, `u.gpkg`, and several unusable ones."""
    shop = Workshop(tmp_path_factory.mktemp("odd"))
    halves = [(0, 0, 40, 60), (40, 0, 80, 60)]
    shop.polygons("u.gpkg", halves, state=["01", "02"], gap=["a", None])
    shop.polygons("far.gpkg", [(900, 0, 950, 50)])
    shop.polygons("points.gpkg", [shapely.Point(5, 5), shapely.Point(30, 30)])
    shop.polygons("bare.shp", halves).with_suffix(".prj").unlink()
    shop.table(halves).set_crs(4326, allow_override=True).to_file(shop.folder / "mislabelled.gpkg")
    (shop.folder / "junk.gpkg").write_text("not a database")
    return shop.folder

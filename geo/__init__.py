"""Area frames from Cropland Data Layer rasters and polygons.

`build_frame` does the whole job in one process. Its steps can also run as separate tasks:

    find_rasters ─► plan_domains ─┬► write_units ─┬► tabulate_tile ─► assemble_frame ─► frame_table
                                  └► plan_tiles  ─┘

Names are loaded on first use, so importing this package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from geo.audit import audit_frame as audit_frame
    from geo.build import build_frame as build_frame
    from geo.classes import CROP_GROUPS as CROP_GROUPS
    from geo.domains import Domain as Domain
    from geo.domains import plan_domains as plan_domains
    from geo.errors import GeoError as GeoError
    from geo.fetch.cdl import fetch_cdl as fetch_cdl
    from geo.fetch.plss import fetch_plss as fetch_plss
    from geo.frame import assemble_frame as assemble_frame
    from geo.frame import frame_table as frame_table
    from geo.rasters import Raster as Raster
    from geo.rasters import find_rasters as find_rasters
    from geo.simulate.landscape import Landscape as Landscape
    from geo.simulate.landscape import simulate_landscape as simulate_landscape
    from geo.source import UnitSource as UnitSource
    from geo.tabulate import tabulate_tile as tabulate_tile
    from geo.tiles import Tile as Tile
    from geo.tiles import plan_tiles as plan_tiles
    from geo.units import write_units as write_units

_MODULES = {
    "CROP_GROUPS": "classes",
    "Domain": "domains",
    "GeoError": "errors",
    "Landscape": "simulate.landscape",
    "Raster": "rasters",
    "Tile": "tiles",
    "UnitSource": "source",
    "assemble_frame": "frame",
    "audit_frame": "audit",
    "build_frame": "build",
    "fetch_cdl": "fetch.cdl",
    "fetch_plss": "fetch.plss",
    "find_rasters": "rasters",
    "frame_table": "frame",
    "plan_domains": "domains",
    "plan_tiles": "tiles",
    "simulate_landscape": "simulate.landscape",
    "tabulate_tile": "tabulate",
    "write_units": "units",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'geo' has no attribute {name!r}")
    return getattr(import_module(f"geo.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

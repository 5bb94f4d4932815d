"""Area frames from Cropland Data Layer rasters and polygons.

`build_frame` does the whole job in one process. Its steps can also run as separate tasks:

    find_rasters ─► plan_domains ─┬► write_units ─┬► tabulate_tile ─► assemble_frame ─► frame_table
                                  └► plan_tiles  ─┘

The public names are listed in `__init__.pyi`, and loaded on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

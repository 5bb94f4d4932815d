"""Stratified survey designs from a DataFrame or from arrays.

`design_survey` does the whole job. Its parts can be used alone:

    Population ─► pose ─► design ─► draw_sample ─► estimate_totals

The public names are listed in `__init__.pyi`, and loaded on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

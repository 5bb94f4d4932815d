"""The whole procedure, from a frame to a sample and its evaluation: as steps, or in one call."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

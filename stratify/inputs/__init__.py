"""What a survey is designed from: its settings, its frame and any past responses."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""The decorator for numba kernels, with a cache that is safe on clusters."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_SETTINGS: Any = numba.config  # Its names are made at run time.


def _private_folder() -> Path | None:
    """Return a folder on this node for compiled code; many nodes would corrupt a shared one."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        folder = Path(_SETTINGS.CACHE_DIR or tempfile.gettempdir(), f"areaframe-geo-{user}")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    # What is cached gets executed, so the folder must be the user's own.
    return folder if folder.lstat().st_uid == user and os.access(folder, os.W_OK) else None


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use. It releases the GIL."""
    folder, usual = _private_folder(), _SETTINGS.CACHE_DIR
    _SETTINGS.CACHE_DIR = str(folder or usual)
    try:
        return numba.njit(nogil=True, cache=folder is not None)(function)
    finally:
        _SETTINGS.CACHE_DIR = usual

"""The decorator for numba kernels. The caller, or else numba, chooses where they are cached."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use. It releases the GIL, and calls no other file's kernel."""
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(nogil=True)(function)

"""Keeps the freeing of memory from slowing the work down."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

RARE = (1_000_000, 10, 10)


@contextmanager
def rare_collections() -> Iterator[None]:
    """Collect seldom. Imports, polygons and charts are many objects, but little garbage."""
    usual = gc.get_threshold()
    gc.set_threshold(*RARE)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@cache
def keep_freed_memory() -> None:
    """Let glibc reuse the memory of freed arrays. Claiming it anew takes a fifth of a large run."""
    trim_threshold = -1
    most_mappings = -4
    with suppress(AttributeError):
        if sys.platform == "linux":
            ctypes.CDLL(None).mallopt(most_mappings, 0)
            ctypes.CDLL(None).mallopt(trim_threshold, 2**28)

"""Lets `geo` keep its kernels where `stratify` does, which is safe on a cluster."""

from contextlib import AbstractContextManager

from geo.counting.jit import compiled_by
from stratify.core.jit import kernel


def shared_kernels() -> AbstractContextManager[None]:
    """Surround any call of `geo` that may be the first to need a kernel."""
    return compiled_by(kernel)

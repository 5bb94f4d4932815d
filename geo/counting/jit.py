"""The decorator for numba kernels. The caller, or else numba, chooses where they are cached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_callers_decorator: ContextVar[Decorator | None] = ContextVar("decorator", default=None)


@contextmanager
def compiled_by(decorator: Decorator) -> Iterator[None]:
    """Give the kernels that are imported meanwhile to another decorator, with its own cache."""
    token = _callers_decorator.set(decorator)
    try:
        yield
    finally:
        _callers_decorator.reset(token)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use. It releases the GIL, and calls no other file's kernel."""
    if decorator := _callers_decorator.get():
        return decorator(function)
    import numba

    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(nogil=True)(function)

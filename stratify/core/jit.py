"""The decorators for numba kernels. numba is slow to load, so that waits for a kernel's first use.

`kernel_cache.py` keeps what was compiled, under a hash of the source of all kernels in a folder.
A kernel may therefore call only kernels of its own folder.
"""

import hashlib
import re
import sys
import warnings
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

REORDER = {"reassoc", "contract", "arcp"}
"""Lets sums be vectorised, while infinity keeps its meaning."""
UNDOCUMENTED = frozenset({"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"})
"""Options of numba that only save time, and for which it has no public way."""


class _Kernel:
    """A function that is handed to numba when it is called, or when another kernel is compiled."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = options
        # By the time of its first use, an upgrade may have changed the files.
        package = function.__module__.partition(".")[0]
        self._source = _source_hash(Path(function.__code__.co_filename).parent, package)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    @cached_property
    def dispatcher(self) -> Any:
        """numba's object for the function."""
        import numba

        from stratify.core.kernel_cache import KernelCache

        dispatcher: Any = numba.njit(**_accepted(self._options))(self._function)
        dispatcher._cache = KernelCache(self._function, self._source)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the kernel in another one."""
        return self.dispatcher._numba_type_


@cache
def _source_hash(folder: Path, package: str) -> str:
    """Return a hash of a folder's kernels, and of the package's modules that they import.

    A kernel's code holds that of the kernels which it calls, and the constants which it reads.
    """
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    kernels = b"".join(text for text in sources if b".jit import" in text)
    digest = hashlib.sha256(kernels + Path(__file__).read_bytes())
    imported = re.findall(rf"^from {package}\.(\S+)", kernels.decode(), re.MULTILINE)
    for name in sorted(set(imported)):
        path = Path(sys.modules[package].__path__[0], *name.split("."))
        for file in (path.with_suffix(".py"), path / "__init__.py"):
            if file.is_file():
                digest.update(file.read_bytes())
    return digest.hexdigest()


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, _Kernel(function, options))


def _accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the undocumented options that this version of numba no longer has."""
    import numba

    try:
        listed = dir(import_module("numba.core.options").DefaultOptions)
    except (ImportError, AttributeError):
        listed = []
    lacking = UNDOCUMENTED.difference(listed)
    if lacking:
        warnings.warn(
            f"numba {numba.__version__} lacks the options {', '.join(sorted(lacking))}, so "
            "areaframe's searches are slower. Upgrade areaframe, or install an earlier numba.",
            RuntimeWarning,
            stacklevel=1,
        )
    return {name: value for name, value in options.items() if name not in lacking}


def load_numba() -> None:
    """Do now what the first call of any kernel would have to."""
    from stratify.core.kernel_cache import prepare_to_load

    prepare_to_load()


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL."""
    return _compile(function)


def hot_kernel(function: Function) -> Function:
    """Compile a kernel that creates no array, and so needs no counting of references."""
    return _compile(function, _nrt=False, fastmath=REORDER)


def inner_kernel(function: Function) -> Function:
    """Compile a small hot kernel that only other kernels call, and that is inlined in them."""
    return _compile(
        function, _nrt=False, fastmath=REORDER, forceinline=True, no_cpython_wrapper=True
    )

"""Compiled kernels, kept in the user's cache folder. Any number of nodes may share that.

numba's own cache has an index beside its files, and two writers can leave them at odds. This one
has none. A file is named after all that its code was made from, appears whole or not at all, and
begins with its checksum. So writers can only replace a file by an equivalent one, and a reader that
finds a damaged one compiles again.
"""

import hashlib
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, registry, serialize
from numba.core.runtime import rtsys

from stratify.core.user_cache import cache_folders

CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):
    """Takes the place of numba's cache for one kernel. numba has no public way to do that.

    `source` is a hash of all the source that the kernel's code depends on.
    """

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._function = function
        compilers = (numba.__version__, llvmlite.__version__, np.__version__, sys.version)
        self._version = _digest(source, compilers)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel for these types of argument, or None if it must be compiled."""
        with _if_numba_allows():
            for path in self._paths(signature, context):
                if (code := _read(path)) is not None:
                    prepare_to_load()
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a kernel in the first folder that takes it."""
        with _if_numba_allows():
            if compiled.library.has_dynamic_globals:
                return  # Its code holds addresses in this process.
            code = serialize.dumps(compiled._reduce())
            for path in self._paths(signature, compiled.target_context):
                with suppress(OSError):
                    _write(path, code)
                    return

    def _paths(self, signature: Any, context: Any) -> Iterator[Path]:
        function = self._function
        processor = context.codegen().magic_tuple()
        call = _digest(function.__module__, function.__qualname__, signature, processor)
        name = f"{function.__name__}-{call}"
        return (folder / self._version / name for folder in cache_folders())


def prepare_to_load() -> None:
    """Start numba's allocator. Of all that numba sets up to compile, a kernel needs only that."""
    with _if_numba_allows():
        rtsys.initialize(registry.cpu_target.target_context)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _read(path: Path) -> bytes | None:
    """Return a file's code, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == stored[:CHECKSUM_BYTES] else None


def _write(path: Path, code: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    unfinished = path.with_name(f"unfinished-{uuid.uuid4().hex}")
    try:
        unfinished.write_bytes(hashlib.sha256(code).digest() + code)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


@contextmanager
def _if_numba_allows() -> Iterator[None]:
    """Do without the cache if a later numba has changed the private names that it uses."""
    try:
        yield
    except (AttributeError, TypeError):
        warnings.warn(
            f"areaframe cannot keep the kernels that numba {numba.__version__} compiles, so every "
            "run starts slowly. Upgrade areaframe, or install an earlier numba.",
            RuntimeWarning,
            stacklevel=1,
        )

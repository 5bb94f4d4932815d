"""Hashes and versions: what a result was made from."""

import hashlib
import json
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path

from blake3 import blake3

from pipelines.messages.progress import waiting

LIBRARIES = (
    *("areaframe", "dask", "distributed", "geopandas", "numba", "numpy", "pandas", "pillow"),
    *("pyarrow", "pyproj", "rasterio", "scikit-learn", "scipy", "shapely", "xarray"),
    *("exactextract", "openpyxl", "pyogrio", "rasterstats"),
)
LARGE_FILE = 10_000_000
"""Bytes. On many processors SHA-256 takes a quarter as long as decoding a raster does."""
CHUNK_BYTES = 2**23
"""After each, a thread that hashes must wait its turn to run Python."""


@cache
def versions() -> dict[str, str]:
    """Return the versions of the packages that results depend on."""
    installed = {}
    for name in LIBRARIES:
        try:
            installed[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            installed[name] = "not installed"
    return installed


@cache
def code_version() -> str:
    """Return a hash of our source and of the libraries' versions."""
    digest = hashlib.sha256(repr(versions()).encode())
    for package in ("geo", "stratify", "pipelines"):
        for path in sorted((Path(__file__).parents[2] / package).rglob("*")):
            if path.suffix in (".py", ".pyi", ".html", ".css"):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def made_by() -> dict[str, object]:
    """Return a manifest's entries on the software."""
    return {"code": code_version(), "versions": versions()}


def file_hash(path: Path, advance: Callable[[int], object] = lambda _: None) -> str:
    """Return a file's SHA-256, which any system can check, or for a large one its BLAKE3.

    `advance` is told of the bytes as they are read.
    """
    file_size = path.stat().st_size
    is_large = file_size > LARGE_FILE
    digest = blake3() if is_large else hashlib.sha256()
    chunk = memoryview(bytearray(min(file_size + 1, CHUNK_BYTES)))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(chunk):
            digest.update(chunk[:size])
            advance(size)
    return ("blake3:" if is_large else "") + digest.hexdigest()


def files_under(path: Path) -> list[Path]:
    """Return a file, or all the files in a folder."""
    return sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]


def stamp(path: Path) -> str:
    """Return something that changes whenever a file does."""
    status = path.stat()
    return repr((str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns))


_hashed_ahead: dict[str, str] = {}
"""By their stamps, the hashes of inputs that no job has asked for yet."""


@contextmanager
def hashing_ahead(files: Iterable[Path], memory: Path) -> Iterator[None]:
    """Hash some likely inputs on another core, for as long as other work lasts."""
    remembered = _remembered(memory)
    has_ended = threading.Event()

    def unless_ended(_: int) -> None:
        if has_ended.is_set():
            raise InterruptedError

    def hash_each() -> None:
        # A file that cannot be read is left to the checks, which say why.
        with suppress(OSError):
            for path in files:
                if (before := stamp(path)) not in remembered:
                    _hashed_ahead[before] = file_hash(path, unless_ended)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(hash_each)
        try:
            yield
        finally:
            has_ended.set()


def input_hashes(stamps: Mapping[Path, str], memory: Path) -> dict[Path, str]:
    """Hash files. The file `memory` spares those whose stamps it has seen."""
    known = _remembered(memory) | _hashed_ahead
    _hashed_ahead.clear()
    unknown = [path for path in stamps if stamps[path] not in known]
    size = sum(path.stat().st_size for path in unknown)
    with waiting("Hashing the inputs", size) as wait, ThreadPoolExecutor(4) as pool:
        digests = pool.map(partial(file_hash, advance=wait.advance), unknown)
        known |= {stamps[path]: digest for path, digest in zip(unknown, digests, strict=True)}
    with suppress(OSError):  # It only saves time.
        memory.write_text(json.dumps({mark: known[mark] for mark in stamps.values()}))
    return {path: known[stamps[path]] for path in stamps}


def _remembered(memory: Path) -> dict[str, str]:
    try:
        return json.loads(memory.read_text())
    except (OSError, ValueError):
        return {}

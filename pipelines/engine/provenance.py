"""Hashes and versions: what a result was made from."""

import hashlib
import json
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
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
CHUNK_BYTES = 2**19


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
    is_large = path.stat().st_size > LARGE_FILE
    digest = blake3() if is_large else hashlib.sha256()
    chunk = memoryview(bytearray(CHUNK_BYTES))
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


def input_hashes(stamps: Mapping[Path, str], memory: Path) -> dict[Path, str]:
    """Hash files. The file `memory` spares those whose stamps it has seen."""
    try:
        remembered = json.loads(memory.read_text())
    except (OSError, ValueError):
        remembered = {}
    hashes = {path: remembered.get(stamps[path]) for path in stamps}
    unknown = [path for path in stamps if not hashes[path]]
    size = sum(path.stat().st_size for path in unknown)
    with waiting("Hashing the inputs", size) as wait, ThreadPoolExecutor(4) as pool:
        digests = pool.map(partial(file_hash, advance=wait.advance), unknown)
        hashes.update(zip(unknown, digests, strict=True))
    with suppress(OSError):  # It only saves time.
        memory.write_text(json.dumps({stamps[path]: hashes[path] for path in stamps}))
    return hashes

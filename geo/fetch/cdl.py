"""Downloading the Cropland Data Layer: states from CropScape, the nation from NASS."""

import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError
from urllib.parse import urlencode
from xml.etree import ElementTree

from geo.errors import GeoError
from geo.fetch.client import BadAnswer, Client, check_address
from geo.fetch.states import FIPS, postal_code
from geo.rasters.pixels import open_raster, read_values
from geo.rasters.screening import check_whole

CROPSCAPE_URL = "https://nassgeodata.gmu.edu/axis2/services/CDLService/GetCDLFile"
NATIONAL_URL = (
    "https://www.nass.usda.gov/Research_and_Science/Cropland/Release/datasets/{year}_30m_cdls.zip"
)
NATION = "US"

_CHECKED_PIXELS = 2**24  # at a time


def fetch_cdl(
    states: Iterable[str | int],
    years: Iterable[int],
    cache: Path,
    service_url: str = CROPSCAPE_URL,
    national_url: str = NATIONAL_URL,
    timeout: float = 180.0,
    retries: int = 4,
    pause: float = 2.0,
    on_file: Callable[[Path], object] = lambda path: None,
) -> tuple[Path, ...]:
    """Download the rasters that the cache lacks, and return the paths of all those asked for.

    A state is saved as `CDL_<year>_<fips>.tif`, and the nation is unpacked into the folder
    `<year>_30m_cdls`. A file gets its name only once it is known to be whole. One failure does
    not stop the other downloads.

    Args:
        states: Postal or FIPS codes, or "US" for the national file.
        years: The years.
        cache: The folder to keep them in.
        service_url: CropScape's GetCDLFile service.
        national_url: The national zip, holding `{year}`.
        timeout: Seconds of silence after which a try is given up.
        retries: Further tries of each request.
        pause: Seconds before the first retry; it doubles each time.
        on_file: Called with each path when it is ready.

    Raises:
        GeoError: Some file could not be had. The message names each, and why.
    """
    places = [NATION if str(state).upper() == NATION else postal_code(state) for state in states]
    if NATION in places and "{year}" not in national_url:
        raise GeoError(f"The national address {national_url} must hold {{year}}.")
    client, cache = Client(timeout, retries, pause), Path(cache)
    cache.mkdir(parents=True, exist_ok=True)
    paths, failures = [], []
    for year in sorted(set(years)):
        for place in dict.fromkeys(places):
            try:
                if place == NATION:
                    path = _national(client, national_url.replace("{year}", str(year)), year, cache)
                else:
                    path = _state(client, service_url, FIPS[place], year, cache)
            except GeoError as error:
                failures.append(f"{place} {year}: {error}")
            else:
                paths.append(path)
                on_file(path)
    if failures:
        raise GeoError("\n".join(failures))
    return tuple(paths)


def _state(client: Client, service_url: str, fips: str, year: int, cache: Path) -> Path:
    target = cache / f"CDL_{year}_{fips}.tif"
    if not _is_cached(target):
        question = f"{service_url}?{urlencode({'year': year, 'fips': fips})}"
        address = client.persist(question, lambda: _ask_cropscape(client, question))
        check_address(address, question)
        client.download(address, target, _decode_all)
    return target


def _ask_cropscape(client: Client, question: str) -> str:
    """Return the address of the file that the service has prepared."""
    try:
        with client.open(question) as response:
            answer = _texts(response.read())
    except HTTPError as error:
        if "faultstring" not in (answer := _texts(error.read())):
            raise
    if "faultstring" in answer:
        raise GeoError(
            f"CropScape answered: {answer['faultstring'].rstrip('.')}. If the state is too large "
            f"for the service or is not there yet, fetch {NATION}, the national file."
        )
    if not answer.get("returnURL"):
        raise BadAnswer("an answer that names no file")
    return answer["returnURL"]


def _texts(document: bytes) -> dict[str, str]:
    """Return the text of each XML element by its local name; nothing if this is not XML."""
    try:
        elements = ElementTree.fromstring(document).iter()
    except ElementTree.ParseError:
        return {}
    return {element.tag.rpartition("}")[2]: (element.text or "").strip() for element in elements}


def _national(client: Client, url: str, year: int, cache: Path) -> Path:
    """Download and unpack the zip, since tiles are slow to read from inside one."""
    folder = cache / f"{year}_30m_cdls"
    if (raster := _raster_in(folder)) and _is_cached(raster):
        return raster
    archive, unpacked = folder.with_suffix(".zip"), folder.with_suffix(".part")
    client.download(url, archive, lambda file: _unpack(file, unpacked))
    shutil.rmtree(folder, ignore_errors=True)
    unpacked.replace(folder)
    archive.unlink()
    raster = _raster_in(folder)
    assert raster is not None
    return raster


def _unpack(archive: Path, folder: Path) -> None:
    """Unpack every file directly into `folder`. Reading a member verifies its checksum."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        with zipfile.ZipFile(archive) as opened:
            for member in opened.infolist():
                name = PurePosixPath(member.filename.replace("\\", "/")).name
                if not member.is_dir() and not name.startswith("."):
                    with opened.open(member) as source, (folder / name).open("wb") as copy:
                        shutil.copyfileobj(source, copy)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise GeoError(f"{archive} is damaged.") from error
    if not (raster := _raster_in(folder)) or not _is_cached(raster):
        raise GeoError(f"{archive} holds no whole raster.")


def _raster_in(folder: Path) -> Path | None:
    return next(
        (file for file in sorted(folder.glob("*")) if file.suffix in (".tif", ".img")), None
    )


def _is_cached(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with open_raster(str(path)) as dataset:
            check_whole(dataset)
    except GeoError:
        return False
    return True


def _decode_all(path: Path) -> None:
    """Read every pixel, as the server can send a truncated file with a true length."""
    with open_raster(str(path)) as dataset:
        rows, columns = dataset.shape
        step = max(_CHECKED_PIXELS // columns, 1)
        for top in range(0, rows, step):
            read_values(dataset, 1, (slice(top, min(top + step, rows)), slice(0, columns)))

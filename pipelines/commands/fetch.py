"""`areaframe fetch`."""

import re
from pathlib import Path
from typing import Any

import geo
from pipelines.errors import InputError
from pipelines.terminal import say


def fetch_data(
    states: list[str],
    years: str,
    plss: bool,
    cache: Path,
    cdl_url: str | None,
    national_url: str | None,
    plss_url: str | None,
) -> None:
    """Download what the cache lacks, and print each file's path."""
    if not years and not plss:
        raise InputError("There is nothing to fetch. Give --years, --plss or both.")
    states = [code for given in states for code in given.split(",") if code]
    if years:
        urls = _given(service_url=cdl_url, national_url=national_url)
        geo.fetch_cdl(states, _years(years), cache, on_file=lambda path: say(str(path)), **urls)
    for state in states if plss else ():
        say(str(geo.fetch_plss(state, cache, **_given(service_url=plss_url))))


def _given(**options: str | None) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value}


def _years(text: str) -> list[int]:
    years: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{4})(?:\s*[-–]\s*(\d{4}))?\s*", part)
        if not found or (found[2] or found[1]) < found[1]:
            raise InputError(f"--years has {part!r}. Give years or spans, such as 2008-2011,2015.")
        years.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return sorted(years)

"""Reads a TOML config, and turns the first thing wrong with it into one message."""

import re
import tomllib
import typing
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from pipelines.config.schema import Config
from pipelines.config.text import config_text
from pipelines.errors import InputError

SYNTAX_HINTS = {
    r"^\s*```": "Delete the code fence.",
    r"[“”‘’]": "Replace the curly quotes with straight ones.",
    r'"[^"]*\\': "In a path, use / or put it in single quotes.",
    r"=\s*\d+,\d+\s*$": "Write decimals with a point.",
    r"=\s*[\d.]+\s*%": "Write a percentage as a fraction, such as 0.05.",
    r"\d{4}\s*[-–:]\s*\d{4}": "List each year, as in [2019, 2020, 2021].",
    r"^\s*\[[^\]\"]*[^\w\]\".-][^\]\"]*\]": 'Quote a name, as in [targets."New York"].',
    r"^[^=]*[,;\t][^=]*$": "If this is a data file, name it in a config; see `areaframe init`.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[^\s\d\"'\[{]": "Put text in double quotes.",
}


def load_config(path: Path | str) -> Config:
    """Read a config. Its paths are relative to its own folder."""
    path = Path(path)
    text = config_text(path)
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. {_syntax_hint(text, error)}"
        ) from None
    return parse_config(data, path)


def parse_config(data: Mapping[str, Any], path: Path) -> Config:
    """Check the keys and values that were read from `path`."""
    try:
        return Config.model_validate(data, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error, data)}") from None


def suggest(name: str, known: Iterable[str]) -> str:
    """Offer the nearest of the `known` names, or else list them."""
    names = list(known)
    folded = {other.casefold(): other for other in names}
    if nearest := get_close_matches(name.casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from {', '.join(names[:40])}{', …' if len(names) > 40 else '.'}"


def _syntax_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
    hints = (hint for pattern, hint in SYNTAX_HINTS.items() if re.search(pattern, line))
    return next(hints, "Mend that line; `areaframe init` writes an example.")


def _explain(error: ValidationError, data: Mapping[str, Any]) -> str:
    # A misspelt key also makes a required one go missing, and is the better thing to report.
    # Of the ways in which a value fails the branches of a union, the deepest says most.
    def rank(problem: Any) -> tuple[bool, int, bool]:
        depth = len(_keys(problem["loc"], data))
        return problem["type"] != "extra_forbidden", -depth, problem["type"].endswith("_type")

    problem = min(error.errors(), key=rank)
    keys = _keys(problem["loc"], data)
    place = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return f"{place} is not a known key. {_where_it_belongs(keys)}"
    if problem["type"] == "missing" and isinstance(problem["loc"][-1], str):
        return f"{'.'.join([*keys, problem['loc'][-1]])} is missing. Add it."
    cure = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    cure += "" if cure.endswith("?") else "."
    if problem["type"] == "model_type":
        return f"{place} must be a table. Write [{place}], with its keys on the lines below."
    if isinstance(problem["input"], Mapping):
        return f"in [{place}], {cure}" if place else cure
    return f"{place} is {problem['input']!r}: {cure}"


def _keys(location: tuple[int | str, ...], data: Any) -> list[str]:
    """Keep the parts of an error's location that are keys of the file."""
    keys = []
    for part in location:
        if isinstance(data, Mapping) and part in data:
            keys.append(str(part))
            data = data[part]
    return keys


def _where_it_belongs(keys: list[str]) -> str:
    section: type[BaseModel] = Config
    for key in keys[:-1]:
        section = (key in section.model_fields and _section_of(section, key)) or section
    if not get_close_matches(keys[-1].lower(), section.model_fields, cutoff=0.8):
        if keys[-1] in Config.model_fields:
            return "It belongs at the top level; a plain key goes above the first [table]."
        for name in Config.model_fields:
            if (other := _section_of(Config, name)) and keys[-1] in other.model_fields:
                return f"It belongs in [{name}]."
    return suggest(keys[-1], section.model_fields)


def _section_of(section: type[BaseModel], key: str) -> type[BaseModel] | None:
    annotation = section.model_fields[key].annotation
    for kind in (annotation, *typing.get_args(annotation)):
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind
    return None

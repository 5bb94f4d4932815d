"""`areaframe init`."""

from importlib.resources import files
from pathlib import Path

from pipelines.errors import InputError
from pipelines.terminal import say


def write_template(path: Path) -> None:
    """Write the commented config, unless the file exists."""
    template = files("pipelines.config").joinpath("template.toml").read_bytes()
    if path.exists():
        raise InputError(f"{path} exists already. Name another file, or delete that one.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(template)
    say(f"Wrote {path}. Edit it, then run: areaframe check {path}")

"""A finished run as it lies in its folder, and `areaframe report`."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pipelines import findings, outputs
from pipelines.config import Config
from pipelines.config.loading import parse_config
from pipelines.engine.folder import MANIFEST, locked, read_json
from pipelines.errors import InputError
from pipelines.terminal import say


class StoredRun:
    """Reads only a run folder's lasting files, and never its cache."""

    def __init__(self, folder: Path, commands: tuple[str, ...] = ("run", "evaluate")) -> None:
        self.folder = folder.resolve()
        self.manifest = read_json(self.folder / MANIFEST)
        if (command := self.manifest.get("command")) not in commands:
            raise InputError(
                f"{folder} holds the results of `areaframe {command}`. Name the folder of "
                f"`areaframe {commands[0]}`."
            )
        self.stems: dict[str, str] = self.manifest["domains"]

    @cached_property
    def config(self) -> Config:
        """The run's resolved config."""
        return parse_config(self.manifest["config"], self.folder / MANIFEST)

    def file(self, domain: str, kind: str) -> Path:
        """Return a domain's "frame", "moments", "record" or "page"."""
        return self.folder / outputs.domain_files(self.stems[domain])[kind]

    def record(self, domain: str) -> dict[str, Any]:
        """Return a domain's record."""
        return read_json(self.file(domain, "record"))


def rebuild_report(folder: Path) -> None:
    """Write the pages again from the stored results."""
    from pipelines.report.pages import render_index, render_page

    run = StoredRun(folder)
    with locked(folder) as output:
        manifest, records = run.manifest, [run.record(domain) for domain in run.stems]
        pages = {
            outputs.domain_files(run.stems[record["domain"]])["page"]: render_page(
                record,
                run.file(record["domain"], "frame"),
                run.file(record["domain"], "moments"),
                manifest,
            )
            for record in records
        }
        targets = run.config.national_targets
        national = [] if manifest["failed"] else findings.national_rows(records, targets)
        pages[outputs.INDEX] = render_index(records, national, run.stems, manifest)
        kept = {name: digest for name, digest in manifest["outputs"].items() if name not in pages}
        files = {name: outputs.text_of(page) for name, page in pages.items()}
        output.publish(files, manifest, manifest["logs"], kept)
    say(f"Report: {run.folder / outputs.INDEX}")

"""A finished run as it lies in its folder."""

from functools import cached_property
from pathlib import Path

from pipelines import outputs
from pipelines.config import Config
from pipelines.config.loading import parse_config
from pipelines.engine.folder import MANIFEST, read_json
from pipelines.engine.provenance import file_hash
from pipelines.errors import InputError
from pipelines.record import Record, read_record
from stratify.evaluation import PrecisionRow, national_rows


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

    def design_file(self, domain: str, kind: str) -> Path:
        """Return such a file of the design, which a folder of `areaframe sample` points at."""
        if (path := self._design_file(domain, kind)) is None:
            raise InputError(
                f"{self.folder} holds only a sample, and the run that it was drawn from has "
                "changed or is gone. Restore that run, or put it beside this folder."
            )
        return path

    @property
    def has_design(self) -> bool:
        """Whether the design's files can be found."""
        return all(self._design_file(domain, "frame") for domain in self.stems)

    def _design_file(self, domain: str, kind: str) -> Path | None:
        if self.manifest["command"] != "sample":
            return self.file(domain, kind)
        name = outputs.domain_files(self.stems[domain])[kind]
        for stored, digest in self.manifest["inputs"].items():
            if Path(stored).match(name):
                beside = self.folder.parent / Path(stored).parents[1].name / name
                places = (path for path in (Path(stored), beside) if path.is_file())
                return next((path for path in places if file_hash(path) == digest), None)
        return None

    @cached_property
    def records(self) -> list[Record]:
        """Every domain's record."""
        return [self.record(domain) for domain in self.stems]

    @property
    def national(self) -> list[PrecisionRow]:
        """The precision of the grand totals. After a failure they would lack a domain."""
        targets = self.config.national_targets
        return [] if self.manifest["failed"] else national_rows(self.records, targets)

    def record(self, domain: str) -> Record:
        """Return a domain's record."""
        return read_record(self.file(domain, "record"))

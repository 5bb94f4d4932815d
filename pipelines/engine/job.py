"""A job: steps run in a locked folder, with progress bars, a log and timings."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.config import Config
from pipelines.engine.cluster import connect
from pipelines.engine.folder import MANIFEST, SIDE_COMMANDS, Folder, Writer, locked
from pipelines.engine.graph import compute_on, tasks_of
from pipelines.engine.local import compute_locally
from pipelines.engine.places import relative_places
from pipelines.engine.preload import local_workers
from pipelines.engine.provenance import file_hash, files_under, input_hashes, made_by, stamp
from pipelines.engine.run_log import log, logging_to
from pipelines.engine.store import Failure, Outcome
from pipelines.engine.transaction import PRIVATE
from pipelines.messages.disks import WriteError
from pipelines.messages.errors import InputError, RunError
from pipelines.messages.progress import bars, waiting
from pipelines.messages.terminal import messages, say
from stratify.workflow import Step

HASHES = f"{PRIVATE}/hashes.json"
"""Remembers the hashes of the inputs."""
JOBS = "jobs"
"""The private folder of batch scripts and their logs."""


class Job:
    """One command's work in one folder; see `start_job`."""

    def __init__(
        self,
        command: str,
        config: Config,
        config_file: Path,
        folder: Folder,
        inputs: Iterable[Path],
    ) -> None:
        self.config = config
        self.folder = folder
        self.store = folder.store
        stamps = {path: stamp(path) for path in sorted(set(inputs))}
        self.hashes = input_hashes(stamps, folder.path / HASHES)
        self.store.know(self.hashes, stamps)
        self.published = False
        self.provenance: dict[str, Any] = {
            "command": command,
            "config_file": str(config_file.resolve()),
            "config": config_record(config),
            "inputs": {str(path): digest for path, digest in self.hashes.items()},
            **made_by(),
        }
        self.failures: list[Failure] = []
        self._failure_by_key: dict[str, Failure] = {}
        self._timings: list[tuple[str, str | None, float]] = []
        self._kept: ExitStack | None = None
        self._kept_workers: Callable[..., None] | None = None
        prefix = f"{command}-" if command in SIDE_COMMANDS else ""
        self.log_name = f"{prefix}run.log"
        self.timings_name = f"{prefix}timings.csv"

    def digests(self, files: Iterable[Path]) -> tuple[str, ...]:
        """Return the hashes of some of the job's input files."""
        return tuple(self.hashes[file] for file in files)

    def run(self, wanted: Iterable[Step]) -> None:
        """Do whatever is missing for the wanted steps. Failures are collected, not raised."""
        with waiting("Listing the steps"):
            tasks = tasks_of(self.store, self.store.missing(wanted))
        timings = self._timings
        log.info("%d steps to do", len(tasks))

        def report(key: str, outcome: Outcome) -> None:
            task = tasks[key][0]
            advance(task.stage)
            if outcome.failure is None:
                timings.append((task.stage, task.domain, round(outcome.seconds, 3)))
                log.info("%s of %s took %.2f s", task.stage, task.domain, outcome.seconds)
                return
            self._failure_by_key[key] = outcome.failure
            if outcome.failure not in self.failures:
                self.failures.append(failure := outcome.failure)
                log.error("%s\n%s", _describe(failure), failure.details)
            if outcome.failure.lacks_room:
                # To go on would put the few domains that fitted in place of whole results.
                self.folder.note_failure([outcome.failure.message])
                raise WriteError(f"{outcome.failure.message} The finished steps are kept.")

        if tasks:
            with self._workers() as compute, bars(t.stage for t, _ in tasks.values()) as advance:
                compute(tasks, report)
        import pandas as pd

        from pipelines.tables import write_csv

        table = pd.DataFrame(timings, columns=["stage", "domain", "seconds"])
        self.folder.write_whole(self.timings_name, partial(write_csv, table))
        self.failures.sort(key=_describe)

    @contextmanager
    def keeping_cluster(self) -> Iterator[None]:
        """Let several calls of `run` share their workers, which then queue only once."""
        with ExitStack() as self._kept:
            yield
        self._kept = self._kept_workers = None

    def forget_failures(self) -> None:
        """Go on as if nothing had failed. A step that is wanted again is then tried again."""
        self.failures.clear()
        self._failure_by_key.clear()

    @contextmanager
    def _workers(self) -> Iterator[Callable[..., None]]:
        if self._kept is None:
            with self._new_workers() as compute:
                yield compute
            return
        if self._kept_workers is None:
            self._kept_workers = self._kept.enter_context(self._new_workers())
        yield self._kept_workers

    @contextmanager
    def _new_workers(self) -> Iterator[Callable[..., None]]:
        settings = self.config.cluster
        if settings.kind == "local" and not settings.dashboard:
            yield partial(compute_locally, local_workers(settings.workers))
            return
        with connect(settings, self.folder.private / JOBS) as workers:
            say(f"Dashboard: {workers.dashboard}", to=messages)
            log.info("dashboard %s", workers.dashboard)
            yield partial(compute_on, workers)

    def failure_of(self, step: Step) -> Failure | None:
        """Return why a step has no result."""
        return self._failure_by_key.get(self.store.key(step))

    def succeeded(self, *steps: Step) -> bool:
        """Tell whether steps that were wanted have results, which this node may not see yet."""
        return not any(map(self.failure_of, steps))

    @property
    def failed(self) -> list[str]:
        """A line on each failure."""
        return list(dict.fromkeys(map(_describe, self.failures)))

    def publish(self, files: Mapping[str, Writer], **record: Any) -> None:
        """Write the job's files and its manifest."""
        manifest = self.provenance | {"failed": self.failed} | record
        manifest |= relative_places(manifest, self.folder.path)
        self.folder.publish(files, manifest, [self.log_name, self.timings_name])
        self.published = True

    def raise_failures(self) -> None:
        """End the job with one message if any step failed."""
        if self.failures:
            lines = self.failed
            if not self.published:
                self.folder.note_failure(lines)
            if len(lines) > 10:
                lines[10:] = [f"… and {len(lines) - 10} more."]
            if all(failure.is_bad_input for failure in self.failures):
                raise InputError("\n".join(lines))
            lines.append(f"See {self.folder.path / self.log_name}. Running again resumes the work.")
            raise RunError("\n".join(lines))


def config_record(config: Config) -> dict[str, Any]:
    """Return a config as plain JSON values that read back to it. The cluster changes no result."""
    # JSON has no infinity, but the config reads the text "Infinity" as one.
    return json.loads(
        json.dumps(config.model_dump(exclude={"cluster"}), default=str), parse_constant=str
    )


@contextmanager
def start_job(
    command: str,
    config: Config,
    config_file: Path,
    out: Path,
    inputs: Sequence[Path],
    outputs: Sequence[str],
) -> Iterator[Job]:
    """Lock `out`, make sure that the `outputs` may be written there, and open the log."""
    with locked(out, f"{command}.json" if command in SIDE_COMMANDS else MANIFEST) as folder:
        check_same_kind(folder, command)
        folder.check_free(outputs)
        folder.check_not_replaced(inputs, outputs)
        job = Job(command, config, config_file, folder, inputs)
        folder.claim([job.log_name, job.timings_name])
        with logging_to(folder.path / job.log_name, command):
            yield job


def publish_once(
    command: str, out: Path, inputs: Iterable[Path], files: Mapping[str, Writer], **record: Any
) -> None:
    """Write the results of a command that needs no cluster."""
    with locked(out) as folder:
        check_same_kind(folder, command)
        paths = [file.resolve() for path in inputs for file in files_under(path)]
        hashes = {str(path): file_hash(path) for path in paths}
        folder.check_not_replaced(paths, files)
        manifest = {"command": command, "inputs": hashes, **made_by(), **record}
        folder.publish(files, manifest | relative_places(manifest, folder.path))


def check_same_kind(folder: Folder, command: str) -> None:
    """Refuse to replace the results of another command, unless a run follows a frame."""
    earlier = folder.previous.get("command", command)
    if earlier != command and (earlier, command) != ("frame", "run"):
        raise InputError(
            f"{folder.path} holds the results of `areaframe {earlier}`, which "
            f"`areaframe {command}` would replace. Choose another folder with --out."
        )


def _describe(failure: Failure) -> str:
    domain = f"Domain {failure.domain}: " if failure.domain not in (None, "all") else ""
    stage = "" if failure.is_bad_input else f"the {failure.stage} stage failed: "
    return domain + stage + failure.message

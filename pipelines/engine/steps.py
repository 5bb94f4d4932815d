"""A step of a job, and the store that keeps its result so that it is never done twice.

A result is a folder named after the step's function, arguments, input files and the code's
version. It is written under another name and renamed when whole, so it is there or it is not.
"""

import dataclasses
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from pipelines.engine.gc_pacing import rare_collections
from pipelines.engine.provenance import code_version, stamp
from pipelines.errors import InputError, RunError, is_user_error

VALUE = "value.pickle"
UNFINISHED = "unfinished-"


@dataclass(frozen=True, eq=False)
class Step:
    """A pure function and its arguments, among which steps stand for their results.

    Attributes:
        stage: What kind of work it is, for progress bars and timings.
        domain: Whose work it is; None if it serves several domains.
        function, arguments: The call. Steps may be nested in tuples and dicts.
        writes: If true, the function gets an empty folder as its first argument, and that folder
            is its result. Otherwise its result is what it returns.
        inputs: Hashes of the user's files that it reads.
    """

    stage: str
    domain: str | None
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    writes: bool = False
    inputs: tuple[str, ...] = ()

    @cached_property
    def key(self) -> str:
        """The name of the result."""
        call = f"{self.function.__module__}.{self.function.__qualname__}"
        arguments = replace_within(self.arguments, Step, lambda step: step.key)
        digest = hashlib.sha256(repr((code_version(), call, arguments, self.inputs)).encode())
        return f"{self.stage.replace(' ', '_')}-{digest.hexdigest()[:24]}"

    @cached_property
    def needs(self) -> tuple["Step", ...]:
        """The steps among its arguments."""
        found: list[Step] = []
        replace_within(self.arguments, Step, found.append)
        return tuple(found)


@dataclass(frozen=True)
class Stored:
    """Where a step's result is, or will be."""

    folder: Path
    writes: bool

    def load(self) -> Any:
        """Return the folder, or the value in it."""
        if self.writes:
            return self.folder
        with (self.folder / VALUE).open("rb") as file:
            return _DataUnpickler(file).load()


@dataclass(frozen=True)
class Failure:
    """Why a step, or one that it needed, gave no result."""

    domain: str | None
    stage: str
    message: str
    is_bad_input: bool = False
    details: str = ""


@dataclass(frozen=True)
class Outcome:
    """How a step went. Only this travels through the scheduler."""

    seconds: float = 0.0
    failure: Failure | None = None


class Store:
    """The results of steps, in one folder that every worker can reach."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # For each hash, the input files that have it, as they were when they were hashed.
        self.stamps: dict[str, dict[Path, str]] = {}

    def __contains__(self, step: Step) -> bool:
        return (self.folder / step.key).is_dir()

    def __getitem__(self, step: Step) -> Any:
        return self._place(step).load()

    def task(self, step: Step) -> "Task":
        """Return what a worker needs to do a step."""
        arguments = replace_within(step.arguments, Step, self._place)
        stamps = {path: mark for one in step.inputs for path, mark in self.stamps[one].items()}
        return Task(step.stage, step.domain, step.function, arguments, self._place(step), stamps)

    def missing(self, wanted: list[Step]) -> list[Step]:
        """Return the steps still to be done for those wanted, each after those that it needs."""
        seen: set[str] = set()

        def visit(step: Step) -> Iterator[Step]:
            if step.key not in seen and step not in self:
                seen.add(step.key)
                for need in step.needs:
                    yield from visit(need)
                yield step

        return [step for goal in wanted for step in visit(goal)]

    def tidy(self) -> None:
        """Remove what killed tasks left behind."""
        for leftover in self.folder.glob(f"{UNFINISHED}*"):
            shutil.rmtree(leftover, ignore_errors=True)

    def _place(self, step: Step) -> Stored:
        return Stored(self.folder / step.key, step.writes)


@dataclass(frozen=True)
class Task:
    """A step whose needs have been replaced by their places in the store."""

    stage: str
    domain: str | None
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    result: Stored
    stamps: dict[Path, str]
    code: str = dataclasses.field(default_factory=code_version)

    def __call__(self, *needed: Outcome) -> Outcome:
        """Do the step. A failure is returned and not raised, so that other domains go on."""
        for outcome in needed:
            if outcome.failure:
                return Outcome(failure=outcome.failure)
        started = time.perf_counter()
        try:
            if not self.result.folder.is_dir():
                self._compute()
        except Exception as error:
            expected = is_user_error(error)
            message = str(error) if expected else f"{type(error).__name__}: {error}"
            details = traceback.format_exc()
            return Outcome(failure=Failure(self.domain, self.stage, message, expected, details))
        return Outcome(time.perf_counter() - started)

    def _compute(self) -> None:
        if self.code != code_version():
            raise RunError(
                "a worker has other versions of areaframe or its packages; install alike"
            )
        store = self.result.folder.parent
        if not store.is_dir():
            raise OSError(f"this worker cannot see {store}; put the run on a shared file system")
        with tempfile.TemporaryDirectory(prefix=UNFINISHED, dir=store) as scratch:
            folder = Path(scratch, "result")
            folder.mkdir()
            arguments = replace_within(self.arguments, Stored, Stored.load)
            # Sums differ in their last bits with the number of threads.
            with _thread_pools(len(sys.modules)).limit(limits=1), rare_collections():
                if self.result.writes:
                    self.function(folder, *arguments)
                else:
                    (folder / VALUE).write_bytes(pickle.dumps(self.function(*arguments)))
            for path, before in self.stamps.items():
                if stamp(path) != before:
                    raise InputError(f"{path} changed while the job ran. Run the job again.")
            for file in folder.rglob("*"):
                flush_to_disk(file)
            try:
                folder.rename(self.result.folder)
            except OSError:
                # A worker that was thought dead may have finished the same step.
                if not self.result.folder.is_dir():
                    raise


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Find the native thread pools. That is slow, so it is redone only after an import."""
    return ThreadpoolController()


def flush_to_disk(path: Path) -> None:
    """Make sure that a file is whole on disk before it is given its final name."""
    if path.is_file():
        with path.open("ab") as file:
            os.fsync(file.fileno())


def replace_within(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """Change every instance of `kind` in nested plain tuples and dicts."""
    if isinstance(value, kind):
        return change(value)
    if type(value) is tuple:
        return tuple(replace_within(item, kind, change) for item in value)
    if type(value) is dict:
        return {key: replace_within(item, kind, change) for key, item in value.items()}
    return value


class _DataUnpickler(pickle.Unpickler):
    """Loads only arrays and our own dataclasses, since run folders get passed around."""

    ARRAY_PARTS = ("_reconstruct", "_frombuffer", "ndarray", "dtype", "scalar")

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "numpy" and name in self.ARRAY_PARTS:
            return super().find_class(module, name)
        if module.startswith(("stratify.", "pipelines.stages.")) and "." not in name:
            found = super().find_class(module, name)
            if dataclasses.is_dataclass(found) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"a stored result may not hold {module}.{name}")

"""The store that keeps each step's result, so that no step is done twice.

A result is a folder named after the step's function, arguments, input files and the code's
version. It is written under another name and renamed when whole, so it is there or it is not.
"""

import dataclasses
import errno
import gc
import hashlib
import os
import pickle
import re
import shutil
import sys
import time
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from threadpoolctl import ThreadpoolController

from pipelines.engine.gc_pacing import keep_freed_memory, rare_collections
from pipelines.engine.provenance import code_version, stamp
from pipelines.engine.visibility import wait_for
from pipelines.messages.disks import described, lacks_room
from pipelines.messages.errors import InputError, RunError, is_user_error
from stratify.workflow import Step, replace_within

VALUE = "value.pickle"
CONTENTS = ".contents"
UNFINISHED = "unfinished-"
QUOTED_PATH = re.compile(r"""(['"])(?:/vsizip/)?((?:[A-Z]:)?[/\\].*?)\1""")


Result = TypeVar("Result", covariant=True)
Opened = TypeVar("Opened")
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True, eq=False)
class FileStep(Step[Result]):
    """A step that writes files of its own, or reads the user's.

    Attributes:
        opener: If given, the function gets an empty folder as its first argument, and the step's
            result is what this makes of that folder.
        inputs: Hashes of the user's files that it reads.
    """

    opener: Callable[[Path], Result] | None = None
    inputs: tuple[str, ...] = ()


def folder_step(
    stage: str,
    domain: str | None,
    function: Callable[Concatenate[Path, Arguments], None],
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> Step[Path]:
    """Describe a call that fills the folder which it is given as its first argument."""
    assert not keywords, "a step's arguments are positional"
    return FileStep(stage, domain, function, arguments, Path)


def opened_by(opener: Callable[[Path], Opened], step: Step[Path]) -> Step[Opened]:
    """Hand a step's folder to later steps as what `opener` makes of it."""
    return FileStep(step.stage, step.domain, step.function, step.arguments, opener, _inputs(step))


def reading(inputs: tuple[str, ...], step: Step[Result]) -> Step[Result]:
    """Make a step depend on the hashes of the user's files that it reads."""
    return FileStep(step.stage, step.domain, step.function, step.arguments, _opener(step), inputs)


def _opener(step: Step[Result]) -> Callable[[Path], Result] | None:
    return step.opener if isinstance(step, FileStep) else None


def _inputs(step: Step[Any]) -> tuple[str, ...]:
    return step.inputs if isinstance(step, FileStep) else ()


@dataclass(frozen=True)
class Stored:
    """Where a step's result is, or will be."""

    folder: Path
    opener: Callable[[Path], Any] | None = None

    def load(self) -> Any:
        """Return the opened folder, or the value in it. The step must have been done."""
        wait_for(self.folder)
        if self.opener:
            for name in wait_for(self.folder / CONTENTS).read_text("utf-8").splitlines():
                wait_for(self.folder / name)
            return self.opener(self.folder)
        with wait_for(self.folder / VALUE).open("rb") as file:
            return _DataUnpickler(file).load()


@dataclass(frozen=True)
class Failure:
    """Why a step, or one that it needed, gave no result."""

    domain: str | None
    stage: str
    message: str
    is_bad_input: bool = False
    details: str = ""
    lacks_room: bool = False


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
        self._stamps: dict[str, dict[Path, str]] = {}
        self._contents: dict[Path, str] = {}
        self._keys: WeakKeyDictionary[Step[Any], str] = WeakKeyDictionary()

    def know(self, hashes: Mapping[Path, str], stamps: Mapping[Path, str]) -> None:
        """Take note of a job's input files, before any step's key is asked for."""
        for path, digest in hashes.items():
            self._stamps.setdefault(digest, {})[path] = stamps[path]
            # A folder can be an input too, as a geodatabase is.
            for place in (path, *path.parents):
                held = f"{self._contents.get(place)} {path.relative_to(place)} {digest}"
                self._contents[place] = hashlib.sha256(held.encode(errors="replace")).hexdigest()

    def key(self, step: Step[Any]) -> str:
        """Return the name of a step's result. Equal steps have equal keys, wherever inputs lie."""
        if step not in self._keys:
            call = f"{step.function.__module__}.{step.function.__qualname__}"
            arguments = repr(replace_within(step.arguments, Step, self.key))
            described = (code_version(), call, QUOTED_PATH.sub(self._by_content, arguments))
            digest = hashlib.sha256(repr((*described, _inputs(step))).encode())
            self._keys[step] = f"{step.stage.replace(' ', '_')}-{digest.hexdigest()[:24]}"
        return self._keys[step]

    def _by_content(self, quoted: re.Match[str]) -> str:
        """Describe an input, or a member of an archive, by what it holds and not by its place."""
        path = Path(quoted[2])
        for place in (path, *path.parents) if "/vsizip/" in quoted[0] else (path,):
            if place in self._contents:
                return repr((self._contents[place], str(path.relative_to(place.parent))))
        return quoted[0]

    def __contains__(self, step: Step) -> bool:
        """Tell whether a result can be seen. Only a step's outcome tells whether there is one."""
        return (self.folder / self.key(step)).is_dir()

    def __getitem__(self, step: Step[Result]) -> Result:
        return self._place(step).load()

    def task(self, step: Step) -> "Task":
        """Return what a worker needs to do a step."""
        arguments = replace_within(step.arguments, Step, self._place)
        stamps = {path: mark for one in _inputs(step) for path, mark in self._stamps[one].items()}
        return Task(step.stage, step.domain, step.function, arguments, self._place(step), stamps)

    def missing(self, wanted: Iterable[Step]) -> list[Step]:
        """Return the steps still to be done for those wanted, each after those that it needs."""
        seen: set[str] = set()

        def visit(step: Step) -> Iterator[Step]:
            if self.key(step) not in seen and step not in self:
                seen.add(self.key(step))
                for need in step.needs:
                    yield from visit(need)
                yield step

        return [step for goal in wanted for step in visit(goal)]

    def tidy(self) -> None:
        """Remove what killed tasks left behind."""
        for leftover in self.folder.glob(f"{UNFINISHED}*"):
            shutil.rmtree(leftover, ignore_errors=True)

    def _place(self, step: Step) -> Stored:
        return Stored(self.folder / self.key(step), _opener(step))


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
            return Outcome(failure=self._failure(error))
        return Outcome(time.perf_counter() - started)

    def _failure(self, error: Exception) -> Failure:
        is_bad_input = is_user_error(error)
        is_full = lacks_room(error)
        message = described(error, self.result.folder.parent)
        if not (is_bad_input or is_full or isinstance(error, RunError)):
            message = f"{type(error).__name__}: {message}"
        details = traceback.format_exc()
        return Failure(self.domain, self.stage, message, is_bad_input, details, is_full)

    def lost(self, detail: str) -> Outcome:
        """Return the outcome of a task whose workers keep dying."""
        message = f"its workers were lost, perhaps for lack of memory ({detail})"
        return Outcome(failure=Failure(self.domain, self.stage, message))

    def _compute(self) -> None:
        if self.code != code_version():
            raise RunError(
                "a worker has other versions of areaframe or its packages; install alike"
            )
        keep_freed_memory()
        store = self.result.folder.parent
        for path in (store, *self.stamps):
            wait_for(path)
        folder = store / f"{UNFINISHED}{uuid.uuid4().hex}"
        folder.mkdir()
        try:
            self._fill(folder)
            _rename_unless_done(folder, self.result.folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _fill(self, folder: Path) -> None:
        arguments = replace_within(self.arguments, Stored, Stored.load)
        # Sums differ in their last bits with the number of threads.
        with _thread_pools(len(sys.modules)).limit(limits=1), rare_collections():
            if self.result.opener:
                self.function(folder, *arguments)
                names = [file.relative_to(folder).as_posix() for file in folder.rglob("*")]
                (folder / CONTENTS).write_text("\n".join(names), "utf-8")
            else:
                (folder / VALUE).write_bytes(pickle.dumps(self.function(*arguments)))
        gc.collect(1)  # A few objects in a cycle can hold a domain's arrays.
        for path, before in self.stamps.items():
            if stamp(path) != before:
                raise InputError(f"{path} changed while the job ran. Run the job again.")
        for file in folder.rglob("*"):
            flush_to_disk(file)


def _rename_unless_done(folder: Path, result: Path) -> None:
    try:
        folder.rename(result)
    except OSError as error:
        # A worker that was thought dead may have finished the same step.
        if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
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


class _DataUnpickler(pickle.Unpickler):
    """Loads only arrays and our own dataclasses, since run folders get passed around."""

    ARRAY_PARTS = ("_reconstruct", "_frombuffer", "ndarray", "dtype", "scalar")

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "numpy" and name in self.ARRAY_PARTS:
            return super().find_class(module, name)
        if module.startswith("stratify.") and "." not in name:
            candidate = super().find_class(module, name)
            if dataclasses.is_dataclass(candidate) and candidate.__module__ == module:
                return candidate
        raise pickle.UnpicklingError(f"a stored result may not hold {module}.{name}")

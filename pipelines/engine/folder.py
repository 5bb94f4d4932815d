"""The output folder: one job at a time, whole files only, and never anyone else's file.

A ledger lists every name that we have written, and what we wrote. Only those names are replaced
or deleted, and a file with other content is first moved aside. A job's files are replaced in one
transaction, in which the manifest goes first and comes last. So it marks a finished job.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.engine import earlier
from pipelines.engine.provenance import file_hash
from pipelines.engine.store import Store
from pipelines.engine.transaction import PRIVATE, Transaction, Writer, holding, transaction_in
from pipelines.messages.disks import WriteError, naming
from pipelines.messages.errors import InputError
from pipelines.messages.progress import waiting
from pipelines.messages.terminal import say

FORMAT = 3
"""The version of the run folder, of its JSON files and of its frame."""
MANIFEST = "manifest.json"
SIDE_COMMANDS = ("compare", "tune")
"""These have manifests of their own, so they can share a folder and its cache with a run."""
LEDGER = f"{PRIVATE}/written.json"
EDITED = "edited"
SEALED = "sealed"
"""The key that marks the manifest of a copy, into which no job may write."""
WRITING_THREADS = 4
"""Files that are written at a time. Most of that work is done outside Python."""


def read_json(path: Path) -> dict[str, Any]:
    """Read one of our versioned JSON files."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = int(content["format"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path} does not exist. Name a folder in which `areaframe run` has finished."
        ) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or areaframe did not write it. Move it away."
        ) from None
    check_format(path, version)
    return content


def check_format(path: Path, version: int) -> None:
    """Refuse what a later release wrote."""
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, but this release reads only up to {FORMAT}. "
            "Upgrade areaframe."
        )


def write_json(content: Mapping[str, Any], path: Path) -> None:
    """Write a versioned JSON file."""
    text = json.dumps({"format": FORMAT, **content}, indent=1, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def copy_of(source: Path) -> Writer:
    """Return a writer that copies a file."""
    return lambda path: shutil.copyfile(source, path)


class Folder:
    """A locked output folder; see `locked`."""

    def __init__(self, path: Path, manifest: str) -> None:
        self.path = path
        self.manifest = manifest
        self.private = path / PRIVATE
        self.store = Store(self.private / "cache")
        ledger = read_json(path / LEDGER) if (path / LEDGER).exists() else {}
        self._ledger: dict[str, list[str]] = ledger.get("written", {})
        self._hashes: dict[str, list[str]] = ledger.get("hashes", {})
        self.previous = read_json(path / manifest) if (path / manifest).exists() else {}
        if self.previous:
            # A folder that was copied without its hidden part is still ours.
            listed = [manifest, *self.previous.get("outputs", {}), *self.previous.get("logs", [])]
            self._ledger[manifest] = sorted({*self._ledger.get(manifest, []), *listed})
            self._remember(self.previous.get("outputs", {}))

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse to go on if a name is taken by a file that we did not write."""
        written = {name for listed in self._ledger.values() for name in listed}
        for name in names:
            target = self.path / name
            in_the_way = [parent for parent in target.parents if parent.is_file()]
            if (target.exists() and name not in written) or in_the_way:
                raise InputError(
                    f"{(in_the_way or [target])[0]} was not written by areaframe, and would be "
                    "replaced. Move it, or choose another folder with --out."
                )

    def check_not_replaced(self, inputs: Iterable[Path], outputs: Iterable[str]) -> None:
        """Refuse an input that is one of the job's own files, old or new."""
        job_files = {self.path / name for name in (*outputs, *self._ledger.get(self.manifest, []))}
        if clashes := job_files.intersection(inputs):
            raise InputError(
                f"{min(clashes)} is an input, and this job would replace it. Copy it elsewhere, "
                "or choose another folder with --out."
            )

    def claim(self, names: Iterable[str]) -> None:
        """Enter names in the ledger, before their files are written."""
        if self.previous.get(SEALED):
            raise InputError(f"{self.path} is a copy that is kept as it is. Choose another folder.")
        names = list(names)
        self.check_free(names)
        self._ledger[self.manifest] = sorted({*self._ledger.get(self.manifest, []), *names})
        self.write_whole(LEDGER, _ledger_of(self._ledger, self._hashes))

    def publish(
        self,
        files: Mapping[str, Writer],
        record: Mapping[str, Any],
        logs: Iterable[str] = (),
        kept: Mapping[str, str] | None = None,
    ) -> None:
        """Replace the job's files, delete those that it no longer has, and write the manifest.

        All of that happens, or none of it. `logs` and `kept`, which maps names to hashes, are
        files of the job that stay as they are.
        """
        logs = list(logs)
        kept = kept or {}
        self.claim([*files, self.manifest])
        claimed = set(self._ledger[self.manifest])
        with waiting("Writing the results"), transaction_in(self.path) as transaction:
            hashes = dict(sorted({**kept, **transaction.stage(files, WRITING_THREADS)}.items()))
            remaining = {*hashes, *logs, self.manifest}
            outdated = claimed - remaining

            notes: list[str] = []
            if earlier.has_changed(self.previous.get("outputs", {}), hashes):
                notes.append(self._keep_earlier(transaction))
            spared = {*kept, *logs, *self.previous.get("logs", []), self.manifest}
            notes += self._keep_edits(claimed - spared, transaction)

            ledger = self._ledger | {self.manifest: sorted(remaining)}
            ledger_hashes = {n: listed for n, listed in self._hashes.items() if n not in outdated}
            ledger_hashes |= {name: [digest] for name, digest in hashes.items()}
            manifest = partial(write_json, {**record, "outputs": hashes, "logs": logs})
            transaction.stage({LEDGER: _ledger_of(ledger, ledger_hashes), self.manifest: manifest})
            transaction.commit(filter(self._holds, outdated), seal=self.manifest)
        self._ledger = ledger
        self._hashes = ledger_hashes
        for note in notes:
            say(f"Note: {note}", "yellow")

    def write_whole(self, name: str, write: Writer) -> None:
        """Replace one file that is no result, such as a log."""
        with transaction_in(self.path) as transaction:
            transaction.stage({name: write})
            with naming(self.path / name):
                transaction.staged(name).replace(self.path / name)

    def note_failure(self, lines: list[str]) -> None:
        """Mark the results in the folder as older than a job that gave none."""
        if self.previous:
            with suppress(WriteError):  # The failure itself is what the user must hear of.
                marked = self.previous | {"later_failure": lines}
                self.write_whole(self.manifest, partial(write_json, marked))

    def _keep_earlier(self, transaction: Transaction) -> str:
        """Copy the results that are about to be replaced into a numbered folder; return a note."""
        outputs = self.previous["outputs"]
        last = next(reversed(earlier.kept_copies(self.path)), None)
        in_last = {}
        if last is not None and (last / MANIFEST).is_file():
            in_last = read_json(last / MANIFEST).get("outputs", {})
        place = earlier.next_place(self.path)
        prefix = place.relative_to(self.path).as_posix()
        for name in filter(self._holds, outputs):
            twin = last / name if last and in_last.get(name) == outputs[name] else None
            with naming(place / name):
                earlier.copy_file(self.path / name, transaction.staged(f"{prefix}/{name}"), twin)
        relative = {
            stored: os.path.normpath(Path("..", "..", path)).replace(os.sep, "/")
            for stored, path in self.previous.get("relative", {}).items()
        }
        manifest = {key: value for key, value in self.previous.items() if key != "later_failure"}
        manifest |= {"relative": relative, "logs": [], SEALED: True}
        transaction.stage({f"{prefix}/{MANIFEST}": partial(write_json, manifest)})
        what = "estimates differ" if "estimates.csv" in outputs else "sample differs"
        return f"the {what} from the folder's earlier results, which are now in {place}"

    def _remember(self, hashes: Mapping[str, str]) -> None:
        """Count these contents as ours, beside those that the ledger has."""
        for name, digest in hashes.items():
            self._hashes[name] = sorted({*self._hashes.get(name, []), digest})

    def _keep_edits(self, names: Iterable[str], transaction: Transaction) -> Iterator[str]:
        """Keep a copy of each file whose content we did not write, and yield a note on it."""
        for name in sorted(filter(self._holds, names)):
            with naming(self.path / name):
                digest = file_hash(self.path / name)
            if digest not in self._hashes.get(name, []):
                aside = f"{EDITED}/{digest[-8:]}/{name}"
                transaction.stage({aside: copy_of(self.path / name)})
                yield f"{name} had been edited. That version is now {self.path / aside}"

    def _holds(self, name: str) -> bool:
        # A name may come from a manifest that someone has edited.
        target = (self.path / name).resolve()
        return target.is_relative_to(self.path) and target.is_file()


def _ledger_of(written: Mapping[str, list[str]], hashes: Mapping[str, list[str]]) -> Writer:
    return partial(write_json, {"written": written, "hashes": hashes})


@contextmanager
def locked(path: Path, manifest: str = MANIFEST) -> Iterator[Folder]:
    """Take a folder for one job."""
    path = path.resolve()
    with holding(path):
        folder = Folder(path, manifest)
        with naming(folder.store.folder):
            folder.store.folder.mkdir(exist_ok=True)
        folder.store.tidy()
        yield folder

"""Keeps worker jobs coming. Dask alone waits for ever on one that was refused or died early."""

import logging
import shlex
import time
import uuid
from pathlib import Path
from typing import Any

from pipelines.errors import InputError, RunError

log = logging.getLogger("areaframe")

PAUSE = 10.0
"""Seconds between two looks at the jobs."""
MOST_FALSE_STARTS = 5
"""Jobs that may end without connecting, while there is no worker at all."""
MOST_REFUSED = 60
"""Looks in a row at which every job may stand refused."""


def watched(job_class: Any) -> Any:
    """Return a kind of dask-jobqueue's Job that tells whether it was refused, or has ended."""
    from distributed.core import Status

    class WatchedJob(job_class):
        refusal, has_connected = "", False

        def __init__(self, *arguments: Any, **options: Any) -> None:
            # A file works with every scheduler, as asking about its queue would not.
            self.end_mark = Path(options["log_directory"], f"ended-{uuid.uuid4().hex}")
            trap = shlex.join(["trap", shlex.join(["touch", str(self.end_mark)]), "EXIT"])
            options["job_script_prologue"] = [trap, *options["job_script_prologue"]]
            super().__init__(*arguments, **options)

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError) as error:
                self.refusal, self.status = str(error).strip(), Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    return WatchedJob


class WorkerJobs:
    """Replaces the refused and the ended jobs of a cluster of `watched` jobs."""

    def __init__(self, cluster: Any, logs: Path) -> None:
        self.cluster, self.logs = cluster, logs
        self._last_look = time.monotonic()
        self._false_starts = self._refused = 0
        self._told: set[str] = set()

    def submit_first_job(self) -> None:
        """Submit one job. Its refusal is taken for a fault of the settings."""
        self.cluster.scale(jobs=1)
        self.cluster.sync(self._submit)
        for job in self.cluster.workers.values():
            if job.refusal:
                raise InputError(f"A worker job was refused. Check [cluster].\n{job.refusal}")

    def tend(self) -> None:
        """Look at the jobs if it is time to, and raise a RunError if no worker can be had."""
        if time.monotonic() - self._last_look >= PAUSE:
            self.cluster.sync(self._look)
            self._last_look = time.monotonic()

    async def _submit(self) -> None:
        await self.cluster

    async def _look(self) -> None:
        jobs = dict(self.cluster.workers)
        present = {str(worker.name) for worker in self.cluster.scheduler.workers.values()}
        # The workers of a job with several are named after it, with a number added.
        present |= {name.rpartition("-")[0] for name in present}
        for name in present & set(jobs):
            jobs[name].has_connected = True
        refused = [name for name, job in jobs.items() if job.refusal]
        ended = [name for name, job in jobs.items() if job.end_mark.exists()]
        false_starts = sum(not jobs[name].has_connected for name in ended)
        self._false_starts = 0 if present else self._false_starts + false_starts
        self._refused = self._refused + 1 if refused and len(refused) == len(jobs) else 0
        if self._false_starts >= MOST_FALSE_STARTS:
            raise RunError(
                f"{self._false_starts} worker jobs ended before they reached the scheduler. Read "
                f"their logs in {self.logs}, and check [cluster]. Running again resumes the work."
            )
        if self._refused >= MOST_REFUSED:
            raise RunError(
                "Worker jobs keep being refused. Running again resumes the work.\n"
                + jobs[refused[0]].refusal
            )
        reasons = {jobs[name].refusal.rpartition("stderr:")[2].strip() for name in refused}
        for reason in reasons - self._told:
            log.warning("a worker job was refused, and will be tried again: %s", reason)
        self._told |= reasons
        # One refused job is tried at a time, since a site may limit how many a user can have.
        for name in (*ended, *refused[:1]):
            self._replace(name)
        await self._submit()

    def _replace(self, name: str) -> None:
        # The new job needs another name, or Dask would cancel it when it misses the old worker.
        if name in self.cluster.worker_spec:
            self.cluster.worker_spec.update(self.cluster.new_worker_spec())
            del self.cluster.worker_spec[name]

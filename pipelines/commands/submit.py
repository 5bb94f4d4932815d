"""`areaframe submit`: the driver itself runs as a batch job, and submits the workers."""

import math
import re
import shlex
import subprocess
import sys
from pathlib import Path

from pipelines.config import load_config
from pipelines.config.cluster import BATCH_KINDS, Cluster
from pipelines.engine.batch import job_class, job_options, submitter
from pipelines.engine.folder import PRIVATE, locked
from pipelines.engine.job import JOBS, check_same_kind
from pipelines.engine.queues import job_id_in, live_jobs
from pipelines.engine.visibility import refresh
from pipelines.engine.worker_jobs import watched
from pipelines.messages.disks import naming
from pipelines.messages.errors import InputError, RunError
from pipelines.messages.terminal import say, status_line
from pipelines.runs.plan import make_plan

SUBMITTED = "submitted"
"""The file with the id of the folder's last driver job."""


def submit_run(path: Path, out: Path, dry_run: bool) -> None:
    """Check the config, and submit the run or print its scripts."""
    config = load_config(path)
    out = out.resolve()
    cluster = config.cluster
    logs = out / PRIVATE / JOBS
    if cluster.kind not in BATCH_KINDS:
        raise InputError(
            f"{path}: cluster.kind is {cluster.kind!r}, and submit needs one of "
            f"{', '.join(BATCH_KINDS)}. Set it, or use `areaframe run`."
        )
    make_plan(config, path)
    command = [sys.executable, "-m", "pipelines", "run", str(path.resolve()), "--out", str(out)]
    script = driver_script(cluster, logs, command)
    if dry_run:
        worker_job = watched(job_class(cluster.kind, "Job"))
        worker = worker_job("SCHEDULER", "WORKER", **job_options(cluster, logs))
        status_line.restart()
        print(f"# The driver's job\n{script}\n# Each worker's job\n{worker.job_script()}")
        return
    program = submitter(cluster.kind)
    with locked(out) as folder:
        check_same_kind(folder, "run")
        for needed in (logs, cluster.log_directory or logs):
            needed.mkdir(parents=True, exist_ok=True)
        _check_not_queued(cluster.kind, logs / SUBMITTED, out / "run.log")
        with naming(logs / "driver.sh", "Nothing was submitted."):
            (logs / "driver.sh").write_text(script, encoding="utf-8")
        # Every one of these schedulers takes a script on standard input.
        done = subprocess.run([program], input=script, capture_output=True, text=True, cwd=out)
        if done.returncode:
            reason = f"{done.stdout}\n{done.stderr}".strip()
            raise RunError(f"{program} refused {logs / 'driver.sh'}: {reason}")
        with naming(
            logs / SUBMITTED, f"Cancel the job that was submitted ({done.stdout.strip()})."
        ):
            (logs / SUBMITTED).write_text(job_id_in(done.stdout) or "")
    say(done.stdout.strip())
    say(f"You can log off. Follow the run in {out / 'run.log'}")


def _check_not_queued(kind: str, submitted: Path, log: Path) -> None:
    """Refuse a folder whose last job still waits in the queue, where it holds no lock."""
    refresh(submitted.parent)
    if not submitted.exists():
        return
    job = submitted.read_text()
    live = live_jobs(kind)
    if live is not None and job in live:
        raise InputError(
            f"Job {job} was submitted for {log.parent}, and has not ended. Wait for it, cancel "
            "it, or choose another folder."
        )
    if live is None and not (log.exists() and log.stat().st_mtime > submitted.stat().st_mtime):
        raise InputError(
            f"Job {job} was submitted for {log.parent} and has not begun, and the queue cannot "
            f"be listed. If that job is gone, delete {submitted}."
        )


def driver_script(cluster: Cluster, logs: Path, command: list[str]) -> str:
    """Return the driver's job script."""
    sizes = {"cores": 1, "memory": cluster.driver_memory, "walltime": cluster.driver_walltime}
    if cluster.resource_spec:
        from dask.utils import parse_bytes

        # The workers' request stands in place of `memory`, so the driver's amount goes into it.
        megabytes = math.ceil(parse_bytes(cluster.driver_memory) / 2**20)
        amount = f"{megabytes}{'M' if cluster.kind == 'sge' else 'mb'}"
        sizes["resource_spec"] = re.sub(
            r"(mem\w*=)[^,:]+", rf"\g<1>{amount}", cluster.resource_spec
        )
    options = job_options(cluster.model_copy(update=sizes), logs) | {
        "job_name": "areaframe",
        "name": "driver",
    }
    job = job_class(cluster.kind, "Job")(**options)
    lines = [
        job.shebang,
        job.job_header,
        *cluster.job_script_prologue,
        f"exec {shlex.join(command)}",
    ]
    return "\n".join(lines) + "\n"

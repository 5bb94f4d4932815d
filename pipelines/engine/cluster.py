"""Starts, or joins, the Dask cluster that a config asks for."""

import logging
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.config.cluster import BATCH_KINDS, Cluster, seconds_in
from pipelines.engine.preload import FORKING
from pipelines.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Security

LOOPBACK = "127.0.0.1"
DASK_SETTINGS = {
    # A step may meet several deaths through no fault of its own, as jobs reach their walltime.
    "distributed.scheduler.allowed-failures": 5,
    # Until it has timed a kind of task Dask guesses half a second, and asks for too few jobs.
    "distributed.scheduler.unknown-task-duration": "10s",
    "distributed.worker.profile.enabled": False,
    "distributed.worker.multiprocessing-method": "forkserver" if FORKING else "spawn",
    # Results live on disk, so there is nothing to spill and pausing would never end.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
}


@contextmanager
def connect(settings: Cluster, logs: Path) -> Iterator["Client"]:
    """Yield a client. A cluster that was started here is closed afterwards."""
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_SETTINGS))
        security = _security(settings)
        if settings.kind == "scheduler":
            try:
                client = Client(settings.address, security=security, timeout=20)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(
                    f"Cannot reach a scheduler at {settings.address} ({error}). Check the address "
                    "and, for tls://, the tls_ keys of [cluster]."
                ) from None
            yield stack.enter_context(client)
            return
        if settings.kind in BATCH_KINDS:
            cluster = stack.enter_context(_batch_cluster(settings, logs, security))
        else:
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=settings.workers or min(_cores(), 16),
                    threads_per_worker=1,
                    processes=settings.workers != 1,
                    protocol="tcp://",
                    memory_limit=0,
                    host=LOOPBACK,
                    dashboard_address=f"{LOOPBACK}:0",
                    local_directory=stack.enter_context(tempfile.TemporaryDirectory()),
                    silence_logs=logging.CRITICAL,
                )
            )
        yield stack.enter_context(Client(cluster, set_as_default=False))


def job_class(kind: str, suffix: str) -> Any:
    """Return dask-jobqueue's "Job" or "Cluster" class for a kind of scheduler."""
    import dask_jobqueue

    return getattr(getattr(dask_jobqueue, kind), f"{kind.upper()}{suffix}")


def submitter(kind: str) -> str:
    """Return the program that submits jobs, which must be installed."""
    program = job_class(kind, "Job").submit_command
    if not shutil.which(program):
        raise InputError(f"{program} is not on the PATH. Use a node of the cluster, or --workers.")
    return program


def job_options(settings: Cluster, logs: Path) -> dict[str, Any]:
    """Return dask-jobqueue's arguments for a worker job. It quotes nothing, so we do."""
    folder = settings.log_directory or logs
    if shlex.quote(str(folder)) != str(folder):
        raise InputError(
            f"Batch schedulers cannot be given the log folder {str(folder)!r}. Set "
            "cluster.log_directory to a path without spaces or special characters."
        )
    walltime = seconds_in(settings.walltime)
    arguments = list(settings.worker_extra_args)
    if settings.adaptive:
        # Workers retire in good time, and the adaptive cluster submits others.
        arguments += ["--lifetime", f"{walltime * 0.85:.0f}s"]
        arguments += ["--lifetime-stagger", f"{walltime * 0.05:.0f}s"]
    if settings.host == LOOPBACK:
        arguments += ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0"]
    options = {
        "cores": settings.cores,
        # With several workers in a job, adaptive clusters submit and cancel jobs in a loop.
        "processes": 1 if settings.adaptive else settings.cores,
        "memory": settings.memory,
        "walltime": f"{walltime // 3600}:{walltime // 60 % 60:02}"
        if settings.kind == "lsf"
        else settings.walltime,
        "queue": settings.queue,
        "project" if settings.kind in ("sge", "lsf") else "account": settings.account,
        "job_name": "areaframe-worker",
        "interface": settings.interface,
        "local_directory": settings.local_directory and _quoted(settings.local_directory),
        "log_directory": str(folder),
        "job_script_prologue": list(settings.job_script_prologue),
        "job_extra_directives": list(settings.job_extra_directives),
        "job_directives_skip": list(settings.job_directives_skip),
        "worker_extra_args": [shlex.quote(argument) for argument in arguments],
        "python": shlex.quote(sys.executable),
    }
    if settings.kind in ("pbs", "sge"):
        options["resource_spec"] = settings.resource_spec
    if settings.kind == "lsf":
        options |= {"lsf_units": "mb", "use_stdin": True}
    return options


def _quoted(path: str) -> str:
    """Quote a path, but let a leading variable such as $TMPDIR be expanded on the node."""
    head, slash, tail = path.partition("/")
    if head.startswith("$") and head[1:].isidentifier():
        return f'"{head}"' + (shlex.quote(slash + tail) if slash else "")
    return shlex.quote(path)


def _batch_cluster(settings: Cluster, logs: Path, security: "Security | None") -> Any:
    import socket

    scheduler = {"dashboard_address": f"{LOOPBACK}:0"}
    if not settings.interface:
        # Left to itself, Dask would listen on every interface.
        scheduler["host"] = settings.host or socket.gethostname()
    submitter(settings.kind)
    try:
        cluster = job_class(settings.kind, "Cluster")(
            **job_options(settings, logs), scheduler_options=scheduler, security=security
        )
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"The scheduler cannot start ({error}). Check [cluster].") from None
    try:
        # Adaptive scaling would retry a refused job for ever, so the first is submitted here.
        cluster.scale(jobs=1)
        cluster.sync(cluster._correct_state)
    except RuntimeError as error:
        cluster.close()
        raise InputError(f"A worker job was refused. Check [cluster].\n{error}") from None
    if settings.adaptive:
        cluster.adapt(minimum_jobs=1, maximum_jobs=settings.jobs, wait_count=30)
    else:
        cluster.scale(jobs=settings.jobs)
    return cluster


def _security(settings: Cluster) -> "Security | None":
    from distributed import Security

    if settings.tls_ca is None or settings.kind == "local":
        return None
    files = {"cert": settings.tls_certificate, "key": settings.tls_key}
    for file in (settings.tls_ca, *files.values()):
        if file and not file.is_file():
            raise InputError(f"The TLS file {file} does not exist. Mend its path in [cluster].")
    by_role = {
        f"tls_{role}_{kind}": str(file)
        for role in ("client", "scheduler", "worker")
        for kind, file in files.items()
        if file
    }
    return Security(require_encryption=True, tls_ca_file=str(settings.tls_ca), **by_role)


def _cores() -> int:
    from dask.system import CPU_COUNT

    return CPU_COUNT

"""Our settings of Dask, for this process and for the workers of batch jobs."""

from pipelines.engine.preload import START_METHOD

DASK_SETTINGS = {
    # A step may meet several deaths through no fault of its own, as jobs reach their walltime.
    "distributed.scheduler.allowed-failures": 5,
    # Until it has timed a kind of task Dask guesses half a second, and asks for too few jobs.
    "distributed.scheduler.unknown-task-duration": "10s",
    # Steps are short, and a worker should not wait long for those in another's queue.
    "distributed.scheduler.work-stealing-interval": "200ms",
    # Dask's watch over itself takes a twentieth of a core in each process at its usual rates.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.profile.enabled": False,
    "distributed.worker.multiprocessing-method": START_METHOD,
    # Results live on disk, so there is nothing to spill and pausing would never end.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
}


def as_exports() -> list[str]:
    """Return shell lines that hand the settings to a job, which gets none from Dask itself."""
    return [
        f"export DASK_{key.upper().replace('.', '__').replace('-', '_')}={value}"
        for key, value in DASK_SETTINGS.items()
        if ".scheduler." not in key
    ]

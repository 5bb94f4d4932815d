"""Imports what local workers need while the driver is still reading its config and its inputs.

Imports take longer than the work of a small run. A fork server does them once, on another core,
and each worker is then a fork of it.
"""

import multiprocessing
import os
import sys
import tomllib
from pathlib import Path

START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
MOST_BY_DEFAULT = 16

FOR_ALL = ["pipelines.engine.local", "pipelines.frames.from_table"]
FOR_RASTERS = [
    *("pipelines.frames.from_rasters", "geo.units.making", "geo.counting.tabulate"),
    *("geo.frame", "geo.counting.audit", "rasterstats"),
]
FOR_DESIGNS = ["pipelines.commands.wiring", "stratify.methods.annealing.anneal", "scipy.optimize"]


def local_workers(asked: int | None) -> int:
    """Return the number of workers: by default, one for each core that this process may use."""
    from dask.system import CPU_COUNT

    return asked or min(CPU_COUNT, MOST_BY_DEFAULT)


def preload(config: Path, workers: int | None, designing: bool) -> None:
    """Start the fork server, if a glance at the config shows that several workers will be local."""
    try:
        given = (
            tomllib.loads(config.read_text("utf-8-sig", "replace"))
            if config.stat().st_size < 10**6
            else {}
        )
        cluster = given.get("cluster", {})
        has_rasters = "rasters" in given.get("frame", {})
        is_local = bool(workers) or cluster.get("kind", "local") == "local"
        asked = cluster.get("workers")
    except (OSError, ValueError, AttributeError, TypeError):
        return  # The config's own reader says what is wrong.
    if (
        START_METHOD == "forkserver"
        and is_local
        and (workers or asked or len(os.sched_getaffinity(0))) != 1
    ):
        from multiprocessing import forkserver

        modules = list(FOR_ALL)
        if has_rasters:
            modules += FOR_RASTERS
        if designing:
            modules += FOR_DESIGNS
        modules = ["pipelines.engine.fork_server", *modules, "pipelines.engine.warm_up"]
        multiprocessing.set_forkserver_preload(modules)
        forkserver.ensure_running()

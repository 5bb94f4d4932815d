"""Imports what local workers need while the driver is still checking its inputs.

Imports take longer than the work of a small run. A fork server does them once, on another core,
and each worker is then a fork of it.
"""

import multiprocessing
import sys

from pipelines.config import Config

FORKING = sys.platform == "linux"

FOR_ALL = ["distributed", "pipelines.engine.store", "pipelines.frames.from_table"]
FOR_RASTERS = [
    "pipelines.frames.from_rasters",
    "geo.units.making",
    "geo.counting.tabulate",
    "stratify.jit",
    "geo.frame",
    "geo.counting.audit",
]
FOR_DESIGNS = [
    *("pipelines.wiring", "stratify.survey.workflow", "pipelines.report.pages"),
    *("stratify.methods.annealing.anneal", "stratify.methods.kmeans", "scipy.optimize"),
    *("pipelines.report.charts", "pipelines.report.maps", "matplotlib.backends.backend_svg"),
]


def preload(config: Config, designing: bool) -> None:
    """Start the fork server of a local cluster. A lone worker is a thread, and needs none."""
    if FORKING and config.cluster.kind == "local" and config.cluster.workers != 1:
        from multiprocessing import forkserver

        rasters = config.frame.rasters is not None
        multiprocessing.set_forkserver_preload(
            FOR_ALL + FOR_RASTERS * rasters + FOR_DESIGNS * designing
        )
        forkserver.ensure_running()

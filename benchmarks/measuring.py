"""Timing a whole `areaframe` command, and the memory of its processes."""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import psutil


def run_command(arguments: Sequence[object]) -> tuple[float, int]:
    """Return the seconds that a command takes, and the peak bytes of its largest process."""
    command = [sys.executable, "-m", "pipelines", *map(str, arguments)]
    peak, start = 0, time.perf_counter()
    with (
        tempfile.TemporaryFile() as output,
        psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT) as process,
    ):
        while process.returncode is None:
            with contextlib.suppress(psutil.Error):
                for member in (process, *process.children(recursive=True)):
                    peak = max(peak, peak_memory(member))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        seconds = time.perf_counter() - start
        if process.returncode:
            output.seek(0)
            sys.exit(f"areaframe failed:\n{output.read().decode()[-2000:]}")
    return seconds, peak


def peak_memory(process: psutil.Process) -> int:
    """Return the most memory that a process has held if Linux tells, else what it holds now."""
    with contextlib.suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024
    return process.memory_info().rss

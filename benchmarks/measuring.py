"""Timing whole `areaframe` commands, and the memory of their processes."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import psutil

CURRENT = Path(__file__).resolve().parents[1]
TURN = 2.0
"""Seconds. A shared machine's speed can halve within a minute, but seldom within a few turns."""


@dataclass
class Command:
    """The arguments of `areaframe`, and the folder of the packages to run.

    Attributes:
        seconds: What it took, once it has run.
        peak: The most bytes that any of its processes held.
    """

    arguments: Sequence[object]
    code: Path = CURRENT
    environment: Mapping[str, str] = field(default_factory=dict)
    seconds: float = 0.0
    peak: int = 0


def run_in_turn(commands: Sequence[Command]) -> None:
    """Run some commands a turn at a time, while the others are suspended, so that drift cancels."""
    with ExitStack() as stack:
        runs = [stack.enter_context(_Run(command)) for command in commands]
        while runs:
            runs = [run for run in runs if not run.take_turn()]


def run_command(arguments: Sequence[object]) -> tuple[float, int]:
    """Return the seconds that a command takes, and the peak bytes of its largest process."""
    command = Command(arguments)
    run_in_turn([command])
    return command.seconds, command.peak


class _Run(ExitStack):
    """A command and its workers, as a group of processes."""

    def __init__(self, command: Command) -> None:
        super().__init__()
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None

    def take_turn(self) -> bool:
        """Let it run for a turn, and tell whether it has ended."""
        start = time.perf_counter()
        process = self._process or self._start()
        _signal(process, signal.SIGCONT)
        while time.perf_counter() - start < TURN:
            if wait([self._ended], TURN / 4).done:
                self._command.seconds += max(self._ended.result() - start, 0)
                self._check(process)
                self.close()
                return True
            self._note_memory(process)
        _signal(process, signal.SIGSTOP)
        self._command.seconds += time.perf_counter() - start
        return False

    def _start(self) -> subprocess.Popen[bytes]:
        self._output = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._process = process = subprocess.Popen(
            [sys.executable, "-m", "pipelines", *map(str, self._command.arguments)],
            stdout=self._output,
            stderr=subprocess.STDOUT,
            cwd=self._command.code,
            env={**os.environ, **self._command.environment},
            start_new_session=True,
        )

        def time_of_end() -> float:
            process.wait()
            return time.perf_counter()

        self._ended = self.enter_context(ThreadPoolExecutor(1)).submit(time_of_end)
        self.callback(_signal, process, signal.SIGKILL)
        return process

    def _note_memory(self, process: subprocess.Popen[bytes]) -> None:
        with contextlib.suppress(psutil.Error):
            driver = psutil.Process(process.pid)
            for member in (driver, *driver.children(recursive=True)):
                self._command.peak = max(self._command.peak, peak_memory(member))

    def _check(self, process: subprocess.Popen[bytes]) -> None:
        if process.returncode:
            self._output.seek(0)
            sys.exit(f"areaframe failed:\n{self._output.read().decode()[-2000:]}")


def _signal(leader: subprocess.Popen[bytes], number: int) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(leader.pid, number)


def processor_seconds(arguments: Sequence[object]) -> float:
    """Return the processor time of a command and its workers, which other jobs hardly disturb."""
    command = [sys.executable, "-m", "pipelines", *map(str, arguments)]
    seconds = {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL, cwd=CURRENT) as driver:
        while driver.poll() is None:
            with contextlib.suppress(psutil.Error):
                for member in (driver, *driver.children(recursive=True)):
                    times = member.cpu_times()
                    seconds[member.pid] = times.user + times.system
            time.sleep(0.1)
    if driver.returncode:
        sys.exit("areaframe failed.")
    return sum(seconds.values())


def peak_memory(process: psutil.Process) -> int:
    """Return the most memory that a process has held if Linux tells, else what it holds now."""
    with contextlib.suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024
    return process.memory_info().rss

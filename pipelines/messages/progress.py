"""Shows what a command is waiting for, once a wait is long enough to be noticed.

A terminal gets one line that is redrawn, and erased before anything else is printed. A log gets a
new line now and then.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from pipelines.messages.terminal import messages, say, status_line

NOTICED = 1.0
"""Seconds of silence after which a terminal is told of a wait."""
LOGGED = 2.0
"""Seconds after which a log is told. Its lines then grow further apart, up to `LONGEST_SILENCE`."""
LONGEST_SILENCE = 30.0
START_UP = 3.0
TICK = 0.2


@dataclass(eq=False)
class Wait:
    """Some work, and how much of its `total` is done, if that is known.

    Attributes:
        has_bars: Whether a terminal shows it in another way.
        next_line: The seconds at which a log is next told of it.
    """

    description: str
    total: float | None = None
    done: float = 0.0
    has_bars: bool = False
    started: float = field(default_factory=time.monotonic)
    next_line: float = 0.0
    lock: threading.Lock = field(default_factory=threading.Lock)

    def advance(self, amount: float = 1) -> None:
        """Count some more as done. Any thread may."""
        with self.lock:
            self.done += amount

    def show(self) -> None:
        """Say how far the work is, if that is due."""
        seconds = time.monotonic() - self.started
        share = f"{self.done / self.total:.0%}, " if self.total else ""
        text = f"{self.description}… {share}{seconds:.0f} s"
        if messages.is_interactive:
            if not self.has_bars and status_line.silence() >= NOTICED:
                status_line.draw(text)
        elif seconds >= self.next_line and status_line.silence() >= LOGGED:
            self.next_line = seconds + min(seconds / 2, LONGEST_SILENCE)
            say(text, to=messages)


_waits: list[Wait] = []
"""Those under way, of which the last is shown."""


@contextmanager
def waiting(description: str, total: float | None = None) -> Iterator[Wait]:
    """Show this work for as long as it lasts, unless a part of it is being shown."""
    wait = Wait(description, total, next_line=LOGGED)
    with ExitStack() as stack:
        if not _waits:
            stack.enter_context(_ticking())
        _waits.append(wait)
        stack.callback(_waits.remove, wait)
        yield wait


@contextmanager
def working() -> Iterator[None]:
    """Cover a whole command, for the waits that have no name. A log is spared its start-up."""
    with waiting("Working") as wait:
        wait.next_line += START_UP
        yield


@contextmanager
def bars(stages: Iterable[str]) -> Iterator[Callable[[str], None]]:
    """Show a bar for each stage, given the stage of every step. Yields what counts one as done."""
    from rich import progress

    totals = Counter(stages)
    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with waiting(f"Doing {totals.total():,} steps", totals.total()) as wait:
        wait.has_bars = True
        status_line.restart()
        with progress.Progress(*columns, console=messages, refresh_per_second=4) as display:
            tasks = {stage: display.add_task(stage, total=total) for stage, total in totals.items()}

            def advance(stage: str) -> None:
                display.advance(tasks[stage])
                wait.advance()

            yield advance


@contextmanager
def _ticking() -> Iterator[None]:
    has_ended = threading.Event()

    def tick() -> None:
        while not has_ended.wait(TICK):
            with status_line.lock:
                for wait in _waits[-1:]:
                    wait.show()

    status_line.restart()
    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        has_ended.set()
        ticker.join()
        status_line.restart()

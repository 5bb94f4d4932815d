"""Writing to the terminal. Users' text is never taken for markup."""

import threading
import time
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.control import Control
from rich.segment import ControlType

results = Console(markup=False, emoji=False, highlight=False)
messages = Console(markup=False, emoji=False, highlight=False, stderr=True)


class StatusLine:
    """The terminal's last line, on which another thread shows a wait. Hold `lock` to print."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._is_drawn = False
        self._last_output = time.monotonic()

    def silence(self) -> float:
        """Return the seconds since anything else was printed."""
        return time.monotonic() - self._last_output

    def draw(self, text: str) -> None:
        """Replace the line."""
        with self.lock:
            self._erase()
            line = printable(text, messages)[: messages.width - 1]
            messages.print(line, style="dim", end="", soft_wrap=True)
            self._is_drawn = True

    def restart(self) -> None:
        """Make way for other output, and count the silence from now."""
        with self.lock:
            self._erase()
            self._last_output = time.monotonic()

    def _erase(self) -> None:
        if self._is_drawn:
            messages.control(Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, 2)))
            self._is_drawn = False


status_line = StatusLine()


def say(text: str = "", style: str | None = None, to: Console = results) -> None:
    """Print a line, leaving it whole so that paths can be copied."""
    with status_line.lock:
        status_line.restart()
        to.print(printable(text, to), style=style, soft_wrap=True)


def show_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], words: Sequence[str] = ()
) -> None:
    """Print a table of numbers, except for its first column and those headed by `words`."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, header in enumerate(headers):
        numeric = index and header not in words
        table.add_column(
            printable(header),
            justify="right" if numeric else "left",
            overflow="fold",
            no_wrap=not index,
        )
    for row in rows:
        table.add_row(*map(printable, row))
    with status_line.lock:
        status_line.restart()
        results.print(table)


def printable(text: str, console: Console = results) -> str:
    """Replace control characters, and any that the terminal's encoding lacks."""
    plain = "".join(char if char.isprintable() or char == "\n" else " " for char in text)
    return plain.encode(console.encoding, "replace").decode(console.encoding)

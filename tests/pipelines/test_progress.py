"""What a user sees during a wait."""

import io
import time

import pytest
from rich.console import Console

from pipelines.messages import progress, terminal
from pipelines.messages.progress import waiting

ERASED = "\r\x1b[2K"


@pytest.fixture
def screen(monkeypatch):
    """Return what opens a terminal or a log. Waits are shown a hundred times sooner."""

    def opened(is_terminal, patience=0.01):
        console = Console(
            file=io.StringIO(), force_terminal=is_terminal, _environ={}, color_system=None
        )
        monkeypatch.setattr(terminal, "messages", console)
        monkeypatch.setattr(progress, "messages", console)
        monkeypatch.setattr(progress, "TICK", 0.002)
        for name in ("NOTICED", "LOGGED"):
            monkeypatch.setattr(progress, name, patience)
        return console

    return opened


def wait_for(text, console):
    deadline = time.monotonic() + 60
    while text not in console.file.getvalue():
        assert time.monotonic() < deadline, console.file.getvalue()[-200:]
        time.sleep(0.005)


def test_a_terminal_shows_the_innermost_wait_and_erases_it_before_other_text(screen):
    console = screen(is_terminal=True)
    with progress.working():
        wait_for("Working…", console)
        with waiting("Hashing", total=8) as wait:
            wait.advance(2)
            wait_for("Hashing… 25%, ", console)
            terminal.say("A note", to=console)
    lines = console.file.getvalue().split("\n")
    assert [line.rpartition(ERASED)[2] for line in lines] == ["A note", ""]


def test_a_log_gets_whole_lines_also_for_the_steps(screen):
    console = screen(is_terminal=False)
    with progress.bars(["tiles"] * 3 + ["frame"]) as advance:
        advance("tiles")
        wait_for("Doing 4 steps… 25%, ", console)
    assert "\r" not in console.file.getvalue() and "\x1b" not in console.file.getvalue()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_short_wait_shows_nothing(screen, is_terminal):
    console = screen(is_terminal, patience=600)
    with waiting("Hashing"):
        time.sleep(0.02)
    assert not console.file.getvalue()


def test_every_part_of_a_run_is_a_named_wait(run, monkeypatch):
    named = []
    original = progress.Wait

    def noted(description, *arguments, **options):
        named.append(description)
        return original(description, *arguments, **options)

    monkeypatch.setattr(progress, "Wait", noted)
    run()
    firsts = [name.split()[0] for name in named]
    assert firsts == ["Working", "Checking", "Hashing", "Listing", "Doing", "Writing"]

"""Network file systems, imitated: fresh files seem absent, and locks are missing or local."""

import errno
import fcntl
import os
import time
from collections import Counter

import pytest

from pipelines import InputError
from pipelines.engine import locking, visibility
from pipelines.engine.folder import locked
from tests.pipelines.support import tables_of, write_config


def hide(monkeypatch, is_hidden):
    """Make look-ups in the store fail while `is_hidden` says so."""
    stat = os.stat

    def stale(path, *arguments, **options):
        found, name = stat(path, *arguments, **options), str(path)
        if ".areaframe/cache/" in name and "unfinished" not in name and is_hidden(name):
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", name)
        return found

    monkeypatch.setattr(os, "stat", stale)


def test_results_that_show_late_are_waited_for(run, monkeypatch):
    national = {"national_targets": {"corn": 0.05}}
    expected, looks = tables_of(run("calm", **national)), Counter()
    hide(monkeypatch, lambda name: looks.update([name]) or looks[name] == 1)
    assert tables_of(run(**national)) == expected and looks


def test_a_result_that_never_shows_is_a_failure(areaframe, monkeypatch, tmp_path):
    monkeypatch.setattr(visibility, "PATIENCE", 0.2)
    hide(monkeypatch, lambda name: name.endswith("page.html"))
    ended = areaframe("run", write_config(tmp_path), "--out", tmp_path / "run", status=1)
    assert "did not see it within" in ended.err
    assert not (tmp_path / "run" / "manifest.json").exists()


def test_a_folder_takes_one_job_without_file_locks(monkeypatch, tmp_path):
    def missing(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", missing)
    for _ in range(2):
        with locked(tmp_path), pytest.raises(InputError, match="Another areaframe job"):
            locked(tmp_path).__enter__()
    dead = tmp_path / ".areaframe" / f"holder@{os.uname().nodename}@{2**22 + 1}@0"
    dead.touch()
    with locked(tmp_path):
        assert not dead.exists()


def test_a_job_on_another_node_holds_the_folder_while_it_lives(monkeypatch, tmp_path):
    (tmp_path / ".areaframe").mkdir()
    (other := tmp_path / ".areaframe" / "holder@node-7@1@0").touch()
    with pytest.raises(InputError, match="on node-7"), locked(tmp_path):
        pass
    os.utime(other, (0, time.time() - locking.DEAD_AFTER - 5))
    monkeypatch.setattr(locking, "HEARTBEAT", 0.01)
    with locked(tmp_path):
        (own,) = other.parent.glob("holder@*")
        os.utime(own, (0, 0))
        time.sleep(0.5)
        assert own.stat().st_mtime > 0

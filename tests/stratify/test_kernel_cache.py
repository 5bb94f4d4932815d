"""The kept kernels, as processes that share a home folder meet them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import stratify
from stratify.core import cache_folders

KERNELS = """
from stratify.core.jit import inner_kernel, kernel
from shop.constants import FACTOR

@inner_kernel
def scaled(value):
    return FACTOR * value

@kernel
def total(values):
    return scaled(values[0] + values[1])
"""
WORKER = """
import json, sys
import numpy as np
from shop.kernels import total
assert "numba" not in sys.modules
totals = {kind: total(np.array([1.5, 2.25]).astype(kind)) for kind in sys.argv[1:]}
print(json.dumps([totals, sum(total.dispatcher.stats.cache_misses.values())]))
"""
RIGHT = {"float64": 7.5, "int64": 6, "uint8": 6, "float32": 7.5}


class Cluster:
    """Starts workers that each have a temporary folder of their own."""

    def __init__(self, folder):
        self.folder = folder
        self.started = 0
        self.home = folder / "home"
        (folder / "shop").mkdir()
        (folder / "shop" / "kernels.py").write_text(KERNELS)
        (folder / "shop" / "constants.py").write_text("FACTOR = 2")

    def start(self, *kinds, temporary=None):
        self.started += 1
        temporary = self.folder / (temporary or f"job{self.started}")
        temporary.mkdir(exist_ok=True)
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_"))}
        environment |= {"HOME": str(self.home), "TMPDIR": str(temporary)}
        environment["PYTHONPATH"] = str(Path(stratify.__file__).parents[1])
        command = [sys.executable, "-B", "-W", "error", "-c", WORKER, *kinds]
        return subprocess.Popen(command, cwd=self.folder, env=environment, stdout=subprocess.PIPE)

    def run(self, *kinds, **options):
        return answer_of(self.start(*kinds, **options))


def answer_of(worker):
    """Return a worker's totals, and how many kernels it had to compile."""
    return tuple(json.loads(worker.communicate(timeout=200)[0]))


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path)


def test_cold_workers_that_start_at_once_leave_a_cache_that_a_later_job_can_use(cluster):
    kinds = list(RIGHT)
    # Each begins with another type, which is when numba's own cache can mix them up.
    workers = [cluster.start(*kinds[first:], *kinds[:first]) for first in range(len(kinds))]
    assert [answer_of(worker)[0] for worker in workers] == [RIGHT] * len(kinds)
    assert cluster.run(*kinds) == (RIGHT, 0)
    assert not list(cluster.home.rglob("unfinished*"))


def test_a_damaged_or_outdated_kernel_is_compiled_again(cluster):
    cluster.run("float64", "int64")
    cut, altered = cluster.home.rglob("total-*")
    cut.write_bytes(cut.read_bytes()[:-1])
    altered.write_bytes(altered.read_bytes().replace(b"total", b"toast"))
    assert cluster.run("float64", "int64") == ({"float64": 7.5, "int64": 6}, 2)
    assert cluster.run("float64", "int64")[1] == 0
    (cluster.folder / "shop" / "constants.py").write_text("FACTOR = 3")
    assert cluster.run("int64") == ({"int64": 9}, 1)


def test_without_a_home_the_node_keeps_them(cluster):
    cluster.home.touch()
    assert cluster.run("int64", temporary="node") == ({"int64": 6}, 1)
    assert cluster.run("int64", temporary="node") == ({"int64": 6}, 0)


def test_a_folder_that_another_user_made_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert next(cache_folders()).parent == tmp_path
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    other = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: other)
    assert not list(cache_folders())

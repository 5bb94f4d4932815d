import contextlib
import io
from typing import NamedTuple

import pytest

from pipelines.cli import main
from tests.pipelines.support import write_config

ON_A_CLUSTER = ("run", "frame", "compare", "tune", "evaluate")
DRAWERS = (
    "maps.strata_and_sample",
    "charts.cv_by_year",
    "charts.cv_against_target",
    "charts.search_charts",
)


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def scheduler():
    """One worker thread in this process, which spares each test a cluster's start."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        1, 1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="session")
def areaframe(scheduler):
    """Call the command line, and assert its exit status."""

    def call(*arguments, status=0):
        arguments = [str(argument) for argument in arguments]
        if arguments[0] in ON_A_CLUSTER and "--scheduler" not in arguments:
            arguments += ["--scheduler", scheduler]
        out, err = io.StringIO(), io.StringIO()
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            pytest.raises(SystemExit) as ending,
        ):
            main(arguments)
        ended = Ended(ending.value.code, out.getvalue(), err.getvalue())
        assert ended.status == status, ended.err
        return ended

    return call


@pytest.fixture
def run(areaframe, tmp_path, monkeypatch):
    """Write a config with some changes, run it, and return its folder.

    Pictures take most of a small run's time, so they are drawn only if asked for.
    """

    def call(name="run", table=None, pictures=False, **changes):
        with monkeypatch.context() as patch:
            for drawer in () if pictures else DRAWERS:
                patch.setattr(f"pipelines.report.{drawer}", lambda *arguments: None)
            areaframe("run", write_config(tmp_path, table, **changes), "--out", tmp_path / name)
        return tmp_path / name

    return call


@pytest.fixture(scope="session")
def example(areaframe, shared, tmp_path_factory):
    """Run one of the reference configs, once."""
    folder = tmp_path_factory.mktemp("examples")

    def call(name, command="run"):
        if not (folder / name).exists():
            areaframe(command, shared / "examples" / f"{name}.toml", "--out", folder / name)
        return folder / name

    return call

import os
import re
import shlex
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

import pipelines
from pipelines import InputError, RunError
from pipelines.config.cluster import Cluster
from pipelines.engine import worker_jobs
from pipelines.engine.cluster import connect
from tests.pipelines.support import need, tables_of, write_config

BATCH = {"queue": "normal", "account": "ag-1", "memory": "2GB", "driver_memory": "2GB"}


@pytest.mark.parametrize(
    ("kind", "mark"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_a_dry_run_prints_scripts_with_quoted_values(areaframe, tmp_path, kind, mark):
    awkward = tmp_path / "it's $(here)"
    site = {"job_script_prologue": ["module load python"], "local_directory": "$TMPDIR/a b"}
    site |= {"log_directory": str(tmp_path / "logs"), "worker_extra_args": ["--name", "x;y"]}
    config = write_config(awkward, cluster={"kind": kind} | BATCH | site)
    driver, worker = areaframe("submit", config, "--out", awkward / "run", "--dry-run").out.split(
        "# Each worker's job"
    )
    for script in (driver, worker):
        assert re.search(rf"{re.escape(mark)} -\w '?normal", script) and "ag-1" in script
        assert "module load python" in script
        subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert shlex.split(driver.strip().splitlines()[-1])[-3:] == [
        str(config),
        "--out",
        str(awkward / "run"),
    ]
    assert {"x;y", "$TMPDIR/a b", "--lifetime"} <= set(shlex.split(worker.strip().splitlines()[-1]))
    assert f"trap 'touch {tmp_path / 'logs'}/ended-" in worker
    assert not (awkward / "run").exists()


def test_submit_needs_a_batch_cluster(areaframe, tmp_path):
    assert (
        "cluster.kind"
        in areaframe("submit", write_config(tmp_path), "--out", tmp_path / "run", status=2).err
    )


@pytest.mark.parametrize(
    ("kind", "spec", "asked"),
    [
        ("sge", "m_mem_free=6G,gpu=0", "m_mem_free=32768M,gpu=0"),
        ("pbs", "select=1:mem=6GB:ncpus=1", "select=1:mem=32768mb:ncpus=1"),
    ],
)
def test_the_driver_asks_for_its_own_memory(areaframe, tmp_path, kind, spec, asked):
    config = write_config(
        tmp_path, cluster={"kind": kind, "resource_spec": spec, "driver_memory": "32GiB"}
    )
    scripts = areaframe("submit", config, "--out", tmp_path / "run", "--dry-run").out
    assert scripts.index(asked) < scripts.index("# Each worker's job") < scripts.index(spec)


@pytest.fixture
def mock_slurm(tmp_path, monkeypatch):
    """Return settings for an sbatch that runs jobs here, unless the file `refuse` exists."""
    programs = {
        "sbatch": f"""cd {shlex.quote(str(tmp_path))}
            echo >>submissions
            [ -e refuse ] && echo 'invalid partition' >&2 && exit 1
            cp "$1" job$$.sh
            setsid timeout 100 bash job$$.sh >/dev/null 2>&1 &
            echo "Submitted batch job $!" """,
        "scancel": 'kill -- -"$1"',
    }
    for name, script in programs.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(worker_jobs, "PAUSE", 0.1)
    need("setsid", "timeout")
    return {"kind": "slurm", "host": "127.0.0.1", "jobs": 1}


def test_a_first_job_that_is_refused_is_a_fault_of_the_config(mock_slurm, tmp_path):
    (tmp_path / "refuse").touch()
    with pytest.raises(InputError, match=r"(?s)was refused.*invalid partition"):
        pipelines.run(write_config(tmp_path, cluster=mock_slurm), tmp_path / "run")


def test_jobs_that_die_before_they_connect_end_the_run(mock_slurm, tmp_path):
    config = write_config(tmp_path, cluster=mock_slurm | {"job_script_prologue": ["exit 1"]})
    with pytest.raises(RunError, match="5 worker jobs ended before they reached the scheduler"):
        pipelines.run(config, tmp_path / "run")


def test_a_retired_worker_is_replaced_although_jobs_are_refused_for_a_while(mock_slurm, tmp_path):
    def tend_until(condition):
        deadline = time.monotonic() + 90
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.1)
            workers.tend()

    with connect(Cluster(**mock_slurm), tmp_path / "logs") as workers:
        tend_until(workers.client.nthreads)
        first = workers.client.submit(os.getpid, pure=False).result()
        (tmp_path / "refuse").touch()
        workers.client.retire_workers(list(workers.client.nthreads()))
        tend_until(lambda: len((tmp_path / "submissions").read_text()) >= 4)
        (tmp_path / "refuse").unlink()
        tend_until(workers.client.nthreads)
        assert workers.client.submit(os.getpid, pure=False).result() != first


def test_the_dashboard_opens_at_its_address(tmp_path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with connect(Cluster(workers=1), tmp_path) as (client, _):
        assert client.dashboard_link.startswith("http://127.0.0.1:")
        for _ in range(2):
            with direct.open(client.dashboard_link, timeout=60) as page:
                assert "Bokeh.embed" in page.read().decode()


def test_a_national_run_on_two_threads_behind_tls(areaframe, run, tmp_path):
    from distributed import LocalCluster, Security

    need("openssl")
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "cert.pem")
    make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=127.0.0.1"]
    subprocess.run([*make, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    roles = {
        f"tls_{role}_{kind}": file
        for role in ("client", "scheduler", "worker")
        for kind, file in (("cert", certificate), ("key", key))
    }
    security = Security(require_encryption=True, tls_ca_file=certificate, **roles)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(
        1, 2, processes=False, protocol="tls://", security=security, **loopback
    ) as cluster:
        config = write_config(
            tmp_path,
            national_targets={"corn": 0.05},
            cluster={"tls_ca": "cert.pem", "tls_certificate": "cert.pem", "tls_key": "key.pem"},
        )
        areaframe(
            "run", config, "--out", tmp_path / "secure", "--scheduler", cluster.scheduler_address
        )
    assert tables_of(tmp_path / "secure") == tables_of(run(national_targets={"corn": 0.05}))


def test_a_run_on_slurm_survives_a_cancelled_worker(run, tmp_path):
    need("slurmctld", "slurmd", "sbatch", "unshare", "ip")
    if os.geteuid() != 0:
        pytest.skip("starting Slurm in a network namespace needs root")
    design = {"effort": 1, "restarts": 24}
    local = tables_of(run("local", design=design))
    write_config(
        tmp_path,
        design=design,
        cluster=BATCH | {"kind": "slurm", "queue": "main", "jobs": 2, "host": "127.0.0.1"},
    )
    script = Path(__file__).with_name("on_slurm.sh")
    done = subprocess.run(
        ["unshare", "--net", "bash", script, sys.executable, tmp_path],
        capture_output=True,
        text=True,
    )
    logs = "".join(
        log.read_text()[-1500:] for log in (tmp_path / "run" / ".areaframe" / "jobs").glob("*.*")
    )
    assert done.returncode == 0, done.stderr + logs
    assert int(re.search(r"after (\d+) searches", done.stdout)[1]) < 48
    assert tables_of(tmp_path / "run") == local, logs

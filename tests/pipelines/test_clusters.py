import os
import re
import shlex
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from pipelines.config.cluster import Cluster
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
    assert not (awkward / "run").exists()


def test_submit_needs_a_batch_cluster(areaframe, tmp_path):
    assert (
        "cluster.kind"
        in areaframe("submit", write_config(tmp_path), "--out", tmp_path / "run", status=2).err
    )


def test_a_refused_worker_job_ends_the_run_with_the_reason(tmp_path, monkeypatch):
    sbatch = tmp_path / "sbatch"
    sbatch.write_text("#!/bin/sh\necho 'invalid partition specified' >&2\nexit 1\n")
    sbatch.chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    config = write_config(tmp_path, cluster=BATCH | {"kind": "slurm", "host": "127.0.0.1"})
    command = [sys.executable, "-m", "pipelines", "run", config, "--out", tmp_path / "run"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.returncode == 2
    assert "A worker job was refused" in done.stderr and "invalid partition" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_dashboard_opens_at_its_address(tmp_path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with connect(Cluster(workers=1), tmp_path) as client:
        assert client.dashboard_link.startswith("http://127.0.0.1:")
        for _ in range(2):
            with direct.open(client.dashboard_link, timeout=60) as page:
                assert "Bokeh.embed" in page.read().decode()


def test_a_scheduler_behind_tls(areaframe, run, tmp_path):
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
            cluster={"tls_ca": "cert.pem", "tls_certificate": "cert.pem", "tls_key": "key.pem"},
        )
        areaframe(
            "run", config, "--out", tmp_path / "secure", "--scheduler", cluster.scheduler_address
        )
    assert tables_of(tmp_path / "secure") == tables_of(run())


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

"""Kills, full disks, failures, locks and other people's files."""

import errno
import hashlib
import json
import os
import pickle
import shlex
import shutil
import subprocess
import threading
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from pipelines.engine import provenance
from pipelines.engine.folder import locked
from pipelines.engine.store import Store, Stored
from pipelines.frames import from_table
from pipelines.runs import outputs
from stratify.methods import design as designing
from stratify.workflow import Step
from tests.pipelines.support import (
    COMMAND,
    assert_ended,
    frame_table,
    listening_at,
    need,
    read,
    stages_run,
    tables_of,
    wait_for,
    write_config,
)


def searches_done(folder):
    log = folder / "run.log"
    return log.read_text().count("search of") if log.exists() else 0


@pytest.mark.parametrize("dashboard", [False, True])
def test_killed_workers_and_drivers_leave_the_same_tables_as_one_worker(
    areaframe, tmp_path, dashboard
):
    config = write_config(
        tmp_path,
        design={"effort": 1, "restarts": 24},
        model={"kind": "forecast"},
        cluster={"dashboard": dashboard},
    )
    out = tmp_path / "killed"
    areaframe("run", config, "--out", tmp_path / "calm")
    command = [*COMMAND, "run", config, "--out", out, "--workers", "2"]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as driver:
        try:
            wait_for(lambda: searches_done(out) >= 2)
            family = driver.children(recursive=True)
            listening = [ip for process in (driver, *family) for ip, _ in listening_at(process)]
            assert set(listening) == ({"127.0.0.1"} if dashboard else set())
            max(family, key=lambda process: process.create_time()).kill()
            done = searches_done(out)
            wait_for(lambda: searches_done(out) >= done + 6)
            assert "Another areaframe job" in areaframe("run", config, "--out", out, status=2).err
            family = driver.children(recursive=True)
        finally:
            driver.kill()
    assert_ended(family)
    assert "a worker was lost" in (out / "run.log").read_text()
    assert not (out / "manifest.json").exists() and not (out / "strata.csv").exists()
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    assert "frame" not in stages_run(out)
    assert tables_of(out) == tables_of(tmp_path / "calm")
    manifests = [
        json.loads((folder / "manifest.json").read_text()) for folder in (out, tmp_path / "calm")
    ]
    assert manifests[0] == manifests[1]


def test_a_failed_state_does_not_lose_the_others(areaframe, monkeypatch, tmp_path):
    table = frame_table().drop(index=0)
    config, out, search = write_config(tmp_path, table), tmp_path / "run", designing.run_method

    def fragile(problem, *arguments, **settings):
        if len(problem.population) == 119:
            raise MemoryError("too large")
        return search(problem, *arguments, **settings)

    with monkeypatch.context() as patch:
        patch.setattr("stratify.workflow.design.search.run_method", fragile)
        assert (
            "Domain 07: the search stage failed"
            in areaframe("run", config, "--out", out, status=1).err
        )
    assert set(read(out / "precision.csv")["domain"]) == {"NA"}
    assert "Incomplete" in (out / "report" / "index.html").read_text()
    assert "did not finish" in areaframe("verify", out, status=1).err
    areaframe("run", config, "--out", out)
    assert set(read(out / "timings.csv")["domain"]) == {"07"}
    areaframe("verify", out)


@pytest.mark.parametrize("place", ["a step", "the tables"])
def test_a_full_disk_leaves_the_last_results_whole(areaframe, run, monkeypatch, tmp_path, place):
    folder = run()
    before, config = tables_of(folder), write_config(tmp_path, seed=2)

    def half_written(content, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(
            "pipelines.runs.stages.results.write_csv"
            if place == "a step"
            else "pipelines.runs.outputs.write_csv",
            half_written,
        )
        assert "No space left" in areaframe("run", config, "--out", folder, status=1).err
    assert tables_of(folder) == before
    assert "has changed" not in areaframe("verify", folder, status=int(place == "a step")).err
    assert tables_of(run(seed=2)) == tables_of(run("fresh", seed=2)) != before


def test_only_our_own_files_are_replaced_or_deleted(areaframe, run, tmp_path):
    folder = run()
    theirs = [folder / "notes.txt", folder / outputs.REPORT / "mine.html"]
    for file in theirs:
        file.write_text("keep")
    run(frame={"domains": ["NA"]})
    assert (
        not (folder / "report" / "07.html").exists()
        and not (folder / "frame.parquet" / "07.parquet").exists()
    )
    assert [file.read_text() for file in theirs] == ["keep"] * 2
    config = tmp_path / "survey.toml"
    assert (
        "holds the results of `areaframe run`"
        in areaframe("frame", config, "--out", folder, status=2).err
    )
    (tmp_path / "strata.csv").write_text("keep")
    assert "not written by areaframe" in areaframe("run", config, "--out", tmp_path, status=2).err
    assert (tmp_path / "strata.csv").read_text() == "keep"


def test_a_run_says_when_it_replaces_the_sample(areaframe, run, tmp_path):
    folder = run()
    for seed, replaced in ((1, False), (2, True)):
        told = areaframe("run", write_config(tmp_path, seed=seed), "--out", folder).out
        assert ("the sample differs" in " ".join(told.split())) == replaced


def test_a_run_follows_a_frame_without_building_it_again(areaframe, run, tmp_path):
    areaframe("frame", write_config(tmp_path), "--out", tmp_path / "run")
    assert "frame" not in stages_run(run())


def test_a_lock_is_freed_after_an_error(tmp_path):
    with pytest.raises(KeyError), locked(tmp_path):
        raise KeyError
    with locked(tmp_path) as folder:
        assert folder.previous == {}


def test_a_stored_result_cannot_run_code(tmp_path):
    (tmp_path / "value.pickle").write_bytes(pickle.dumps(os.getcwd))
    with pytest.raises(pickle.UnpicklingError, match="getcwd"):
        Stored(tmp_path).load()


def test_a_read_only_install_without_a_home(tmp_path):
    need("unshare")
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("making the install read-only needs a mount namespace")
    install = shlex.quote(str(Path(outputs.__file__).parents[1]))
    command = [
        *COMMAND,
        "run",
        str(write_config(tmp_path)),
        "--out",
        str(tmp_path / "run"),
        "--workers",
        "1",
    ]
    script = f"mount --bind {install} {install} && mount -o remount,bind,ro {install} && "
    script += f"! touch {install}/probe && cd / && exec {shlex.join(command)}"
    homeless = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    subprocess.run(
        ["unshare", "--mount", "sh", "-c", script],
        env=homeless | {"HOME": "/proc/none"},
        check=True,
        timeout=300,
    )
    assert (tmp_path / "run" / "report" / "index.html").exists()


def test_an_edited_output_is_set_aside_and_an_input_is_never_replaced(areaframe, run, tmp_path):
    folder = run()
    before = tables_of(folder)
    (folder / "sample.csv").write_text("field notes")
    assert tables_of(run()) == before
    assert next((folder / "edited").rglob("sample.csv")).read_text() == "field notes"
    config = write_config(
        tmp_path, frame={"table": "run/frame.parquet", "id": "unit_id", "domain": "domain"}
    )
    assert "is an input" in areaframe("run", config, "--out", folder, status=2).err


def test_a_users_file_survives_a_lost_manifest_and_a_failed_job(tmp_path):
    def publish(**writers):
        with locked(tmp_path) as folder:
            folder.publish(writers, {})

    def full_disk(path):
        raise OSError(errno.ENOSPC, "No space left on device")

    ours = outputs.text_of("ours")
    publish(edited_one=ours, untouched=ours)
    with pytest.raises(OSError):
        publish(never_written=full_disk)
    for name in ("edited_one", "never_written"):
        (tmp_path / name).write_text("theirs")
    (tmp_path / "manifest.json").unlink()
    publish(never_written=ours, untouched=outputs.text_of("new"))
    aside = {file.name: file.read_text() for file in (tmp_path / "edited").glob("*/*")}
    assert aside == {"edited_one": "theirs", "never_written": "theirs"}


def test_a_national_run_resumes_to_the_same_tables(run):
    national = {"national_targets": {"corn": 0.05}}
    folder = run(**national)
    before = tables_of(folder)
    steps = sorted((folder / ".areaframe" / "cache").iterdir())
    for number, step in enumerate(steps):
        if number % 3 or not step.name.startswith(("search", "prices")):
            shutil.rmtree(step)
    assert tables_of(run(**national)) == before
    assert {"search", "prices"} <= set(stages_run(folder))


def test_a_worker_with_other_code_stores_nothing(tmp_path):
    store, step = Store(tmp_path), Step("sum", None, sum, ((1, 2),))
    assert "other versions" in replace(store.task(step), code="older")().failure.message
    assert step not in store
    assert store.task(step)().failure is None and store[step] == 3


def test_a_large_file_gets_the_faster_hash(tmp_path, monkeypatch):
    (tmp_path / "file").write_bytes(b"abc")
    assert provenance.file_hash(tmp_path / "file").startswith("ba7816bf8f01cfea")
    monkeypatch.setattr(provenance, "LARGE_FILE", 2)
    assert provenance.file_hash(tmp_path / "file").startswith("blake3:6437b3ac38465133")


def test_a_hash_made_ahead_serves_only_the_file_as_it_was(tmp_path, monkeypatch):
    kept, changed = files = [tmp_path / "kept", tmp_path / "changed"]
    for file in files:
        file.write_bytes(b"abc")
    hashed = threading.Event()

    def in_turn():
        yield from files
        hashed.set()

    with provenance.hashing_ahead(in_turn(), tmp_path / "memory"):
        assert hashed.wait(60)
    changed.write_bytes(b"abcd")
    read = []
    file_hash = provenance.file_hash
    monkeypatch.setattr(
        provenance, "file_hash", lambda path, advance: read.append(path) or file_hash(path)
    )
    stamps = {file: provenance.stamp(file) for file in files}
    expected = {file: hashlib.sha256(file.read_bytes()).hexdigest() for file in (kept, changed)}
    for _ in range(2):  # The second time, both are remembered.
        assert provenance.input_hashes(stamps, tmp_path / "memory") == expected
        assert read == [changed]


def test_an_input_that_changes_during_a_job_is_not_stored(areaframe, run, monkeypatch, tmp_path):
    folder, write_part = run(), from_table.write_part
    config = write_config(tmp_path, frame_table(["07"]))

    def meddle(*arguments, **facts):
        (tmp_path / "frame.csv").touch()
        write_part(*arguments, **facts)

    with monkeypatch.context() as patch:
        patch.setattr(from_table, "write_part", meddle)
        assert (
            "changed while the job ran" in areaframe("run", config, "--out", folder, status=2).err
        )
    assert "A later job failed" in areaframe("verify", folder, status=1).err
    areaframe("run", config, "--out", folder)
    assert "table" in stages_run(folder)
    areaframe("verify", folder)

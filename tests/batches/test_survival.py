"""Whatever befalls a batch, it ends with the fits, roots and decisions of an undisturbed run."""

import json
import os
import random
import resource
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

import tracker
from scripts.outcomes import contents
from tests.batches.support import (
    FITS,
    done,
    slow_on_postgres,
    spec,
    started,
    under_way,
    undisturbed,
    workers_of,
)
from tests.support import TRACKER, new_postgres_database, postgres_server, sql, until
from tracker.batches.planning import spec as specs
from tracker.store import leases
from tracker.store.database import open_database


@pytest.mark.slow
def test_sigkill_at_random_moments(db):
    moments, command, reached = random.Random(1), ["run", spec()], 0
    for _ in range(3):
        with started(*command) as process:
            under_way(reached)
            time.sleep(moments.uniform(0, 0.2))
            process.kill()
            process.wait()
        status = tracker.History().status()
        assert (status["state"], status["done"] + status["pending"]) == ("interrupted", FITS)
        command, reached = ["resume", "--workers", "0"], status["done"]
    Path("spec.toml").unlink()
    assert tracker.resume()["state"] == "done"
    assert contents(db) == undisturbed()


@pytest.mark.slow
def test_a_lost_worker(db):
    with started("run", spec(), "--workers", "2") as process:
        under_way()
        workers_of(process.pid)[0].kill()
        assert done() < FITS
        assert process.wait() == 0
    assert contents(db) == undisturbed()


@pytest.mark.slow
def test_ctrl_c_says_how_to_resume(db):
    with started("run", spec(), "--workers", "1") as process:
        under_way()
        status = tracker.History().status()
        assert (status["state"], status["rate"] > 0, status["seconds_left"] > 0) == ("running", True, True)
        with pytest.raises(tracker.TrackerError, match="running already"):
            tracker.resume()
        os.killpg(process.pid, signal.SIGINT)
        _, message = process.communicate()
    assert process.returncode == 1
    assert message.startswith("Interrupted. Finished fits are kept. To go on: tracker resume 1 --db ")
    assert len(message.splitlines()) == 1
    tracker.resume(1)
    assert contents(db) == undisturbed()


@pytest.mark.slow
def test_postgres_restarts(monkeypatch):
    with postgres_server() as server:
        monkeypatch.setenv("TRACKER_DB", db := new_postgres_database(server))
        with started("run", spec()) as process:
            under_way()
            server.stop()
            time.sleep(1.5)
            assert process.poll() is None
            server.start()
            assert process.wait() == 0
        assert contents(db) == undisturbed()


@pytest.mark.slow
def test_a_full_disk_under_sqlite():
    with started(
        "run", spec(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))
    ) as process:
        _, message = process.communicate()
    assert process.returncode == 1
    assert "disk seems to be full" in message
    assert "tracker resume 1" in message
    assert 0 < done() < FITS
    tracker.resume()
    assert contents("tracker.db") == undisturbed()


@pytest.mark.slow
def test_a_full_disk_under_postgres(postgres, monkeypatch):
    monkeypatch.setenv("TRACKER_DB", db := new_postgres_database(postgres))
    with tempfile.TemporaryDirectory(prefix="tracker-disk-") as disk:
        if subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=600k", "tmpfs", disk], capture_output=True
        ).returncode:
            pytest.skip("a small disk can only be mounted with privileges")
        try:
            os.chown(disk, postgres.data.stat().st_uid, -1)
            subprocess.run([*TRACKER, "db", "upgrade"], check=True, capture_output=True)
            sql(db, f"CREATE TABLESPACE small LOCATION '{disk}'", autocommit=True)
            sql(db, "ALTER TABLE traces SET TABLESPACE small")
            with pytest.raises(tracker.TrackerError, match=r"(?s)disk seems to be full.*tracker resume 1"):
                tracker.run(spec())
            sql(db, "ALTER TABLE traces SET TABLESPACE pg_default")
            sql(db, "DROP TABLESPACE small", autocommit=True)
        finally:
            subprocess.run(["umount", "--lazy", disk], check=True)
    assert 0 < done() < FITS
    tracker.resume()
    assert contents(db) == undisturbed()


@pytest.mark.slow
def test_four_batches_at_once_into_a_new_database(db):
    command = ["run", spec(), "--replicates", "6", "--format", "json"]
    with started(*command) as a, started(*command) as b, started(*command) as c, started(*command) as d:
        until(lambda: done() >= 0)
        while any(process.poll() is None for process in (a, b, c, d)):
            assert tracker.History().fits()
            time.sleep(0.1)
        batches = [json.loads(process.stdout.read()) for process in (a, b, c, d)]
    assert sorted((batch["batch"], batch["done"]) for batch in batches) == [
        (number, 12) for number in range(1, 5)
    ]
    first = undisturbed(6)
    assert all(contents(db, number) == first for number in range(1, 5))


@slow_on_postgres
def test_a_lease_from_another_machine_is_waited_out(db, clock):
    with open_database(db, create=True) as database:
        specs.load({"datasets": {"example": "rockette"}, "fits": {}}, db, 1, None, None).register(database)
    expires = time.time() + 20
    sql(db, f"UPDATE batches SET lease_holder = 'x 1 0 elsewhere', lease_expires = {expires}")
    sql(db, f"UPDATE batches SET lease_taken = {expires - leases.SECONDS}, finished_before = 0")
    assert tracker.History().status()["state"] == "running"
    assert tracker.resume()["state"] == "done"
    assert time.time() + clock.skipped > expires


@slow_on_postgres
def test_a_coordinator_that_lost_its_lease_writes_nothing_more(db):
    def usurp(what, finished, total):
        if finished:
            sql(
                db,
                f"UPDATE batches SET lease_holder = 'x 1 0 elsewhere', lease_expires = {time.time() + leases.SECONDS}",
            )
            seen.append(finished)

    seen = []
    with pytest.raises(tracker.TrackerError, match="took over"):
        tracker.run(spec(), progress=usurp)
    assert [done()] == seen

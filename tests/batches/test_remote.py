import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from distributed import Client

import tracker
from tests.support import ROOT, until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(folder, *arguments):
    """A real process, in a folder that holds neither the data nor the database."""
    command = [Path(sys.executable).with_name("dask"), *arguments, *LOOPBACK]
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def scheduler_in(folder):
    file = folder / "scheduler.json"
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", file) as process:
        until(lambda: file.exists() and file.read_text().endswith("}"))
        yield str(file), process


@contextmanager
def worker(file, folder):
    with Client(scheduler_file=file, set_as_default=False) as client:
        until(lambda: not client.nthreads())
        with dask(folder, "worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny"):
            client.wait_for_workers(1)
            yield client


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with scheduler_in(tmp_path_factory.mktemp("scheduler")) as (file, _):
        yield file


def test_an_address_a_file_and_a_client_give_the_same_roots(scheduler, tmp_path_factory, cli):
    shutil.copy(ROOT / "tracker" / "examples" / "perera-1.csv", "mine.csv")
    fit = ["fit", "mine.csv", "--components", 2, "--seed", 3]
    here = cli.json(*fit)["roots"]
    with worker(scheduler, tmp_path_factory.mktemp("worker")) as client:
        for place in (scheduler, json.loads(Path(scheduler).read_text())["address"]):
            assert cli.json(*fit, "--scheduler", place)["roots"] == here
        assert tracker.fit("mine.csv", components=2, seed=3, client=client)["roots"] == here
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 3


@pytest.mark.parametrize("fault", ["no root-tracker", "root-tracker"])
def test_a_worker_with_other_software_is_reported_first(fault, scheduler, tmp_path_factory, cli):
    folder = tmp_path_factory.mktemp("worker")
    shutil.copytree(ROOT / "tracker", folder / "tracker")
    with (folder / "tracker" / "errors.py").open("a") as source:
        source.write("raise ImportError\n" if fault.startswith("no") else "# another version\n")
    with worker(scheduler, folder) as client:
        (address,) = client.nthreads()
        assert f"worker {address} has {fault}" in cli.refused(
            "fit", "example:rockette", "--scheduler", scheduler
        )
    assert not Path("tracker.db").exists()


def test_a_scheduler_that_is_not_there(cli):
    assert "nor a readable scheduler file" in cli.refused(
        "fit", "example:rockette", "--scheduler", "absent.json"
    )
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "Cannot reach" in cli.refused("fit", "example:rockette", "--scheduler", address)
    assert list(Path().iterdir()) == []


def test_losing_the_scheduler_leaves_fits_pending_and_not_failed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with (
        scheduler_in(folder) as (file, process),
        dask(folder, "worker", "--scheduler-file", file, "--no-nanny"),
    ):
        with Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(1)
        with pytest.raises(tracker.TrackerError, match="tracker resume 1"):
            tracker.run(
                "example:andries",
                replicates=20,
                scheduler=file,
                progress=lambda _, done, __: done and process.kill(),
            )
    status = tracker.History().status()
    assert (status["state"], status["failed"]) == ("interrupted", 0)


class Fatal(tracker.Model):
    parameters = {"rate": "positive"}

    def loglik(self, params, data):
        os._exit(1)


def test_a_fit_that_kills_its_workers_fails_alone(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    rows = tracker.select("example:rockette", models=[Fatal, "weibull"], components=1, workers=2)
    assert [(row["state"], row["error"]) for row in rows] == [
        ("done", None),
        ("failed", "It killed every worker that ran it."),
    ]

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Thread

import pytest
from distributed import Client, LocalCluster

import tracker
from scripts.outcomes import contents
from tests.batches.support import errors, spec, status, troubled, undisturbed
from tests.support import ROOT, until
from tracker import waiting
from tracker.batches import cluster, session, watchdog

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(folder, *arguments, python=sys.executable):
    """A real process, in a folder that holds neither the data nor the database."""
    command = [python, "-m", "dask", *arguments, *LOOPBACK]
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


@pytest.mark.slow
def test_an_address_a_file_and_a_client_give_the_same_roots(scheduler, tmp_path_factory, cli):
    shutil.copy(ROOT / "tracker" / "examples" / "perera-1.csv", "mine.csv")
    fit = ["fit", "mine.csv", "--components", 2, "--seed", 3]
    here = cli.json(*fit)["roots"]
    with worker(scheduler, tmp_path_factory.mktemp("worker")) as client:
        for place in (scheduler, json.loads(Path(scheduler).read_text())["address"]):
            assert cli.json(*fit, "--scheduler", place)["roots"] == here
        assert tracker.fit("mine.csv", components=2, seed=3, client=client)["roots"] == here
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 3


@pytest.mark.slow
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


def test_a_scheduler_that_is_not_there(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    assert "nor a readable scheduler file" in cli.refused(
        "fit", "example:rockette", "--scheduler", "absent.json"
    )
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "Cannot reach" in cli.refused("fit", "example:rockette", "--scheduler", address)
    assert list(Path().iterdir()) == []


@pytest.mark.slow
def test_losing_the_scheduler_leaves_fits_pending_and_not_failed(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(session, "RECONNECT_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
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
    assert (status()["state"], status()["failed"]) == ("interrupted", 0)


def test_a_cluster_that_adapts_from_no_workers(caplog):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert tracker.run(spec(), replicates=2, client=client)["done"] == 4
    assert "no workers" in caplog.text
    assert contents("tracker.db") == undisturbed(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("no package", "A worker lacks root-tracker"),
        ("another build", r"but a worker has root-tracker \S+ \(build"),
        ("another Python", "but a worker has root-tracker .* on Python"),
    ],
)
def test_a_late_worker_that_is_unfit_is_refused_in_a_sentence(fault, message, scheduler, tmp_path_factory):
    folder, python = tmp_path_factory.mktemp("worker"), sys.executable
    if fault != "another Python":
        shutil.copytree(ROOT / "tracker", folder / "tracker")
        with (folder / "tracker" / "errors.py").open("a") as source:
            source.write("raise ImportError\n" if fault == "no package" else "# another version\n")
    elif not (python := os.environ.get("TRACKER_OTHER_PYTHON")):
        python = sys.executable
        (folder / "sitecustomize.py").write_text(
            "import platform; platform.python_version = lambda: '3.99.0'"
        )
    with Client(scheduler_file=scheduler, set_as_default=False) as client:
        until(lambda: not client.nthreads())
    with ExitStack() as stack, pytest.raises(tracker.TrackerError, match=f"(?s){message}.*tracker resume 1"):
        joining = dask(folder, "worker", "--scheduler-file", scheduler, "--no-nanny", python=python)
        tracker.run(spec(), scheduler=scheduler, progress=lambda *_: stack.enter_context(joining))
    assert (status()["state"], status()["failed"]) == ("interrupted", 0)


@pytest.mark.slow
def test_a_cluster_that_has_lost_its_workers_is_waited_for_and_then_given_up(
    scheduler, tmp_path_factory, monkeypatch, caplog
):
    monkeypatch.setattr(watchdog, "NO_WORKERS_SECONDS", 1.5)
    monkeypatch.setattr(watchdog, "REMOTE_SURVEY_SECONDS", 0.2)
    monkeypatch.setattr(waiting, "FIRST_WORD_SECONDS", 0.5)
    with worker(scheduler, tmp_path_factory.mktemp("worker")) as client:
        (pid,) = client.run(os.getpid).values()
        with pytest.raises(tracker.TrackerError, match=r"(?s)has had no workers.*tracker resume 1"):
            tracker.run(
                spec(), client=client, progress=lambda _, done, __: done and os.kill(pid, signal.SIGKILL)
            )
    assert "waiting for a worker" in caplog.text


@pytest.mark.slow
def test_a_frozen_scheduler_is_left_and_reached_again(tmp_path_factory, monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "SCHEDULER_SECONDS", 1.0)
    monkeypatch.setattr(watchdog, "REMOTE_SURVEY_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    folder, thaws = tmp_path_factory.mktemp("cluster"), []

    def freeze(what, done, total):
        if done and not thaws:
            process.send_signal(signal.SIGSTOP)
            thaws.append(Thread(target=thaw))
            thaws[0].start()

    def thaw():
        until(lambda: "Connecting again" in caplog.text)
        process.send_signal(signal.SIGCONT)

    with scheduler_in(folder) as (file, process), worker(file, folder):
        assert tracker.run(spec(), replicates=6, scheduler=file, progress=freeze)["done"] == 12
    assert contents("tracker.db") == undisturbed(6)


@pytest.mark.slow
def test_without_a_nanny_no_fit_is_blamed_for_one_that_overran(scheduler, tmp_path_factory):
    (folder := tmp_path_factory.mktemp("worker")).joinpath("tests").symlink_to(ROOT / "tests")
    overran, late = "It overran its time limit of 1 s.", r"(?s)has no nanny.*tracker resume 1"
    with worker(scheduler, folder) as client, pytest.raises(tracker.TrackerError, match=late):
        tracker.run(troubled("loops", None, "hangs", "hangs"), time_limit=1, client=client)
    assert (errors()[:2], errors().count(overran), status()["pending"]) == ([overran, None], 2, 1)

"""Dask's own settings, and what Dask leaves behind when it closes."""

import asyncio
import gc
from pathlib import Path

import dask
import pytest
from tornado import gen

import tracker
from tests.batches.support import SMALL, started
from tracker.batches import run, where
from tracker.batches.where import Where


@pytest.fixture
def encrypted():
    with dask.config.set({"distributed.comm.require-encryption": True}):
        yield


@pytest.mark.usefixtures("encrypted")
def test_where_encryption_is_required_a_long_batch_stays_in_this_process(monkeypatch):
    monkeypatch.setattr(where, "_cores", lambda: 2)
    monkeypatch.setattr(run.Dispatcher, "_is_long", lambda self: True)
    assert tracker.run(SMALL, workers="auto")["state"] == "done"


@pytest.mark.usefixtures("encrypted")
@pytest.mark.parametrize(("spec", "workers"), [(SMALL, 2), (SMALL | {"time_limit": 60}, "auto")])
def test_where_encryption_is_required_processes_are_refused_before_any_work(spec, workers):
    with pytest.raises(tracker.InputError, match=r"require-encryption forbids.*tls://"):
        tracker.run(spec, workers=workers)
    assert not Path("tracker.db").exists()


@pytest.mark.usefixtures("encrypted")
def test_where_encryption_is_required_an_agent_passes_over_a_batch_with_a_time_limit():
    tracker.run(SMALL | {"time_limit": 60}, detach=True)
    tracker.run(SMALL, detach=True)
    assert [batch["batch"] for batch in tracker.agent(once=True, workers="auto")] == [2]


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("DASK_TEMPORARY_DIRECTORY", "a-file/scratch", "set DASK_TEMPORARY_DIRECTORY"),
        pytest.param(
            "DASK_DISTRIBUTED__COMM__TLS__MIN_VERSION", "7", "Dask cannot start", marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.parametrize("workers", ["0", pytest.param("1", marks=pytest.mark.slow)])
def test_a_setting_with_which_dask_cannot_start_is_refused_before_any_work(variable, value, message, workers):
    Path("a-file").touch()
    with started("select", "example:rockette", "--workers", workers, env={variable: value}) as process:
        out, err = process.communicate()
    assert (process.returncode, out) == (2, "")
    assert message in err and len(err.splitlines()) == 1
    assert not Path("tracker.db").exists()


@pytest.mark.parametrize(
    ("error", "reports"), [(gen.TimeoutError("Timeout"), 0), (OSError("a real fault"), 1)]
)
def test_a_timer_that_ends_as_the_cluster_does_is_not_reported(error, reports, caplog):
    with Where(0).connect() as pool:
        left_behind = asyncio.Future(loop=pool.client.loop.asyncio_loop)
    left_behind.set_exception(error)
    del left_behind
    gc.collect()
    assert caplog.text.count("Future exception was never retrieved") == reports

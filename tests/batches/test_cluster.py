import json
import os
import sys
from contextlib import nullcontext

import psutil
import pytest
from threadpoolctl import threadpool_info

import tracker
from tests.support import chosen, evidence, run
from tracker.batches.where import Where


@pytest.fixture(scope="module")
def two_workers():
    """Whatever in this file asks for two worker processes gets the same two."""
    connect = Where.connect
    with Where(2).connect() as pool, pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Where, "connect", lambda where: nullcontext(pool) if where.workers == 2 else connect(where)
        )
        yield


@pytest.mark.slow
@pytest.mark.usefixtures("two_workers")
@pytest.mark.parametrize("starts", [50, 2500], ids=["one task", "split"])
def test_the_number_of_workers_changes_nothing(starts):
    options = {"components": 2, "seed": 9, "starts": starts}
    alone, two = (tracker.fit("example:perera-1", workers=workers, **options) for workers in (None, 2))
    assert alone["roots"] == two["roots"]
    history = tracker.History()
    assert history.trace(1, starts) == history.trace(2, starts)
    without_dask = chosen(evidence("example:perera-1", **options))
    assert list(two["roots"][0]["params"].values()) == without_dask.params.tolist()


@pytest.mark.parametrize("workers", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_workers_have_one_thread_and_listen_on_loopback(workers, request):
    if workers:
        request.getfixturevalue("two_workers")
    with Where(workers).connect() as pool:
        client = pool.client
        client.wait_for_workers(workers or 1)
        pids = set(client.run(os.getpid).values())
        assert (pids == {os.getpid()}) if workers is None else (len(pids - {os.getpid()}) == workers)
        assert {pool["num_threads"] for pools in client.run(threadpool_info).values() for pool in pools} == {
            1
        }
        sockets = [link for pid in {os.getpid(), *pids} for link in psutil.Process(pid).net_connections()]
        assert {link.laddr.ip for link in sockets if link.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.slow
@pytest.mark.usefixtures("two_workers")
def test_a_lone_small_fit_needs_no_dask_and_finds_what_a_worker_finds():
    program = (
        "import json, sys, numpy, tracker; numpy.seterr(all='raise');"
        "fit = tracker.fit('example:perera-1', components=2, seed=1);"
        "print(json.dumps([fit['roots'], fit['edges'], 'distributed' in sys.modules]))"
    )
    roots, edges, used_dask = json.loads(run(sys.executable, "-c", program))
    on_a_worker = tracker.fit("example:perera-1", components=2, seed=1, workers=2)
    assert not used_dask
    assert [root["params"] for root in roots] == [root["params"] for root in on_a_worker["roots"]]
    assert edges == on_a_worker["edges"]
    assert tracker.History().status(1)["state"] == "done"

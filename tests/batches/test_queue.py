"""Queued batches, the agents that run them, and cancelling."""

import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import tracker
from scripts.outcomes import contents
from tests.batches.support import SMALL, slow_on_postgres, spec, started, troubled, undisturbed
from tests.support import new_postgres_database, postgres_server, run, sql, until
from tracker.batches import queue, tasks
from tracker.batches.agent import Lookout
from tracker.batches.planning import spec as specs
from tracker.batches.tasks import ClusterError
from tracker.batches.where import Where
from tracker.store import leases
from tracker.store.database import open_database
from tracker.store.values import acting_as
from tracker.store.writing import append_fit

RATE = "tests.batches.troublesome:Rate"


def planned(source=SMALL):
    return specs.load(source, None, None, None, None)


def queued(source=SMALL):
    return queue.enqueue(planned(source), None)


def states():
    return [row["state"] for row in reversed(tracker.History().batches())]


def status(batch):
    return tracker.History().status(batch)


def backlog():
    with open_database(None) as database, database.reading() as connection:
        return queue.backlog(connection)


def pending(db):
    time.sleep(0.2)  # which leaves the processor to the agents
    return sql(db, "SELECT count(*) FROM fits WHERE state = 'pending'")[0][0]


def taken(**options):
    return [(batch["batch"], batch["state"]) for batch in tracker.agent(once=True, **options)]


def ctrl_c(what, done, total):
    raise KeyboardInterrupt


def hold(db, batch, holder, expires):
    lease = f"lease_holder = '{holder}', lease_expires = {expires}, lease_taken = 0, finished_before = 0"
    sql(db, f"UPDATE batches SET {lease} WHERE id = {batch}")


@pytest.mark.slow
def test_three_agents_with_one_killed_finish_fifty_batches(db):
    one_fit = {**SMALL, "datasets": {**SMALL["datasets"], "replicates": 1}}
    queued(troubled(None, "waits", None, top="seed = 1"))  # its agent is in mid-batch until it is killed
    for _ in range(49):
        queued(one_fit)
    command = ["agent", "--workers", "0", "--model", RATE]
    with ExitStack() as stack:
        agents = [stack.enter_context(started(*command)) for _ in range(3)]
        until(Path("begun").exists)
        until(lambda: pending(db) < 49)
        (holder,) = sql(db, "SELECT lease_holder FROM batches WHERE id = 1")[0]
        (victim,) = (each for each in agents if each.pid == int(holder.split()[1]))
        victim.kill()
        victim.wait()
        Path("go").touch()
        until(lambda: not pending(db))
        agents.remove(victim)
        for each in agents:
            each.terminate()
        assert [each.wait() for each in agents] == [0, 0]
    assert states() == ["done"] * 50
    tracker.run("troubled.toml", db="calm.db"), tracker.run(one_fit, db="calm.db")
    calm = [contents("calm.db", 1), *[contents("calm.db", 2)] * 49]
    assert [contents(db, batch) for batch in range(1, 51)] == calm
    assert tracker.check()["ok"]


@slow_on_postgres
def test_a_detached_batch_waits_for_an_agent(db, cli):
    assert "no batch to take" in cli.text("agent", "--once")  # which sets up the database
    first = cli.json("run", spec(), "--replicates", "1", "--detach")
    assert (first["state"], first["pending"]) == ("queued", 2)
    assert "tracker agent" in cli.text("status")
    Path("spec.toml").unlink()
    queued()
    assert backlog() == (2, 4)
    assert [(row["batch"], row["state"]) for row in cli.json("agent", "--once")] == [(1, "done"), (2, "done")]
    assert sql(db, "SELECT batch_id FROM fits ORDER BY finished_at") == [(1,), (1,), (2,), (2,)]
    assert contents(db) == undisturbed(1)
    assert backlog() == (0, 0)


@pytest.mark.parametrize("where", [("--workers", "0"), ("--scheduler", "tcp://127.0.0.1:1")])
def test_where_a_detached_batch_runs_is_for_its_agent_to_say(cli, where):
    assert "`tracker agent`" in cli.refused("run", spec(), "--detach", *where)
    assert not Path("tracker.db").exists()


@slow_on_postgres
def test_a_cancelled_batch_is_left_until_it_is_resumed_by_name(db, cli):
    queued(), queued()
    with acting_as("ada"):
        assert tracker.cancel(2)["state"] == "cancelled"
    assert cli.json("cancel", 2)["cancelled"]["by"] == "ada"
    assert "by ada" in cli.text("status", 2)
    assert backlog() == (1, 2)
    assert tracker.resume()["batch"] == 1
    assert taken() == []
    assert "cancelled by ada" in cli.refused("resume")
    assert tracker.resume(2)["done"] == 2
    assert "has finished" in cli.refused("cancel", 2)
    assert "no batch 3" in cli.refused("cancel", 3)


@pytest.fixture
def ada(monkeypatch):
    """She cancels batch 1 in the middle of a fit that would never end."""

    def cancel():
        until(Path("begun").exists)
        with acting_as("ada"):
            tracker.cancel(1)

    monkeypatch.setattr(leases, "SECONDS", 1.5)
    (thread := threading.Thread(target=cancel)).start()
    yield
    thread.join()


def test_a_cancelled_command_says_who_stopped_it(cli, ada):
    result = cli("run", troubled(None, "waits"))
    assert result.status == 1
    assert result.err.startswith(
        "Batch 1 was cancelled by ada.\nFinished fits are kept. To go on: tracker res"
    )
    assert [status(1)[key] for key in ("state", "done", "pending")] == ["cancelled", 1, 1]


def test_an_agent_stops_a_cancelled_fit_and_goes_on(ada):
    queued(troubled("waits")), queued()
    assert taken(models=RATE) == [(1, "cancelled"), (2, "done")]
    until(lambda: 1 not in tasks.at_work())


def test_an_agent_keeps_its_cluster(monkeypatch):
    made, connect = [], Where.connect
    monkeypatch.setattr(Where, "connect", lambda where: made.append(where) or connect(where))
    queued(), queued()
    assert (len(taken()), len(made)) == (2, 1)


def test_resume_waits_for_the_holder_of_a_cancelled_batch(monkeypatch):
    monkeypatch.setattr(leases, "SECONDS", 3.0)
    queued()
    hold("tracker.db", 1, leases.new_holder(), time.time() + 600)
    tracker.cancel(1)
    threading.Timer(0.3, sql, ["tracker.db", "UPDATE batches SET lease_holder = NULL"]).start()
    assert tracker.resume(1)["state"] == "done"


def test_an_agent_leaves_what_it_was_not_equipped_for(cli):
    detached = cli("run", troubled(None), "--detach")
    assert detached.status == 0
    assert f"agent with --model {RATE}" in detached.err
    queued({**SMALL, "time_limit": 60}), queued(), queued()
    result = cli("agent", "--once", "--workers", "0")
    assert result.err.splitlines() == [
        f"Batch 1 is left to another agent: it needs --model {RATE}.",
        "Batch 2 is left to another agent: it has a time limit, which --workers 0 cannot keep.",
    ]
    assert states() == ["queued", "queued", "done", "done"]
    assert taken(models=RATE, workers=1) == [(1, "done"), (2, "done")]


@slow_on_postgres
def test_an_agent_does_not_take_a_batch_that_its_command_is_about_to_run(db):
    with open_database(db, create=True) as database:
        planned().register(database)
    assert (taken(), backlog()) == ([], (0, 0))
    tracker.run(SMALL)
    with open_database(db) as database, database.writing() as connection:
        append_fit(connection, "added later", 3, planned().series[0].plans[0].stored())
    assert (status(2)["pending"], taken()) == (1, [])


def test_an_agent_takes_up_an_interrupted_command():
    with pytest.raises(KeyboardInterrupt):
        tracker.run(SMALL, progress=ctrl_c)
    assert (states(), backlog()) == (["interrupted"], (1, 2))
    assert taken() == [(1, "done")]


@slow_on_postgres
def test_a_lease_from_another_machine_is_watched_before_it_is_taken(db, clock):
    queued(), queued(), queued()
    hold(db, 1, "x 1 0 elsewhere", time.time() + 600)
    hold(db, 2, "y 1 0 elsewhere", time.time() - 1)
    with open_database(db) as database, database.reading() as connection:
        assert [(batch.id, is_sure) for batch, is_sure in Lookout().free(connection)] == [
            (2, False),
            (3, True),
        ]
    assert taken() == [(2, "done"), (3, "done")]
    assert states()[0] == "running"
    assert clock.skipped > 5


@slow_on_postgres
def test_a_batch_that_cannot_be_run_is_set_aside(db, cli):
    queued(), queued()
    ((options,),) = sql(db, "SELECT CAST(options AS TEXT) FROM fits WHERE id = 1")
    sql(db, "UPDATE fits SET options = '[]' WHERE batch_id = 1")
    result = cli("agent", "--once")
    assert (result.status, states()) == (0, ["interrupted", "done"])
    assert result.err.splitlines()[-1].startswith("Batch 1 is set aside. TypeError")
    assert "Set aside  TypeError" in cli.text("status", 1)
    assert (taken(), backlog()) == ([], (0, 0))
    sql(db, f"UPDATE fits SET options = '{options}' WHERE batch_id = 1")
    assert tracker.resume()["state"] == "done"


def test_a_batch_whose_holders_keep_dying_is_set_aside():
    def die():
        name, pid, began, machine = leases.new_holder().split(" ", 3)
        hold("tracker.db", 1, f"{name} {pid} {int(began) - 60} {machine}", time.time() + 600)
        sql("tracker.db", """UPDATE batches SET lease_activity = '{"fits": [1]}' WHERE id = 1""")

    queued(), queued()
    for _ in range(2):
        die()
        with pytest.raises(KeyboardInterrupt):
            taken(progress=ctrl_c)
    die()
    assert taken() == [(1, "interrupted"), (2, "done")]
    assert status(1)["set_aside"] == "The process that ran it died or fell silent during fit 1."


def test_setbacks_with_progress_between_them_do_not_add_up():
    def trouble(what, done, total):
        if done not in seen:
            seen.add(done)
            raise RuntimeError("once for each number of fits done")

    seen = set()
    queued({**SMALL, "datasets": {**SMALL["datasets"], "replicates": 8}})
    assert taken(progress=trouble) == [(1, "done")]
    assert len(seen) > 3


def test_a_broken_cluster_stops_its_agent_and_sets_nothing_aside(monkeypatch):
    builds = iter(range(10**6))
    monkeypatch.setattr("tracker.batches.tasks.software", lambda _: f"build {next(builds)}")
    queued(), queued()
    with pytest.raises(ClusterError, match="Install the same one"):
        taken()
    assert states() == ["queued", "queued"]


@slow_on_postgres
def test_retracted_fits_are_counted_apart_and_are_no_work(db, cli):
    tracker.run(SMALL), queued()
    cli.text("retract", 1, "--reason", "a slip")
    cli.text("retract", "--batch", 2, "--reason", "the wrong spec")
    assert [(row["batch"], row["retracted"]) for row in cli.json("batches")] == [(1, 1)]
    assert list(status(2).items())[-1] == ("retracted", 2)
    assert "Retracted  2 fits" in cli.text("status", 2)
    assert (status(2)["failed"], backlog()) == (2, (0, 0))
    assert tracker.resume(2, retry_failed=True, scheduler="no-cluster-is-needed")["failed"] == 2
    cli.text("db", "prune", "--retracted")
    assert [status(1)[key] for key in ("fits", "done", "retracted")] == [1, 1, 1]


def everything(db):
    return [sql(db, f"SELECT * FROM {table} ORDER BY 1, 2") for table in ("batches", "fits", "seals")]


@slow_on_postgres
def test_a_batch_that_has_stopped_is_put_back_in_the_queue(db):
    with pytest.raises(KeyboardInterrupt):
        tracker.run(SMALL, progress=ctrl_c)
    queued(), queued(), queued(), queued()
    tracker.cancel(2)
    sql(db, """UPDATE batches SET setbacks = '{"finished": 0, "reasons": ["a", "b", "c"]}' WHERE id = 3""")
    hold(db, 4, "dead 1 0 elsewhere", 0)
    assert states() == ["interrupted", "cancelled", "interrupted", "interrupted", "queued"]
    waiting_since = sql(db, "SELECT queued_at FROM batches WHERE id = 5")
    assert [queue.requeue(db, batch, False) for batch in range(1, 6)] == [2] * 5
    assert (states(), backlog()) == (["queued"] * 5, (5, 10))
    assert sql(db, "SELECT queued_at FROM batches WHERE id = 5") == waiting_since
    assert taken() == [(batch, "done") for batch in range(1, 6)]


@slow_on_postgres
def test_failed_fits_are_queued_again_on_request_unless_they_are_retracted(db, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tasks.Job, "problem", lambda job: 1 / 0)
        tracker.run(SMALL)
    tracker.retract(1, reason="a slip")
    with pytest.raises(tracker.InputError, match=r"nothing to run: none of its fits is pending\."):
        queue.requeue(db, 1, False)
    assert (queue.requeue(db, 1, True), taken()) == (1, [(1, "done")])
    assert sql(db, "SELECT state FROM fits ORDER BY id") == [("failed",), ("done",)]
    with pytest.raises(tracker.InputError, match="failed without being retracted"):
        queue.requeue(db, 1, True)
    assert tracker.check()["ok"]


@slow_on_postgres
def test_a_refusal_to_queue_a_batch_again_changes_nothing(db, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tasks.Job, "problem", lambda job: 1 / 0)
        tracker.run(troubled(None))
    queued()
    hold(db, 2, leases.new_holder(), time.time() + 600)
    before = everything(db)
    for batch, cause in {1: f"uses {RATE}, which is your own code", 2: "is running", 3: "no batch 3"}.items():
        with pytest.raises(tracker.InputError, match=cause):
            queue.requeue(db, batch, True)
    assert everything(db) == before


@pytest.mark.slow
def test_the_queue_and_the_audit_of_a_seal_are_imported_without_numpy():
    program = "import sys, tracker.batches.queue, tracker.audit.seals; print('numpy' in sys.modules)"
    assert run(sys.executable, "-c", program) == "False\n"


@pytest.mark.slow
def test_an_agent_outlasts_an_outage_and_gives_its_lease_back_on_sigterm(monkeypatch):
    timers = {
        "store.leases.SECONDS": 2,
        "store.database.OUTAGE_SECONDS": 0,
        "batches.agent.RETRY_SECONDS": 0.1,
        "waiting.FIRST_WORD_SECONDS": 0,
    }
    with postgres_server() as server:
        monkeypatch.setenv("TRACKER_DB", new_postgres_database(server))
        queued(troubled("waits")), queued()
        with started("agent", "--model", RATE, "--workers", "0", timers=timers) as process:
            until(Path("begun").exists)
            server.stop()
            Path("go").touch()
            assert any("trying again. " in line for line in process.stderr)
            server.start()
            until(lambda: backlog() == (0, 0))
            Path("go").unlink(), Path("begun").unlink()
            queued("troubled.toml")
            until(Path("begun").exists)
            process.terminate()
            assert process.wait() == 0
        assert states() == ["done", "done", "queued"]


@pytest.mark.slow
def test_an_agent_that_starts_while_the_database_is_away_waits_for_it(monkeypatch, cli):
    timers = {"batches.agent.RETRY_SECONDS": 0.1, "waiting.FIRST_WORD_SECONDS": 0}
    with postgres_server() as server:
        monkeypatch.setenv("TRACKER_DB", new_postgres_database(server))
        queued()
        server.stop()
        assert "Cannot open the database" in cli.refused("agent", "--once")
        with started("agent", "--workers", "0", timers=timers) as stopped_early:
            assert any("trying again. Cannot open" in line for line in stopped_early.stderr)
            stopped_early.terminate()
            assert stopped_early.wait() == 0
        with started("agent", "--workers", "0", timers=timers) as process:
            assert any("trying again. Cannot open" in line for line in process.stderr)
            server.start()
            until(lambda: states() == ["done"])


def test_an_agent_does_not_wait_for_a_database_that_refuses_it(postgres, cli):
    assert "does not exist" in cli.refused("agent", "--db", postgres.url("no_such_database"))

"""`serve --accept` as a process: killed, sent too much, and sent whatever its description allows."""

import subprocess
import sys

import psutil
import pytest

import tracker
from tests.service.service_support import FIRST, TIMES, rows_stored, running
from tests.support import sql, until
from tracker import limits

pytestmark = pytest.mark.slow

SPEC = "[[datasets]]\nsimulate.params = {shape = 2, scale = 3}\nn = 10\nreplicates = 3\n[[fits]]\nstarts = 2"


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def agent_of(server):
    until(lambda: any("agent" in child.cmdline() for child in server.children()))
    (agent,) = server.children()
    return agent


def test_a_server_killed_after_202_finishes_the_work_when_started_again():
    db = "queue.db"
    with running(db, "--workers", "1") as (server, client):
        agent = agent_of(server)
        agent.suspend()  # so that the work is surely not done yet
        try:
            assert client.post("/api/batches", data={"spec": SPEC}).status_code == 202
            assert client.post("/api/fits", files={"data": TIMES}).status_code == 202
            assert db not in " ".join(agent.cmdline())
            server.kill()
        finally:
            agent.resume()
        until(lambda: is_gone(agent))
    assert [each["state"] for each in tracker.History(db).batches()] == ["queued"] * 2

    with running(db, "--workers", "1") as (server, client):
        agent_of(server).kill()  # another takes its place
        until(lambda: {each["state"] for each in client.get("/api/batches").json()} == {"done"})
        family = server.children(recursive=True)
        assert len(family) == 2
    until(lambda: all(map(is_gone, family)))
    assert sql(db, "SELECT state, count(*) FROM fits GROUP BY state") == [("done", 4)]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("service"))
        tracker.fit([3.1, 4.6, 5.6, 6.8], db=(db := str(folder / "fits.db")))
        with running(db, "--agents", "0") as (server, client):
            yield db, client
            assert not server.children()


def test_a_large_upload_is_refused_whether_or_not_it_declares_its_length(service):
    db, client = service
    before = rows_stored(db)
    head = b'--cut\r\nContent-Disposition: form-data; name="data"; filename="a.csv"\r\n\r\n'
    pieces = [head, *[b"1.5\n" * 250_000] * (limits.UPLOAD_BYTES // 10**6), b"\r\n--cut--\r\n"]
    kind = {"Content-Type": "multipart/form-data; boundary=cut"}
    for content in (b"".join(pieces), iter(pieces)):
        answer = client.post("/api/fits", content=content, headers=kind)
        assert answer.status_code == 413 and "20,000,000 bytes" in answer.json()["error"]
    assert "content-length" not in answer.request.headers
    cut_short = client.post("/api/fits", content=head + TIMES, headers=kind)
    assert cut_short.status_code == 400
    assert rows_stored(db) == before


def test_schemathesis_finds_no_server_error(service):
    _, client = service
    options = ["--checks=not_a_server_error", "--phases=fuzzing", "--max-examples=3", "--seed=1"]
    options.append("--request-timeout=300")  # bounds take seconds, and more on a busy machine
    done = subprocess.run(
        [
            *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"),
            *("run", f"{client.base_url}/openapi.json", *options, "--generation-database=none"),
            *("--header", f"Authorization: {FIRST['Authorization']}"),
        ],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    operations = sum(map(len, client.get("/openapi.json").json()["paths"].values()))
    assert f"Tested: {operations}" in done.stdout

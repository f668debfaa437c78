"""A service with two people, in this process or in one of its own."""

from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx
from anyio.from_thread import start_blocking_portal

from tests.service.servers import forked
from tests.support import ROOT, sql
from tracker.service.access import Guard, Tokens
from tracker.service.server import application
from tracker.service.workload import Workload
from tracker.store.database import open_database
from tracker.store.schema import metadata

PEOPLE = {"first engineer": "token-of-first", "second engineer": "token-of-second"}
FIRST, SECOND = ({"Authorization": f"Bearer {token}"} for token in PEOPLE.values())
PERERA = (ROOT / "tracker" / "examples" / "perera-1.csv").read_bytes()
TIMES = b"time\n3.1\n4.6\n5.6\n6.8\n"


def rows_stored(db):
    counts = ", ".join(f"(SELECT count(*) FROM {name})" for name in metadata.tables)
    return dict(zip(metadata.tables, *sql(db, f"SELECT {counts}"), strict=True))


@contextmanager
def in_process(db, accepting=True):
    """The whole application, with no agent. Its client is the first engineer's program."""
    with open_database(db, create=True):
        guard, workload = Guard("127.0.0.1", Tokens(PEOPLE), ["life.example"], accepting), Workload()
    transport = httpx.ASGITransport(application(db, guard, workload))

    async def answer(request):
        response = await transport.handle_async_request(request)
        return httpx.Response(response.status_code, headers=response.headers, content=await response.aread())

    with start_blocking_portal() as loop:
        direct = httpx.MockTransport(partial(loop.call, answer))
        with httpx.Client(
            transport=direct, base_url="http://127.0.0.1", headers=FIRST, follow_redirects=True
        ) as client:
            client.stop_server = partial(loop.call, workload.close)
            yield client
        workload.jobs.close()


@contextmanager
def running(db, *options, patches=()):
    """The command's process, and a client for it."""
    Path("tokens.toml").write_text("".join(f'"{name}" = "{token}"\n' for name, token in PEOPLE.items()))
    with forked(db, "--accept", "--tokens", "tokens.toml", *options, patches=patches, timeout=120) as server:
        assert server.client.base_url.host == "127.0.0.1"
        server.client.headers.update(FIRST)
        yield server.watched, server.client

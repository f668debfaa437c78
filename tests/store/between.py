"""What can stand between the program and Postgres: PgBouncer, and a network that can fall silent."""

import os
import selectors
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from uuid import uuid4

import pytest
from sqlalchemy import make_url

from scripts.postgres import OWNER
from tests.support import until


@contextmanager
def pgbouncer(server, db):
    """The database through a pool of two connections in transaction mode."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if program is None and not os.environ.get("TRACKER_REQUIRE_PGBOUNCER"):
        pytest.skip("PgBouncer is not installed. On Debian: apt-get install pgbouncer")
    name, settings = make_url(db).database, server.folder / f"{uuid4().hex}.ini"
    settings.write_text(
        f"[databases]\n{name} = host={server.folder} user={OWNER}\n"
        f"[pgbouncer]\nunix_socket_dir = {server.folder}\nlisten_port = 6432\nauth_type = any\n"
        "pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n"
    )
    account = {"user": OWNER} if os.geteuid() == 0 else {}
    with subprocess.Popen([program, "--quiet", settings], cwd=server.folder, **account) as process:
        try:
            until((server.folder / ".s.PGSQL.6432").exists)
            yield f"{db}&port=6432"
        finally:
            process.terminate()


class Network:
    """A relay on loopback. A connection that has fallen silent stays open, and carries nothing more."""

    def __init__(self, server, db):
        self.path, self.listener = (
            str(server.folder / ".s.PGSQL.5432"),
            socket.create_server(("127.0.0.1", 0)),
        )
        self.url = f"postgresql://{OWNER}@127.0.0.1:{self.listener.getsockname()[1]}/{make_url(db).database}"
        self.silence_after, self.silenced = [], []

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        for each in (self.listener, *self.silenced):
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, far = self.listener.accept()[0], socket.socket(socket.AF_UNIX)
                near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                far.connect(self.path)
                threading.Thread(target=self._relay, args=(near, far), daemon=True).start()

    def _relay(self, near, far):
        """`silence_after` lists what the client must send, in order, for the connection to fall silent."""
        with selectors.DefaultSelector() as selector, suppress(OSError):
            selector.register(near, selectors.EVENT_READ, far)
            selector.register(far, selectors.EVENT_READ, near)
            while data := (ready := selector.select()[0][0]).fileobj.recv(65536):
                ready.data.sendall(data)
                if ready.fileobj is near and self.silence_after and self.silence_after[0] in data:
                    del self.silence_after[0]
                    if not self.silence_after:
                        self.silenced += [near, far]
                        return
        near.close()
        far.close()

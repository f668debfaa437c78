"""`tracker serve` in a process of its own: a fork of one that has done the imports, which take seconds."""

import multiprocessing
import signal
import socket
import time
from contextlib import contextmanager
from typing import NamedTuple

import httpx
import psutil
import pytest

from tests.support import until
from tracker.cli.main import main
from tracker.documents.pages import pictures

SOON = 20  # seconds; far above what a light request needs, and far below what endless work would take

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tracker.service.server", "tracker.cli.main", "httpx", "psycopg", "pytest"])


def one_picture(subject, *kinds):
    """In place of `pages.pictures`, for a test that looks at none. They take most of a page's time."""
    return pictures(subject, *(kinds or ["probability"]))


def _serve(pipe, db, options, patches):
    for name, value in {"tracker.cli.main.warn": pipe.send, **patches}.items():
        pytest.MonkeyPatch().setattr(name, value)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it ignored
    main(["serve", "--port", "0", "--db", db, *options])


class Server(NamedTuple):
    process: multiprocessing.Process
    client: httpx.Client

    @property
    def url(self):
        return str(self.client.base_url)

    @property
    def watched(self):
        return psutil.Process(self.process.pid)

    def get(self, path, **options):
        return self.client.get(path, **options)

    def ask(self, path):
        """Send a request, and do not wait for the answer."""
        link = socket.create_connection(("127.0.0.1", self.client.base_url.port), timeout=SOON)
        link.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        return link

    def seconds(self):
        return sum(self.watched.cpu_times()[:2])

    def until_at_work(self):
        self.get("/api/nothing")  # by its answer, the server has started and has read the requests before it
        before = self.seconds()
        until(lambda: self.seconds() > before + 0.25)

    def comes_to_rest(self):
        for _ in range(SOON * 4):
            before = self.seconds()
            time.sleep(0.25)
            if self.seconds() < before + 0.015:
                return True
        return False


@contextmanager
def forked(db, *options, patches=(), timeout=SOON):
    """A server with these options. `patches` gives other values for dotted names within it."""
    ours, theirs = _FORKS.Pipe()
    process = _FORKS.Process(target=_serve, args=(theirs, db, options, dict(patches)))
    process.start()
    try:
        theirs.close()
        url = ours.recv().split()[2].rstrip("/")
        # It is plain HTTP, so no time need go on loading certificates.
        with httpx.Client(base_url=url, trust_env=False, timeout=timeout, verify=False) as client:
            yield Server(process, client)
    finally:
        process.kill()
        process.join()

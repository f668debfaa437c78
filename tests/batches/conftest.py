import pytest

from tracker import waiting
from tracker.batches import agent, ledger, session
from tracker.store import leases


class Clock:
    """Time that passes at once whenever someone sleeps on it."""

    skipped = 0.0

    def sleep(self, seconds):
        self.skipped += seconds


@pytest.fixture
def clock(monkeypatch):
    """Leases and waits run on a clock that a test can advance, and the coordinator's own sleeps take no time."""
    clock, awake, of_database = Clock(), waiting.awake, leases.clock
    monkeypatch.setattr(waiting, "awake", lambda: awake() + clock.skipped)
    monkeypatch.setattr(leases, "clock", lambda connection: of_database(connection) + clock.skipped)
    for module in (agent, ledger, session):
        monkeypatch.setattr(module, "time", clock)
    return clock

"""Uploads that wait, in memory, while their person settles how to read and fit them."""

import secrets
import threading
import time
from dataclasses import dataclass

from tracker import limits
from tracker.errors import NotFound
from tracker.reading.dataset import Upload
from tracker.views.web.refusals import Refused


@dataclass
class _Entry:
    person: str
    upload: Upload
    used: float


class Held:
    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._lock = threading.Lock()

    def _drop_expired(self) -> None:
        since = time.monotonic() - limits.HELD_SECONDS
        self._entries = {key: entry for key, entry in self._entries.items() if entry.used > since}

    def add(self, person: str, upload: Upload) -> str:
        """Its key. Room is made only among this person's own."""
        with self._lock:
            self._drop_expired()
            entries = dict(self._entries)
            own = sorted(
                (key for key in entries if entries[key].person == person), key=lambda k: entries[k].used
            )
            room = limits.HELD_BYTES - len(upload.content)
            while (
                len(own) >= limits.HELD_UPLOADS or sum(len(e.upload.content) for e in entries.values()) > room
            ):
                if not own:
                    raise Refused(429, "The server holds all the uploads that it can. Try again in a while.")
                del entries[own.pop(0)]
            key = secrets.token_urlsafe(16)
            self._entries = entries | {key: _Entry(person, upload, time.monotonic())}
            return key

    def get(self, person: str, key: str) -> Upload:
        with self._lock:
            self._drop_expired()
            entry = self._entries.get(key)
            if entry is None or entry.person != person:
                raise NotFound(
                    f"You have no such upload. Your last {limits.HELD_UPLOADS} are kept for "
                    f"{limits.HELD_SECONDS / 60:g} minutes, or until the server stops. Upload the file again."
                )
            entry.used = time.monotonic()
            return entry.upload

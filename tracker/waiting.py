"""Waiting: by a clock that stands still while the process is suspended, and never for long in silence."""

import logging
import threading
import time
from functools import cache

FIRST_WORD_SECONDS = 5.0
WORDS_APART_SECONDS = (30.0, 600.0)  # at least and at most

_TICK_SECONDS = 0.2
_SUSPENSION_SECONDS = 1.0  # a longer gap between ticks

log = logging.getLogger("tracker")


class _Clock:
    def __init__(self) -> None:
        self._lock, self._seconds = threading.Lock(), 0.0
        self._last, self._worked = time.monotonic(), time.process_time()
        threading.Thread(target=self._tick, daemon=True).start()

    def _tick(self) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            self._advance()

    def read(self) -> float:
        """Return the time. Between ticks the processor's clock is not asked, since that is a slow call."""
        with self._lock:
            if (gap := time.monotonic() - self._last) < _SUSPENSION_SECONDS:
                return self._seconds + gap
        return self._advance()

    def _advance(self) -> float:
        with self._lock:
            gap, worked = time.monotonic() - self._last, time.process_time() - self._worked
            self._last, self._worked = self._last + gap, self._worked + worked
            # A long call that holds the interpreter makes a gap too, but uses the processor.
            self._seconds += gap if gap < _SUSPENSION_SECONDS else min(gap, worked + _TICK_SECONDS)
            return self._seconds


_clock = cache(_Clock)


def awake() -> float:
    """Seconds from an arbitrary start, without those lost to Ctrl-Z or to a closed laptop."""
    return _clock().read()


def duration(seconds: float) -> str:
    """Write a length of time in a unit that suits it."""
    if seconds < 0.9995:
        return f"{seconds * 1000:.3g} ms"
    if seconds < 120:
        return f"{round(seconds, 1 if seconds < 10 else 0):g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class Wait:
    """One wait, from its beginning."""

    def __init__(self) -> None:
        self._began, self._next_word = awake(), FIRST_WORD_SECONDS

    @property
    def seconds(self) -> float:
        return awake() - self._began

    def tell(self, what: str) -> None:
        """Say what is waited for, if a word is due. They come ever more rarely."""
        if (seconds := self.seconds) >= self._next_word:
            least, most = WORDS_APART_SECONDS
            self._next_word = seconds + min(max(least, seconds), most)
            log.warning("After %s: %s", duration(seconds), what)

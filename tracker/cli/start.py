"""The process's entry: it makes Ctrl-C quick and quiet from the first import to the last exit handler."""

import _thread
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

GRACE_SECONDS = 5.0  # for a server's agent to give its batch back


def _interrupt() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:
        os.kill(os.getpid(), signal.SIGINT)  # which ends a blocking call too


def _redeliver(lost: Any) -> None:
    """Python drops an interrupt that lands in a finalizer or a weak reference's callback."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(0.02, _interrupt).start()
    else:
        sys.__unraisablehook__(lost)


def _leave(status: object) -> None:
    """Without exit handlers: Dask's waits ten seconds for a cluster whose start was cut short."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status if isinstance(status, int) else 0)


def main() -> None:
    """Run the `tracker` command."""
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = _redeliver
    try:
        from tracker.cli import main as program
        from tracker.cli import streams

        streams.guard()
        program.main()
    except SystemExit as end:
        if interrupted.is_set():
            _leave(end.code)
        raise
    except BaseException:
        if not interrupted.is_set():
            raise
        print("Interrupted.", file=sys.stderr)  # a library can make any error of it, as NumPy's import does
        _leave(130)


def _end_with_server() -> None:
    os.read(0, 1)  # nothing is ever written, so it returns when the server is gone, however that was
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


if __name__ == "__main__":  # which is how a server starts its agents
    threading.Thread(target=_end_with_server, daemon=True).start()
    main()

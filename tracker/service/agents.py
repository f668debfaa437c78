"""The agents of `serve --accept`: child processes that are replaced when they die, and end when the server does."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from tracker.waiting import log

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds before an agent is replaced
GRACE_SECONDS = 5.0  # for an agent to give its batch back


def _keep(options: list[str], environment: dict[str, str]) -> None:
    pause = FIRST_PAUSE
    while True:
        began = time.monotonic()
        try:
            # In a session of its own, since Ctrl-C is for the server to answer.
            with subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, "agent", *options],
                stdin=subprocess.PIPE,
                env=environment,
                start_new_session=True,
            ) as agent:
                fate = f"ended with status {agent.wait()}"
        except OSError as error:
            fate = f"cannot start: {error.strerror}"
        if time.monotonic() - began > LONGEST_PAUSE:
            pause = FIRST_PAUSE
        log.warning("The server's agent %s. Another starts in %g s.", fate, pause)
        time.sleep(pause)
        pause = min(2 * pause, LONGEST_PAUSE)


def start(agents: int, workers: int | None, db: str | None) -> None:
    """The database goes in the environment, since anyone can read a command line."""
    environment = {name: value for name, value in os.environ.items() if name != "TRACKER_TOKEN"}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
    if db:
        environment["TRACKER_DB"] = db
    options = [] if workers is None else ["--workers", str(workers)]
    for _ in range(agents):
        threading.Thread(target=_keep, args=(options, environment), daemon=True).start()


def _end_with_server() -> None:
    os.read(0, 1)  # nothing is ever written, so it returns when the server is gone, however that was
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    from tracker.cli.start import main

    threading.Thread(target=_end_with_server, daemon=True).start()
    main()

"""The agents of `serve --accept`: child processes that are replaced when they die, and end when the server does."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from tracker.store.address import Target
from tracker.waiting import log

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds before an agent is replaced


def _keep(options: list[str], environment: dict[str, str]) -> None:
    pause = FIRST_PAUSE
    while True:
        began = time.monotonic()
        try:
            # In a session of its own, since Ctrl-C is for the server to answer.
            with subprocess.Popen(
                [sys.executable, "-P", "-m", "tracker.cli.start", "agent", *options],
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


def start(agents: int, workers: int | None, db: Target) -> None:
    """Start and keep so many agents. The database goes in the environment, since anyone can read a command line."""
    environment = {name: value for name, value in os.environ.items() if name != "TRACKER_TOKEN"}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
    if db:
        environment["TRACKER_DB"] = os.fspath(db)
    options = [] if workers is None else ["--workers", str(workers)]
    for _ in range(agents):
        threading.Thread(target=_keep, args=(options, environment), daemon=True).start()

"""Run by each worker process that the coordinator starts."""

import signal


def dask_setup(worker: object) -> None:
    # Ctrl-C reaches the whole process group. The coordinator alone should answer it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

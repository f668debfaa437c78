"""The program of a worker process. Its arguments are the scheduler's address and the worker's name."""

import os
import signal
import sys
import threading


def _end_with_parent() -> None:
    os.read(0, 1)  # nothing is ever written, so it returns when the parent is gone
    os._exit(0)


def main(address: str, name: str) -> None:
    # Ctrl-C reaches the whole process group, and the coordinator alone should answer it. So this comes first.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import asyncio
    import logging

    import dask
    from distributed import Worker

    from tracker.batches import tasks
    from tracker.batches.cluster import dask_settings

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("tornado").setLevel(logging.CRITICAL)
    threading.Thread(target=_end_with_parent, daemon=True).start()

    async def work() -> None:
        worker = await Worker(address, name=name, **dask_settings.LOOPBACK, **dask_settings.WORKER)
        await worker.finished()
        os._exit(0)

    with dask.config.set(dask_settings.CONFIG), tasks.one_thread():
        try:
            asyncio.run(work())
        except (OSError, RuntimeError) as error:
            sys.exit(f"A worker process could not start: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])

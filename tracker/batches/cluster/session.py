"""A batch's connection to its cluster, which can be made afresh, or moved."""

import time
from contextlib import ExitStack
from typing import Self

from tracker.batches.cluster.faults import ClusterLost, Unreachable
from tracker.batches.cluster.where import Where
from tracker.waiting import Wait, log

RECONNECT_SECONDS = 120.0  # of trying, with no fit finished in between


class Session:
    def __init__(self, where: Where) -> None:
        self.where, self._stack = where, ExitStack()

    def __enter__(self) -> Self:
        self.move(self.where)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def move(self, where: Where) -> None:
        self._stack.close()
        self.where = where
        self.pool = self._stack.enter_context(where.connect())

    def restore(self, loss: ClusterLost, trying: Wait) -> None:
        log.warning("%s Connecting again.", loss)
        while trying.seconds < RECONNECT_SECONDS:
            time.sleep(0.5)
            try:
                return self.move(self.where)
            except (ClusterLost, Unreachable) as error:
                trying.tell(f"trying again. {error}")
        raise loss

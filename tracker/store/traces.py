"""The stored form of a trace: a version byte, then the records of `solvers.trace`, little-endian."""

import numpy as np

from tracker.errors import TrackerError
from tracker.solvers.trace import Trace, record_type

VERSION = b"\x01"


def encode(trace: Trace) -> bytes:
    return VERSION + trace.tobytes()


def decode(stored: bytes, parameters: int) -> Trace:
    if stored[:1] != VERSION:
        raise TrackerError(
            "This trace is damaged, or in a format newer than this program. Upgrade root-tracker."
        )
    record = record_type(parameters)
    if len(stored) == 1 or (len(stored) - 1) % record.itemsize:
        raise TrackerError("This trace is damaged: it does not hold a whole number of iterates.")
    return np.frombuffer(stored, dtype=record, offset=1)

"""The stored form of a trace: a version byte, then the records of `solvers.trace`, little-endian."""

import numpy as np

from tracker.errors import TrackerError
from tracker.solvers.trace import Trace, record_type

VERSION = b"\x01"


def thin(trace: Trace) -> Trace:
    """Keep iterates 0, 1, 2, 4, 8 and so on, the last, and those where the stage changes."""
    number, turns = trace["iteration"].astype(np.int64), trace["stage"][1:] != trace["stage"][:-1]
    return trace[(number & (number - 1) == 0) | np.r_[turns, True] | np.r_[False, turns]]


def encode(trace: Trace) -> bytes:
    """The bytes in which a trace is stored."""
    return VERSION + trace.tobytes()


def decode(stored: bytes, parameters: int) -> Trace:
    """The trace in these bytes, for a model with so many parameters. Damaged bytes raise TrackerError."""
    if stored[:1] != VERSION:
        raise TrackerError(
            "This trace is damaged, or in a format newer than this program. Upgrade root-tracker."
        )
    record = record_type(parameters)
    if len(stored) == 1 or (len(stored) - 1) % record.itemsize:
        raise TrackerError("This trace is damaged: it does not hold a whole number of iterates.")
    return np.frombuffer(stored, dtype=record, offset=1)

"""Traces: the iterates of many attempts, as one array of records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints, Mask
from tracker.models.surface import Point

Trace = NDArray[np.void]


def record_type(parameters: int) -> np.dtype[Any]:
    """Return the type of one iterate's record. The store keeps these bytes, so a change is a new trace format."""
    return np.dtype(
        [
            ("iteration", "<u4"),
            ("stage", "u1"),
            ("loglik", "<f8"),
            ("gradient_norm", "<f4"),
            ("step", "<f4"),
            ("params", "<f8", (parameters,)),
        ]
    )


_FIELDS = ("loglik", "gradient_norm", "step", "stage", "params")


class Recorder:
    """Collects iterates as the driver makes them, and sorts them by attempt at the end."""

    def __init__(self, attempts: int) -> None:
        self._attempts = attempts
        self._entries: list[list[NDArray[Any]]] = []

    def add(
        self, attempts: Ints, point: Point, step: Floats, stage: Ints | int = 0, rows: Mask | None = None
    ) -> None:
        """Record an iterate for each of `attempts`, or only for those that the mask `rows` selects."""
        columns = (attempts, point.loglik, point.gradient_norm, step, np.full(len(step), stage), point.params)
        self._entries.append([column.copy() if rows is None else column[rows] for column in columns])

    def traces(self) -> list[Trace]:
        """Return the trace of each attempt."""
        attempt, *columns = (np.concatenate(column) for column in zip(*self._entries, strict=True))
        order = np.argsort(attempt, kind="stable")
        records = np.zeros(len(order), dtype=record_type(columns[-1].shape[1]))
        for name, column in zip(_FIELDS, columns, strict=True):
            records[name] = column[order]
        lengths = np.bincount(attempt, minlength=self._attempts)
        ends = np.cumsum(lengths)
        records["iteration"] = np.arange(len(order)) - np.repeat(ends - lengths, lengths)
        return [
            records[end - length : end] for end, length in zip(ends.tolist(), lengths.tolist(), strict=True)
        ]


def continued(trace: Trace, more: Trace) -> Trace:
    """Append `more` to an attempt's trace, numbering its iterations onward."""
    whole = np.concatenate([trace, more])
    whole["iteration"][len(trace) :] += len(trace)
    return whole


def trace_of(path: Point) -> Trace:
    """Make the trace of one attempt whose iterates are the rows of `path`."""
    recorder = Recorder(1)
    steps = np.abs(np.diff(path.theta, axis=0) / path.scale[:-1]).max(axis=1)
    recorder.add(np.zeros(len(path), dtype=np.int64), path, np.r_[0.0, steps])
    return recorder.traces()[0]

"""Traces: the iterates of many attempts, as one array of records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.models.surface import Point

Trace = NDArray[np.void]


def record_type(parameters: int) -> np.dtype[Any]:
    """One iterate. The store keeps these bytes, so a change here is a new trace format."""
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


class Recorder:
    """Collects iterates as the driver makes them, and sorts them by attempt at the end."""

    def __init__(self, attempts: int) -> None:
        self._attempts = attempts
        self._entries: list[tuple[Ints, Floats, Floats, Floats, Floats]] = []

    def add(self, attempts: Ints, point: Point, step: Floats, rows: Any = slice(None)) -> None:
        columns = (attempts, point.loglik, point.gradient_norm, step, point.params)
        a, loglik, norm, length, params = (column[rows].copy() for column in columns)
        self._entries.append((a, loglik, norm, length, params))

    def traces(self) -> list[Trace]:
        attempt, *columns = (np.concatenate(column) for column in zip(*self._entries, strict=True))
        order = np.argsort(attempt, kind="stable")
        records = np.zeros(len(order), dtype=record_type(columns[-1].shape[1]))
        for name, column in zip(("loglik", "gradient_norm", "step", "params"), columns, strict=True):
            records[name] = column[order]
        lengths = np.bincount(attempt, minlength=self._attempts)
        ends = np.cumsum(lengths)
        records["iteration"] = np.arange(len(order)) - np.repeat(ends - lengths, lengths)
        return [
            records[end - length : end] for end, length in zip(ends.tolist(), lengths.tolist(), strict=True)
        ]

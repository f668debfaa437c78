"""A dataset as one use sees it: the observations, with a name and where they came from."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from tracker.data import layout, text
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.data.reading import Reading
from tracker.data.table import Table, from_arrays
from tracker.errors import InputError, pick


@dataclass(frozen=True)
class Dataset:
    observations: Observations
    name: str
    source: str
    note: str  # which columns were read


def example(name: str, suffix: str) -> bytes:
    shipped = {
        file.name.removesuffix(suffix): file
        for file in files("tracker.examples").iterdir()
        if file.name.endswith(suffix)
    }
    return shipped[pick("example", name, sorted(shipped))].read_bytes()


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _table(data: Any) -> tuple[Table, str]:
    if not isinstance(data, str | os.PathLike):
        return from_arrays(data, "data"), "Python"
    if data == "-":
        return text.parse(sys.stdin.buffer.read(), "standard input"), "standard input"
    if isinstance(data, str) and data.startswith("example:"):
        return text.parse(example(data.removeprefix("example:"), ".csv"), data), data
    path = Path(data)
    return text.parse(read_file(path), path.name), str(path.resolve())


def load(data: Any, needs: Sequence[Needs] = (), reading: Reading | None = None) -> Dataset:
    """Read a file, `-`, `example:NAME`, an array or a mapping of columns."""
    reading = reading or Reading()
    table, source = _table(data)
    observations, note = layout.interpret(table, reading.column, reading.covariate, needs)
    return Dataset(observations, table.name, source, note)


def require_met(dataset: Dataset, needs: Sequence[Needs]) -> None:
    """The check that `load` makes, for a dataset that did not come through it."""
    data = dataset.observations
    table = Table(dataset.source, {}, range(1, len(data) + 1), "row")
    for each in needs:
        layout.require_met(table, data.lower, data.upper, data.covariate, each)

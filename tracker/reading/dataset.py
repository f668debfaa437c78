"""Loading a dataset from a file, an upload or arrays, and taking parts of a dataset that is already stored."""

import io
import os
import sys
from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.resources import files
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO, Self

from tracker import limits
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError, pick
from tracker.reading import ambiguity, interpretation, notation, requirements, selection
from tracker.reading.ambiguity import Question
from tracker.reading.columns.covariates import levels
from tracker.reading.formats import text
from tracker.reading.formats.tabulation import from_arrays
from tracker.reading.formats.workbook import Workbook, is_workbook
from tracker.reading.interpretation import Dataset
from tracker.reading.options import Reading
from tracker.reading.table import Columns, DataTable, listed

SMALL = 500_000  # bytes or cells, up to which each answer to a question is tried before it is offered


@dataclass(frozen=True)
class Upload:
    """A file that came over the network. Its name is only a label, and is never opened."""

    name: str
    content: bytes = field(repr=False)

    @property
    def label(self) -> str:
        """The file's name without its folders, made printable and short."""
        return notation.shortened(notation.label(PureWindowsPath(self.name).name)) or "data"


def example(name: str, suffix: str) -> bytes:
    """Return the bytes of the shipped example with this name and suffix, such as ".csv"."""
    shipped = {
        file.name.removesuffix(suffix): file
        for file in files("tracker.examples").iterdir()
        if file.name.endswith(suffix)
    }
    return shipped[pick("example", name, sorted(shipped))].read_bytes()


def _read(stream: BinaryIO, name: object) -> bytes:
    """Read a stream in pieces, up to the limit on size, since a pipe or a device may never end."""
    content = io.BytesIO()
    while piece := stream.read(2**20):
        if content.tell() + len(piece) > limits.FILE_BYTES:
            raise InputError(f"{name} is larger than {limits.FILE_BYTES:,} bytes.")
        content.write(piece)
    return content.getvalue()


def read_file(path: Path) -> bytes:
    """Return a file's bytes, or raise an `InputError` if it is missing, unreadable or too large."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: no such file.")
    try:
        with path.open("rb") as stream:
            return _read(stream, path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


@dataclass(frozen=True)
class _Source:
    """Data as the user gave them, held so that they can be read again with other options."""

    content: Any  # bytes, or else arrays
    name: str
    origin: str

    @classmethod
    def of(cls, data: Any) -> Self:
        """Fetch the content of anything that `load_groups` takes."""
        if isinstance(data, Upload):
            return cls(data.content, data.label, f"upload of {data.label}")
        if not isinstance(data, str | os.PathLike):
            return cls(data, "data", "Python")
        if data == "-":
            try:
                return cls(_read(sys.stdin.buffer, "standard input"), "standard input", "standard input")
            except (AttributeError, OSError):  # sys.stdin is None when it is closed
                raise InputError("standard input cannot be read.") from None
        if isinstance(data, str) and data.startswith("example:"):
            return cls(example(data.removeprefix("example:"), ".csv"), data, data)
        return cls(read_file(path := Path(data)), path.name, str(path.resolve()))

    def table(self, reading: Reading, covariates: Set[str]) -> DataTable:
        """Split the content into columns. `covariates` are the lower-case titles that the models ask for."""
        if self.origin == "Python":
            if reading.lines is not None:
                raise InputError("lines goes only with a file.")
            return from_arrays(self.content, self.name, reading.decimal)
        if is_workbook(self.content):
            return self._workbook.table(reading)
        if reading.sheet is not None:
            raise InputError(f"{self.name} is not a workbook, so --sheet does not apply.")
        return text.parse(self.content, self.name, reading, covariates)

    @cached_property
    def _workbook(self) -> Workbook:
        return Workbook(self.content, self.name)

    def is_small(self) -> bool:
        """Return whether the data are small enough to be read again for each answer to a question."""
        if self.origin != "Python":
            return len(self.content) <= SMALL
        table = from_arrays(self.content, self.name)
        return len(table.lines) * len(table.columns) <= SMALL


def _name(whole: str, conditions: Sequence[str]) -> str:
    """Name a part of a file by the conditions that select it, so that listings tell the parts apart."""
    if not conditions:
        return whole
    return f"{whole} ({notation.shortened(notation.label(', '.join(conditions)))})"


def _datasets(source: _Source, needs: Sequence[Needs], reading: Reading) -> list[Dataset]:
    covariates = {covariate.column.strip().lower() for each in needs for covariate in each.covariates}
    table = source.table(reading, covariates)
    if reading.every_cell and len(table.columns) == 1:
        reading = replace(reading, column=None)
    datasets = []
    for part in interpretation.interpret(table, reading, needs):
        conditions = [*reading.only, "=".join(part.group)] if part.group else reading.only
        datasets.append(replace(part, name=_name(source.name, conditions), source=source.origin))
    return datasets


def load_groups(data: Any, needs: Sequence[Needs], reading: Reading) -> list[Dataset]:
    """Read data into a dataset for each group of `reading.group_by`, or else into one dataset.

    `data` is a path, "-" for standard input, "example:NAME", an `Upload`, an array, or a mapping of columns
    such as a data frame. `needs` says what each model to be fitted requires of the data, and `reading` holds
    the user's options. Raises `Ambiguity` if the data can be read in several ways, and `InputError` if in
    none.
    """
    source = _Source.of(data)

    def trial(other: Reading) -> tuple[str, ...]:
        return tuple(each.observations.hash for each in _datasets(source, needs, other))

    try:
        return _datasets(source, needs, reading)
    except Question as question:
        raise ambiguity.with_offers(question, reading, trial if source.is_small() else None) from None


def plain_table(data: Any) -> DataTable:
    """Read a file or a data frame that holds no observations, such as a table of estimates, into its columns."""
    return _Source.of(data).table(Reading(), set())


def load(data: Any, needs: Sequence[Needs] = (), reading: Reading | None = None) -> Dataset:
    """Read data that are not grouped into one dataset. The arguments are those of `load_groups`."""
    (dataset,) = load_groups(data, needs, reading or Reading())
    return dataset


def part_of(dataset: Dataset, kept: Sequence[str]) -> Dataset:
    """Apply --only to a stored or simulated dataset. `kept` holds the option's values, each COLUMN=VALUE."""
    data = dataset.observations
    table = from_arrays(data.columns(), dataset.source, "point")
    titles = {title.lower(): title for title in table.columns}
    titles |= {title.removeprefix("covariate "): titles[title] for title in titles}  # named like one of ours
    wanted = {}
    for column, values in selection.by_column(kept, titles).items():
        if column not in titles:
            raise InputError(
                f"{dataset.source} has no column {column!r}, only {listed(table.columns)}. A dataset keeps just "
                "the columns that its fit used, so name one of those, or give the file."
            )
        wanted[titles[column]] = values
    part = data.rows(selection.rows_to_keep(table, wanted, ("lower", "upper", "cause")))
    further = {name: getattr(part, name) for name in ("covariates", "entry", "truncated_at", "cause", "unit")}
    observations = Observations.of(part.lower, part.upper, part.count, **further)
    note = "; ".join([dataset.note, *table.notes])
    return replace(dataset, observations=observations, name=_name(dataset.name, kept), note=note)


def groups_of(dataset: Dataset, column: str) -> list[Dataset]:
    """Apply --group-by to a stored or simulated dataset: return a part for each value of one of its covariates."""
    covariates = dataset.observations.covariates
    if not covariates:
        raise InputError(
            f"{dataset.source} keeps only the columns that its fit used. To group by {column}, give the file."
        )
    name = pick("covariate", column, covariates)
    return [
        replace(part_of(dataset, [f"{name}={each}"]), group=(name, each))
        for each in levels(name, covariates[name])
    ]


def require_met(dataset: Dataset, needs: Sequence[Needs]) -> None:
    """Check a stored or simulated dataset against the models' needs, as `load` checks a file."""
    data = dataset.observations
    table = DataTable(dataset.source, Columns({}), range(1, len(data) + 1), "row")
    for each in needs:
        requirements.require_met(table, vars(data), data.covariates, each)
        requirements.require_causes(table, data, each)

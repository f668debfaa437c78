"""What the user can say about a file when it does not speak for itself."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Annotated, Any, Self

from tracker.errors import InputError, pick
from tracker.limits import COUNT
from tracker.options import READING, Option, Pairs, checked_fields, options_of
from tracker.reading.cells import cell_of

NONE = "none"  # for an option that names a column: the file has no such column
MEANINGS = ("failed", "right", "left", "interval")
DROPS = ("missing", "zero", "summaries")
# The option that names the column in each role.
NAMING = {
    "time": "column",
    "lower": "lower_column",
    "upper": "upper_column",
    "status": "status_column",
    "count": "count_column",
    "covariate": "covariate",
    "entry": "entry_column",
    "truncated_at": "truncation_column",
    "cause": "cause_column",
    "unit": "unit_column",
    "start date": "start_date_column",
    "end date": "end_date_column",
}


def flag(name: str) -> str:
    """The command's option for a field of `Reading`."""
    return options_of(Reading)[name].flag


def naming(**titles: str | None) -> dict[str, Any]:
    """The options that give these columns these roles."""
    return {NAMING[role]: title for role, title in titles.items()}


def ruling_out(roles: Iterable[str]) -> dict[str, Any]:
    """The options that say that no column has these roles."""
    return {NAMING[role]: NONE for role in roles}


def is_none(given: object) -> bool:
    """Whether an option says that the file has no such column."""
    return given is not None and str(given).strip().lower() == NONE


def _each(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def _pairs(given: Any, form: str) -> tuple[str, ...]:
    """NAME=VALUE for each value, from such texts or from a mapping of names to one value or several."""
    if isinstance(given, Mapping):
        texts = [f"{name}={cell_of(each)}" for name in given for each in _each(given[name]) or [None]]
    else:
        texts = [str(each) for each in _each(given)]
    for text in texts:
        if not all(part.strip() for part in text.partition("=")):
            raise InputError(f"{form}, not {text!r}.")
    return tuple(dict.fromkeys(texts))


def _statuses(given: Any) -> tuple[str, ...]:
    meanings: dict[str, str] = {}
    for text in _pairs(given, "--status takes CODE=MEANING"):
        code, _, written = (part.strip() for part in text.rpartition("="))
        meaning = pick("meaning of a status", written, MEANINGS)
        if meanings.setdefault(code, meaning) != meaning:
            raise InputError(f"--status gives {code!r} two meanings.")
    return tuple(f"{code}={meaning}" for code, meaning in meanings.items())


def _option(help: str, metavar: str = "NAME", **more: Any) -> Option:
    return Option(help, metavar, panel=READING, **more)


def _column(contents: str) -> Option:
    """Declare an option that names the column with these contents, or says that there is no such column."""
    return _option(f"The column of {contents}; or none.")


Numbers = str | float | Iterable[str | float]
GroupBy = Annotated[str | None, _option("Take each value of this column apart.", "COLUMN")]


@dataclass(frozen=True)
class Reading:
    """The options that say how to read a file. Every operation that reads data takes them, and so does a spec."""

    sheet: Annotated[str | int | None, _option("The workbook's sheet, by name or number.")] = None
    encoding: Annotated[str | None, _option("The text's encoding, such as cp1252.")] = None
    decimal: Annotated[
        str | None, _option("The decimal mark.", "WORD", choices=("point", "comma"), noun="decimal mark")
    ] = None
    lines: Annotated[
        str | None, _option("Read only these lines, header included: 5-40, or 5- to the end.", "FIRST-LAST")
    ] = None
    layout: Annotated[
        str | None,
        _option(
            "The kind of a table of counts. A warranty chart is nevada.",
            choices=("inspections", "life-table", "nevada"),
        ),
    ] = None
    entry_column: Annotated[str | None, _column("ages from which units were watched (left truncation)")] = (
        None
    )
    column: Annotated[str | None, _option("The column of times or values, by name or position; or all.")] = (
        None
    )
    lower_column: Annotated[str | None, _column("intervals' lower bounds")] = None
    upper_column: Annotated[str | None, _column("intervals' upper bounds")] = None
    start_date_column: Annotated[str | None, _option("The column of dates of entering service.")] = None
    end_date_column: Annotated[
        str | None, _option("The column of dates of failure. A blank is still running.")
    ] = None
    as_of: Annotated[
        str | None, _option("The date on which the data were taken.", "DATE", in_python=str | date)
    ] = None
    date_order: Annotated[
        str | None, _option("How to read dates such as 01/02/2024.", "WORD", choices=("dmy", "mdy"))
    ] = None
    ages: Annotated[
        str | None,
        _option(
            "Whether failures lie at their ages, or in the periods that end there.",
            "WORD",
            choices=("exact", "intervals"),
            noun="convention for ages",
        ),
    ] = None
    status_column: Annotated[str | None, _option("The column that says which units failed; or none.")] = None
    failed: Annotated[
        tuple[str, ...],
        _option(
            "A status that means a failure. Other words are then right-censored.",
            "VALUE",
            in_python=str | int | Iterable[str | int],
        ),
    ] = ()
    statuses: Annotated[
        tuple[str, ...],
        _option(
            "What a code means: failed, right, left or interval. CODE may be blank, other, or a column of such units.",
            "CODE=MEANING",
            singular="status",
            in_python=Pairs,
        ),
    ] = ()
    count_column: Annotated[str | None, _column("units per row")] = None
    sample_size: Annotated[
        int | None, _option("All the units. Those in no row survived the last time.", "N", between=(1, COUNT))
    ] = None
    truncation_column: Annotated[
        str | None, _column("ages by which units had to fail to be seen (right truncation)")
    ] = None
    cause_column: Annotated[str | None, _column("failure modes")] = None
    unit_column: Annotated[str | None, _column("names that join a unit's several rows")] = None
    covariate: Annotated[str | None, _option("The column of stresses or ages, for a power-law.")] = None
    missing: Annotated[
        tuple[str, ...],
        _option("A code for a missing value; or none.", "NUMBER", in_python=Numbers),
    ] = ()
    drop: Annotated[
        tuple[str, ...],
        _option("A kind of row to leave out.", "WORD", choices=DROPS, noun="kind of row to drop"),
    ] = ()
    only: Annotated[
        tuple[str, ...], _option("Keep only the rows with this value.", "COLUMN=VALUE", in_python=Pairs)
    ] = ()
    group_by: GroupBy = None

    def __post_init__(self) -> None:
        """Check each option, and put it in its one form."""
        object.__setattr__(self, "drop", _each(self.drop))
        checked = checked_fields(self) | {
            "failed": tuple(dict.fromkeys(map(str, _each(self.failed)))),
            "missing": tuple(dict.fromkeys(map(str, _each(self.missing)))),
            "statuses": _statuses(self.statuses),
            "only": _pairs(self.only, "--only takes COLUMN=VALUE"),
            "as_of": None if self.as_of is None else str(self.as_of),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From options that may have other keys too."""
        return cls(**{each.name: options[each.name] for each in fields(cls) if each.name in options})

    def changed(self, options: Mapping[str, Any]) -> Self:
        """With these options too. A list adds to one that repeats, and None takes an option away."""
        added = {
            name: (*getattr(self, name), *value) for name, value in options.items() if type(value) is list
        }
        return replace(self, **{**options, **added})

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and value != ()}

    def typed(self) -> Iterator[str]:
        """The words that give these options to a command."""
        for name, given in self.given.items():
            for value in _each(given):
                yield from (flag(name), str(value))

    @property
    def columns(self) -> dict[str, str]:
        """The options that name a column and were given, by the column's role."""
        return {role: given for role, name in NAMING.items() if (given := getattr(self, name)) is not None}

    @property
    def span(self) -> slice:
        """The lines to read, counted from 0."""
        if self.lines is None:
            return slice(0, None)
        found = re.fullmatch(r"([1-9]\d{0,8})(?:-([1-9]\d{0,8})?)?", str(self.lines).strip())
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise InputError(
                f"--lines takes FIRST-LAST, such as 5-40, or 5- for all from there. Not {self.lines!r}."
            )
        return slice(int(found[1]) - 1, int(found[2]) if found[2] else None)

    @property
    def meanings(self) -> dict[str, str]:
        """What --status says, by code."""
        return dict(text.rpartition("=")[::2] for text in self.statuses)

    @property
    def names_further_column(self) -> bool:
        """Whether an option says that a row holds more than a time."""
        named = (self.entry_column, self.truncation_column, self.cause_column, self.start_date_column)
        given = (self.lower_column, self.status_column, self.count_column, self.only, self.group_by)
        return any((*given, self.layout, self.statuses)) or any(each and not is_none(each) for each in named)

    @property
    def every_cell(self) -> bool:
        """Whether `--column all` says that the rows are one list of values."""
        return str(self.column).strip().lower() == "all"

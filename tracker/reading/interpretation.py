"""The observations that a table holds, with an account of how each column was understood.

The account includes what a fit pools: the groups, stresses and causes that are in the data but not in the
model.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from shlex import quote
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Ints
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.reading import headers, notation, requirements, selection
from tracker.reading.ambiguity import Choice, Question
from tracker.reading.cells import is_blank
from tracker.reading.columns import causes, covariates, roles, times, truncation
from tracker.reading.columns.causes import LabelKind
from tracker.reading.columns.search import RoleSearch, Times
from tracker.reading.options import Reading, ruling_out
from tracker.reading.table import DataTable, listed, plural

FIRST = 6  # observations that are kept in the file's order, to be shown
FEW_LEVELS = 12  # levels of a column with an unknown title, up to which it looks like a group
MOST_POOLED = 3  # columns that get a sentence each
_ROLES = {
    "lower": "lower bound",
    "upper": "upper bound",
    "inspected": "last inspection",
    "truncated_at": "right truncation",
    "early": "left-censored",
}


class Account(NamedTuple):
    """What became of one column: its role, or None if it is not used, and the reason."""

    column: str
    role: str | None
    reason: str


@dataclass(frozen=True)
class _FirstRows:
    """The first few observations, each with its line and its arguments for `Observations.of`.

    They are built only when they are shown, since each costs as much as a small dataset.
    """

    rows: Sequence[tuple[int, Mapping[str, Any]]]

    def __iter__(self) -> Iterator[tuple[int, Observations]]:
        return ((line, Observations.of(**arguments)) for line, arguments in self.rows)


@dataclass(frozen=True)
class Dataset:
    """Observations, with a name, their source, and an account of how they were read."""

    observations: Observations
    name: str
    source: str
    note: str  # which columns were read, and what was skipped or assumed
    quantity: str | None = None  # what the times or values are of, in the file's own words
    pooled: Sequence[str] = ()  # a sentence for each thing that the data are pooled over
    group: tuple[str, str] | None = None  # the column of --group-by, and the value that these rows have
    columns: Sequence[Account] = ()
    first: Iterable[tuple[int, Observations]] = ()  # the first rows as understood, each with its line


def _over_stress(title: str, levels: int, lowest: float) -> str:
    scale = requirements.temperature_scale(title)
    titled = headers.has(title, headers.TEMPERATURES) or ("°" in title and scale is not None)
    if titled and scale != "f":
        relation = requirements.ARRHENIUS[scale or "c"]
    else:
        relation = "power" if lowest > 0 and scale is None else "linear"
    option = f"--regress {quote(f'{title}={relation}')}"
    return f"The data are pooled over {levels:,} levels of {title}. To let life depend on it, give {option}."


def _over_groups(title: str, levels: int, grouped: bool = False) -> str:
    option = f"--regress {quote(f'{title}=groups')}" if grouped else f"--group-by {quote(title)}"
    return f"The data are pooled over {levels:,} values of {title}. To tell them apart, give {option}."


def _over_causes(title: str, causes: Sequence[str]) -> str:
    named = f"{len(causes):,} causes in {title} ({listed(causes, 4)})"
    column = "" if headers.key(title) in headers.CAUSE else f" --cause-column {quote(title)}"
    return f'The failures are pooled over {named}. To tell them apart, give --model "competing(weibull)"{column}.'


def _only_failures_have(search: RoleSearch, title: str) -> bool:
    """Return whether the column is blank exactly where the status has one value, as causes would be."""
    if "status" not in search.roles or not (blank := search.of(title).blank).any():
        return False
    codes = search.of(search.roles["status"]).codes
    return len(set(codes[blank])) == 1 and (codes == codes[blank][0]).sum() == blank.sum()


def _pooling_sentence(search: RoleSearch, title: str) -> str | None:
    """Say that the data are pooled over this column, or return None if it is no group, stress or cause."""
    column, rows = search.of(title), len(search.sample.lines)
    if headers.key(title) in headers.CAUSE or (_only_failures_have(search, title) and not column.dates):
        cells = [cell.strip()[:40] for cell in column.filled if causes.label_kind(cell) is LabelKind.CAUSE]
        names = sorted({name.lower(): name for name in sorted(cells)}.values())
        return _over_causes(title, names) if 1 < len(names) <= max(FEW_LEVELS, rows / 10) else None
    if column.levels < 2 or column.dates or (search.labels_rows(title) and column.numeric):
        return None
    if headers.has(title, headers.REMARKS) and column.blank.any():
        return None
    stress = headers.has(title, headers.STRESSES | {"covariate"}) or requirements.temperature_scale(title)
    if stress and column.numeric:
        return _over_stress(title, column.levels, float(np.min(column.numbers, initial=1)))
    if headers.has(title, headers.GROUPS | headers.STRESSES):
        repeats = column.levels < rows
    else:
        repeats = column.levels <= min(FEW_LEVELS, rows / 2) and not headers.has(title, headers.STATUS_HINTS)
    return _over_groups(title, column.levels, search.reading.group_by is not None) if repeats else None


def _pooled_columns(search: RoleSearch, needs: Sequence[Needs]) -> dict[str, str]:
    """Return, by title, a sentence for each column over which the data are pooled."""
    titles = search.free()
    is_named = search.reading.covariate is not None
    is_used = any(each.covariate or each.covariates or (each.allows_covariate and is_named) for each in needs)
    if "covariate" in search.roles and not is_used:
        titles.append(search.roles["covariate"])
    told = search.reading.failed or search.reading.statuses
    if "cause" in search.roles and not any(each.causes for each in needs) and not told:
        titles.append(search.roles["cause"])
    sentences = {title: _pooling_sentence(search, title) for title in titles}
    # A user's likelihood is given the covariate, and nothing shows whether it reads it.
    given = search.roles.get("covariate", "")
    if sentences.get(given) and any(each.allows_covariate for each in needs):
        sentences[given] = f"The data are pooled over {given}, unless the model uses data.covariate."
    return {title: sentence for title, sentence in sentences.items() if sentence}


def pooled_in_stored(stored: Observations, kept: Observations, uses_covariates: bool) -> list[str]:
    """Return a sentence for each covariate, and for the causes, of a stored dataset that a fit pools.

    `kept` is what the fit keeps of the `stored` observations, and `uses_covariates` says whether its model
    uses the covariates that are kept.
    """
    sentences = []
    for name, values in stored.covariates.items():
        if (name in kept.covariates and uses_covariates) or (levels := len(set(values.tolist()))) < 2:
            continue
        numeric = values.dtype.kind == "f"
        sentences.append(_over_stress(name, levels, values.min()) if numeric else _over_groups(name, levels))
    if len(stored.causes) > 1 and kept.cause is None:
        sentences.append(_over_causes("cause", stored.causes))
    return sentences


def _refuse_shared_rows(search: RoleSearch, found: Times) -> None:
    """Refuse covariates and truncation beside lists of times, which put unrelated units on one row."""
    sides = [search.roles[role] for role in ("entry", "truncated_at") if role in search.roles]
    if (titles := [*sides, *search.covariates.values()]) and not (search.times() or search.periods):
        search.table.require(
            np.bincount(found.rows, minlength=len(search.table.lines)) < 2,
            f"this row has several times, and {titles[0]} could belong to any. Give each unit a row of its own.",
        )


def _outcomes(search: RoleSearch) -> list[str]:
    """Return the titles of the columns that say when or how each unit ended."""
    ends = [title for role, title in search.roles.items() if role in ("status", "cause", "end date")]
    return [*search.times(), *ends, *search.named(headers.CAUSE)]


def _note(search: RoleSearch) -> str:
    """Say which columns were read, which were not, and what was skipped or assumed."""
    table, used = search.table, search.used()
    named = [title.removeprefix("column ") for title in used]
    parts = [f"from {plural('column', len(used))} {listed(named)}"]
    if unused := [title for title in table.columns if title not in used and title not in search.only]:
        parts.append(f"{listed(unused)} not used")
    return "; ".join(parts + table.notes)


def _quantity(search: RoleSearch) -> str | None:
    """Name what the times or values measure, in the file's own words, or return None if it does not say."""
    if search.periods:
        unit = headers.unit_of_time(search.roles.get("shipment", ""))
        return f"Age ({unit or 'periods'})"
    if "start date" in search.roles:
        return "Age (days)" if search.of(search.roles["start date"]).dates else None
    titles = search.times() or [search.roles.get("failures", "")]
    if search.table.header_line is None and search.table.line_word == "line":
        return None
    return headers.without_side(titles[-1]) if len(titles) > 1 else headers.as_quantity(titles[0])


def _account(search: RoleSearch, title: str, pooled: Mapping[str, str]) -> Account:
    """Say what became of a column, and why."""
    roles = [_ROLES.get(role, role) for role, each in search.roles.items() if each == title]
    if title in search.only and not roles:
        role, option = ("filter", "--only") if search.only[title] else ("group", "--group-by")
        return Account(title, role, f"{option} names it")
    if title in search.covariates.values():
        roles = ["covariate"]
    elif title in search.periods:
        roles = ["returns"]
    if title in search.reasons:
        return Account(title, " and ".join(roles) or None, search.reasons[title])
    if title in pooled:
        return Account(title, None, "it looks like a group, a stress or a cause")
    if search.labels_rows(title):
        return Account(title, None, "it labels the rows")
    if headers.describes(title) or not search.of(title).numeric:
        return Account(title, None, "it only describes the units")
    return Account(title, None, "the options or its cells rule out every role")


def _require_no_zero(search: RoleSearch, found: Times, needs: Sequence[Needs]) -> None:
    positive = next((each for each in needs if each.above == 0), None)
    if positive is None or not (zero := (found.upper == 0) & (found.count > 0)).any():
        return
    words = "the zeros are no values of this kind, as a calm is no wind speed"
    if any(map(headers.names_time, search.times())) or "start date" in search.roles:
        words = "those units never worked, and the fit is to be of the units that did"
    choices = [Choice(words, {"drop": ["zero"]})]
    problem = f"time is 0, but {positive.label} times must be positive."
    if "start date" in search.roles:
        choices.insert(0, Choice("each failure lies somewhere within its day", {"ages": "intervals"}))
    else:
        problem += f"\n{requirements.IF_EARLY}"
    search.ask(problem, choices, int(found.rows[zero][0]))


def _of_units(search: RoleSearch, rows: Ints, columns: Mapping[str, Any]) -> Observations:
    """Make the observations of start-stop data, from these rows of the table. A refusal names the unit's lines."""
    table, title = search.table, search.roles["unit"]
    cells, codes = notation.coded_labels(table, title)
    labels = np.array(["" if is_blank(cell) else notation.label(cell) for cell in cells], dtype=object)
    names = labels[codes[rows]]
    table.note(f"rows with the same {title} are one unit")
    if (nameless := rows[names == ""]).size:
        table.note(f"a row with no {title}, as on {table.line_word} {table.lines[nameless[0]]}, is one unit")
    try:
        return Observations.of(**columns, unit=names)
    except InputError as error:
        name = max((each for each in labels if str(error).startswith(f"Unit {each} ")), key=len)
        lines = listed(str(table.lines[row]) for row in rows[names == name])
        apart = Choice("each row is a different unit, or a new life after a repair", ruling_out(["unit"]))
        raise Question(f"{table.name}, {table.line_word}s {lines}: {error}", [apart]) from None


def _dataset(search: RoleSearch, needs: Sequence[Needs]) -> Dataset:
    """Read the columns in their roles, and check the observations against the models' needs."""
    table, found = search.table, times.read(search)
    if "zero" in search.reading.drop:
        found = selection.without_zeros(table, found)
    if not found.count.any():
        raise InputError(f"{table.name} holds no observations: every count is 0.")
    _refuse_shared_rows(search, found)
    _require_no_zero(search, found, needs)
    # What else a row says does not matter if it holds no units.
    counted = found.count > 0
    units = found if counted.all() else found[counted]
    named = covariates.read(search, units.rows, needs)
    own: dict[str, Any] = {"lower": units.lower, "upper": units.upper, **truncation.read(search, units)}
    for each in needs:
        requirements.require_met(table.taking(units.rows), own, named, each)
    own["count"] = units.count
    if any(each.causes for each in needs):
        own["cause"] = causes.read(search, found)[counted]
    first = []
    for place in np.argsort(units.rows, kind="stable")[:FIRST]:
        row = {name: column[[place]] for name, column in own.items()}
        row["covariates"] = {name: column[[place]] for name, column in named.items()}
        first.append((int(table.lines[units.rows[place]]), row))
    own["covariates"], pooled = named, _pooled_columns(search, needs)
    observations = _of_units(search, units.rows, own) if "unit" in search.roles else Observations.of(**own)
    accounts = [_account(search, title, pooled) for title in table.columns]
    sentences = list(pooled.values())
    if len(pooled) > MOST_POOLED:  # the later ones are folded into one sentence
        sentences[MOST_POOLED - 1 :] = [
            f"They are pooled over {listed(list(pooled)[MOST_POOLED - 1 :])} too."
        ]
    about = _note(search), _quantity(search), sentences
    return Dataset(observations, table.name, table.name, *about, columns=accounts, first=_FirstRows(first))


def _of_groups(search: RoleSearch, title: str, needs: Sequence[Needs]) -> Iterator[Dataset]:
    """Split the table by the values of one column, and read a dataset for each value, in order."""
    if title in _outcomes(search):
        remedy = 'To tell causes apart, give --model "competing(weibull)".'
        search.refuse(f"{title} says how or when units ended, so groups by it would be biased. {remedy}")
    table = replace(search.table, whole=search.table.whole or search.table)
    values = covariates.groups(table, title)
    for name, level in covariates.levels(title, values).items():
        part = table.taking(np.flatnonzero(values == level), table.columns)
        part = replace(part, name=f"{table.name} ({title}={name})", notes=list(table.notes))
        yield replace(_dataset(search.within(part), needs), group=(title, name))


@np.errstate(invalid="ignore", over="ignore")  # a cell may be infinite
def interpret(table: DataTable, reading: Reading, needs: Sequence[Needs]) -> list[Dataset]:
    """Find the role of each column and read the rows. Returns a dataset for each group, or else just one."""
    if not len(table.lines):
        raise InputError(f"{table.name} holds no observations.")
    table = replace(table, missing=selection.missing_codes(reading))
    if not reading.only:
        table = selection.without_summaries(table, reading)
    search = roles.find(table, reading, needs)  # in every row, so that all parts of a file are read alike
    if kept := {title: values for title, values in search.only.items() if values}:
        part = table.taking(selection.rows_to_keep(table, kept, _outcomes(search)), table.columns)
        search = search.within(selection.without_summaries(replace(part, whole=table), reading))
    if "missing" in reading.drop:
        search = search.within(selection.without_missing(search))
    if reading.group_by is None:
        return [_dataset(search, needs)]
    return list(_of_groups(search, search.title(reading.group_by), needs))

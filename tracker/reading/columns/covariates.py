"""The columns of covariates: the one called `covariate`, and those that a regression names."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE, OWN_COLUMNS
from tracker.errors import pick
from tracker.reading import notation, requirements
from tracker.reading.cells import INFINITE, is_blank, is_number, shown
from tracker.reading.columns.search import RoleSearch
from tracker.reading.notation import numbers
from tracker.reading.options import NAMING, flag
from tracker.reading.table import DataTable, lowered


def _find(search: RoleSearch, column: str) -> tuple[str, str]:
    """Return the name under which a regression's column is stored, and its title in the table."""
    wanted = lowered(column)
    titles = {title.lower(): title for title in search.table.columns}
    # As a dataset is printed: apart from our own columns, and safe from a spreadsheet's formulas.
    if wanted in OWN_COLUMNS and (title := titles.get(f"{COVARIATE} {wanted}")):
        return title.partition(" ")[2], title
    if wanted not in titles and (title := titles.get(f"'{wanted}")):
        return title[1:], title
    title = pick("column", " ".join(column.split()), search.table.columns)
    if any(re.fullmatch(rf"{re.escape(wanted)} \(column \d+\)", other) for other in titles):
        search.refuse(f"several columns are titled {title}. Give each its own title.")
    return COVARIATE if wanted == COVARIATE else title, title


def reserve(search: RoleSearch, needs: Sequence[Needs]) -> None:
    """Find the columns that regressions name, and keep them from every other role."""
    for covariate in (covariate for each in needs for covariate in each.covariates):
        name, title = _find(search, covariate.column)
        if name == COVARIATE and search.roles.setdefault("covariate", title) != title:
            search.refuse(
                f"{title} and {search.roles['covariate']} would both be kept as `covariate`. Rename {title}."
            )
        for role, taken in search.roles.items():
            if taken == title and (name, role) != (COVARIATE, "covariate"):
                search.refuse(
                    f"{title} is named both as a covariate and by {flag(NAMING.get(role, NAMING['lower']))}. "
                    "Give each its own column."
                )
        search.covariates[name] = title
        search.reasons[title] = "--regress names it"
        requirements.require_scale(search.table.name, title, covariate)
        if assumed := requirements.assumed_scale(title, covariate):
            search.table.note(assumed)


def _is_grouping(name: str, needs: Sequence[Needs]) -> bool:
    """Return whether the models use this covariate only to name groups."""
    if name == COVARIATE and any(each.covariate for each in needs):
        return False
    uses = [use for each in needs for use in each.covariates if lowered(use.column) == lowered(name)]
    return bool(uses) and all(use.grouping for use in uses)


def _clash(cells: Iterable[str], keys: Iterable[object], spellings: Iterable[str]) -> str | None:
    """Name, for a message, two cells that have one key but different spellings. Returns None if there are none."""
    first: dict[object, tuple[str, str]] = {}
    for cell, key, spelling in zip(cells, keys, spellings, strict=True):
        other, its_spelling = first.setdefault(key, (cell, spelling))
        if spelling != its_spelling:
            return f"{shown(other.strip())} and {shown(cell.strip())}"
    return None


def groups(table: DataTable, title: str) -> NDArray[Any]:
    """Read a column as the group of each row: numbers if every cell is one, and otherwise labels.

    Numbers are kept as labels too if two spellings of one number, such as 1.1 and 1.10, would otherwise be
    merged.
    """
    cells, codes = notation.coded_labels(table, title)
    names = [notation.label(cell) for cell in cells]
    numeric = all(
        is_blank(name) or (is_number(name) and not name.endswith("+") and not INFINITE.fullmatch(name))
        for name in names
    )
    # Among words, None is a group like any other: no coating, say.
    blank = np.array([is_blank(name) and (numeric or name.lower() != "none") for name in names])
    if blank.any():
        row = int(blank[codes].argmax())
        name = names[codes[row]]
        table.refuse(
            row,
            f"{title} is missing, but each unit needs a group. Fill it in, or give --drop missing."
            if numeric or not name
            else f"{title} is {shown(name)}, which is taken for a missing value, but each unit needs a group. "
            "If it is a group, rename it. If not, fill it in or give --drop missing.",
        )
    if numeric:
        values = numbers(table, title)
        of_cells = values[np.unique(codes, return_index=True)[1]].tolist()
        if not (clash := _clash(cells, of_cells, map(notation.code_digits, cells, of_cells))):
            return values
    else:
        clash = _clash(names, map(notation.folded, names), names)
    if clash:
        table.note(f"{clash} are different groups of {title}")
    return np.array([notation.shortened(name) for name in names], dtype=object)[codes]


def written(level: float | str) -> str:
    """Write the level of a covariate as text."""
    return level if isinstance(level, str) else f"{level:.15g}"


def _quantities(table: DataTable, title: str) -> Floats:
    cells = table.columns[title]
    wordy = all(isinstance(cell, str) and not re.search(r"\d", cell) for cell in cells)
    if wordy and not is_blank(cells[0]):
        remedy = "If its words name groups, give it the relation groups."
        table.refuse(0, f"{title} is {shown(cells[0])}, which is not a number. {remedy}")
    return numbers(table, title)


def unnamed(search: RoleSearch, rows: Ints, needs: Sequence[Needs]) -> Floats | None:
    """Read these rows of the column that is stored as `covariate`. None if there is none, or it only names groups."""
    if "covariate" not in search.roles or _is_grouping(COVARIATE, needs):
        return None
    values = numbers(search.table, search.roles["covariate"])[rows]
    problem = "the covariate is missing or infinite. Fill it in, or give --drop missing."
    search.table.taking(rows).require(np.isfinite(values), problem)
    return values


def named(search: RoleSearch, rows: Ints, needs: Sequence[Needs]) -> dict[str, NDArray[Any]]:
    """Read these rows of the columns that regressions name, and return them by their stored names."""
    table = search.table.taking(rows, search.covariates.values())
    return {
        name: groups(table, title) if _is_grouping(name, needs) else _quantities(table, title)
        for name, title in search.covariates.items()
    }

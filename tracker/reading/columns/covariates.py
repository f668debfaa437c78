"""The columns of covariates: the one called `covariate`, and those that a regression names."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker import limits
from tracker.arrays import Ints
from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE, OWN_COLUMNS, UNIT
from tracker.errors import InputError, pick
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
    if wanted in (*OWN_COLUMNS, UNIT) and (title := titles.get(f"{COVARIATE} {wanted}")):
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
        what, remedy = "missing", "Fill it in, or give --drop missing."
        if name and not numeric:
            what = f"{shown(name)}, which is taken for a missing value"
            remedy = "If it is a group, rename it. If not, fill it in or give --drop missing."
        table.refuse(row, f"{title} is {what}, but each unit needs a group. {remedy}")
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


def levels(title: str, values: NDArray[Any]) -> dict[str, Any]:
    """Return the values by which --group-by splits the data, in order, each under its name."""
    if len(distinct := sorted(set(values.tolist()))) > limits.GROUPS:
        most = limits.GROUPS
        raise InputError(f"{title} has {len(distinct):,} values, and --group-by takes at most {most}.")
    return {each if isinstance(each, str) else f"{each:.15g}": each for each in distinct}


def read(search: RoleSearch, rows: Ints, needs: Sequence[Needs]) -> dict[str, NDArray[Any]]:
    """Read these rows of the covariates, and return them by their stored names."""
    titles = {COVARIATE: search.roles["covariate"]} if "covariate" in search.roles else {}
    titles |= search.covariates
    table, columns = search.table.taking(rows, titles.values()), {}
    for name, title in titles.items():
        if _is_grouping(name, needs):
            columns[name] = groups(table, title)
            continue
        column = search.of(title)
        if not (column.has_numbers or column.blank[0] or re.search(r"\d", "".join(column.cells))):
            remedy = "If its words name groups, give it the relation groups."
            table.refuse(0, f"{title} is {shown(table.texts(title, 1)[0])}, which is not a number. {remedy}")
        columns[name] = numbers(replace(table, whole=table.whole or search.table), title)
        search.ask_if_coded(title, columns[name], rows)
        if name == COVARIATE:
            problem = "the covariate is missing or infinite. Fill it in, or give --drop missing."
            table.require(np.isfinite(columns[name]), problem)
    return columns

"""A fit through time, for the terminal and the pages."""

import shlex
from collections import defaultdict
from collections.abc import Sequence

from rich.console import RenderableType

from tracker.documents import fits, formats, words
from tracker.documents.formats import CsvRow
from tracker.models.catalog import POWER_LAW
from tracker.models.placeholders import at_options
from tracker.store.records import Change, Generation, Refit
from tracker.views.terminal import Rows, line, page, table


def title(rows: Sequence[Generation]) -> str:
    return f"Lineage of fit {rows[0]['fit']}: {words.model(rows[0])}"


def standing(row: Generation) -> str | None:
    """Why a generation is no evidence, in a word."""
    if row["state"] != "done":
        return row["state"]
    return None if row["retracted"] is None else "retracted"


def branch(row: Generation) -> str | None:
    """Whether the choice moved, in a word."""
    return row["branch"] and {True: "moved", False: "same", None: "unknown"}[row["moved"]]


def _forks(rows: Sequence[Generation]) -> list[list[Generation]]:
    children = defaultdict(list)
    for row in (each for each in rows if each["parent_uuid"]):
        children[row["parent_uuid"]].append(row)
    return [each for each in children.values() if len(each) > 1]


def _choice(row: Generation) -> str | None:
    if row["chosen"]:
        return f"{row['chosen']}{'*' * row['overridden']}"
    return "edge" if row["edge"] else None


def _size(row: Generation) -> str | None:
    if row["units"] is None:
        return None
    return str(row["units"]) if words.of_maxima(row["model"]) else f"{row['failures']}/{row['units']}"


def known_figures(rows: Sequence[Generation]) -> list[str]:
    return [name for name in rows[0]["figures"] if any(row["figures"].get(name) is not None for row in rows)]


def rows_of(rows: Sequence[Generation]) -> Rows:
    names, forked = known_figures(rows), bool(_forks(rows))
    headings = [
        "fit",
        *["from"] * forked,
        "<date",
        "~data",
        "values" if words.of_maxima(rows[0]["model"]) else "failed",
        "<verdict",
        "root",
        *(name.removesuffix(" level") for name in names),
        "<branch",
    ]
    return headings, [
        [
            row["fit"],
            *[row["parent"]] * forked,
            words.day(row["created"]),
            row["name"],
            _size(row),
            standing(row) or row["verdict"],
            _choice(row),
            *(words.figure(row["figures"].get(name)) for name in names),
            branch(row),
        ]
        for row in rows
    ]


def _change(change: Change) -> str:
    before, after = change["before"], change["after"]
    share = f" ({after / before - 1:+.1%})" if before and after and min(before, after) > 0 else ""
    ends = ["none" if each is None else words.figure(each) for each in (before, after)]
    return f"{change['figure']} from {ends[0]} to {ends[1]}{share}"


def _changes(row: Generation) -> str | None:
    known = [each for each in row["changes"] if each["before"] is not None or each["after"] is not None]
    at = f", at {words.condition(row['at'])}" if row["at"] else ""
    whose = "the root in force in " * bool(row["override"])
    return (
        f"Since {whose}fit {row['since']}{at}: {words.listed(list(map(_change, known)))}." if known else None
    )


def _override(row: Generation) -> list[str]:
    if (found := row["override"]) is None:
        return []
    root, parent = found["parent_root"], f"fit {row['parent']}"
    what = "changed the rule or its thresholds" if found["rule"] else f"chose root {root}"
    said = f"Not carried over: in {parent}, {found['by']} {what} ({found['reason']})."
    if root and found["root"]:
        own = ", which the rule chose here too" * (found["root"] == row["chosen"])
        said += f" Root {root} of {parent} continues as root {found['root']}{own}."
    elif root:
        said += (
            f" No root here is known to continue its root {root}; `tracker roots {row['fit']}` lists them."
        )
    if not found["commands"]:
        return [said]
    return [f"{said} To decide the same for fit {row['fit']}:", *(f"  {each}" for each in found["commands"])]


def asking_for_use(rows: Sequence[Generation]) -> str | None:
    columns = rows[-1].get("regress") or (["covariate"] if rows[-1]["model"] == POWER_LAW else [])
    if not columns or any(row["at"] for row in rows):
        return None
    options = at_options(columns)
    return f"B-lives depend on the condition of use. To compare them: tracker lineage {rows[-1]['fit']} {options}"


def _of_generation(row: Generation) -> list[str]:
    """What the table does not say of it."""
    if row["retracted"]:
        return [
            f"Fit {row['fit']} is no evidence: {row['retracted']['by']} retracted it ({row['retracted']['reason']})."
        ]
    usual = row["moved"] is False and row["rule_moved"] is False
    said = [] if usual or not row["branch"] else row["branch"].splitlines()
    return [*(f"Fit {row['fit']}. {each}" for each in said), *row["cautions"], *_override(row)]


def remarks(rows: Sequence[Generation]) -> list[str]:
    if len(rows) == 1 and rows[0]["parent_uuid"] is None:
        return [f"It has not been repeated. For newer data: tracker refit {rows[0]['fit']} DATA"]
    at = next((row["at"] for row in rows if row["at"]), None)
    said = [
        f"B-lives are at {words.condition(at)}." if at else asking_for_use(rows),
        "* A later decision chose this root, and the row follows it."
        * any(row["overridden"] for row in rows),
        "Where an edge wins, the figures are its own." * any(row["edge"] for row in rows),
    ]
    for fork in _forks(rows):
        parent = f"fit {fork[0]['parent']}" if fork[0]["parent"] else "the same absent fit"
        said.append(
            f"Fits {words.listed([str(row['fit']) for row in fork])} each repeat {parent}, so they are not "
            "compared with one another."
        )
    return [*filter(None, said), *(each for row in rows for each in _of_generation(row))]


def lineage(rows: Sequence[Generation]) -> RenderableType:
    styles = ["dim" if standing(row) else "yellow" if row["moved"] else "" for row in rows]
    return page(line(title(rows), "bold"), table(*rows_of(rows), styles), *remarks(rows))


def refit(fit: Refit) -> RenderableType:
    """The fit, and then what has changed. Its cautions were given as warnings."""
    row = fit["refit"]
    return page(
        fits.overview(fit),
        "",
        line(f"Refit of fit {row['parent']}", "bold"),
        f"Read as before, with {shlex.join(fit['carried'])}." if fit["carried"] else None,
        *fit["remarks"],
        line(row["branch"], "yellow" if row["moved"] is not False else "") if row["branch"] else None,
        _changes(row) or asking_for_use([row]),
        *_override(row),
    )


def per_root(fit: Refit) -> list[CsvRow]:
    """As for any fit, with the parent's root that each continues."""
    row = fit["refit"]
    sources = {each["root"]: each["parent_root"] for each in row["continuations"] if each["root"]}
    about = {"parent": row["parent"], "moved": row["moved"]}
    numbers = [root["root"] for root in fit["roots"]] or [0]
    return [
        {**each, **about, "parent_root": sources.get(number)}
        for number, each in zip(numbers, formats.per_root(fit), strict=True)
    ]

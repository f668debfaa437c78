"""The documents of a fit through time: its lineage, and what a refit has changed."""

import shlex
from collections import defaultdict
from collections.abc import Sequence

from tracker.documents import fits, listings, words
from tracker.documents.tree import (
    GAP,
    Caution,
    Column,
    Document,
    Emphasis,
    Heading,
    NextStep,
    Paragraph,
    Part,
    QuotedCommand,
    Table,
    document,
    prose,
    sentence,
    short,
    step,
)
from tracker.fitting import figures
from tracker.models.catalog import own_covariates
from tracker.store.records import Change, Generation, Refit

_BRANCHES = {True: "moved", False: "same", None: "unknown"}


def title(rows: Sequence[Generation]) -> str:
    """Name a lineage by its first fit."""
    return f"Lineage of fit {rows[0]['fit']}: {words.model(rows[0])}"


def standing(row: Generation) -> str | None:
    """Say in a word why a generation is no evidence, if it is none."""
    if row["state"] != "done":
        return row["state"]
    return None if row["retracted"] is None else "retracted"


def _forks(rows: Sequence[Generation]) -> list[list[Generation]]:
    children = defaultdict(list)
    for row in (each for each in rows if each["parent_uuid"]):
        children[row["parent_uuid"]].append(row)
    return [each for each in children.values() if len(each) > 1]


def _choice(row: Generation) -> str | None:
    if row["chosen"]:
        return f"{row['chosen']}*" if row["overridden"] else str(row["chosen"])
    return "edge" if row["edge"] else None


def _size(row: Generation) -> str | None:
    if row["units"] is None:
        return None
    return f"{row['failures']}/{row['units']}" if figures.of(row["model"]).has_lives else str(row["units"])


def known_figures(rows: Sequence[Generation]) -> list[str]:
    """Return the names of the figures that some generation has."""
    return [name for name in rows[0]["figures"] if any(row["figures"].get(name) is not None for row in rows)]


def _emphasis(row: Generation) -> Emphasis:
    if standing(row):
        return "minor"
    return "doubt" if row["moved"] else None


def _table(rows: Sequence[Generation]) -> Table:
    names, forked = known_figures(rows), bool(_forks(rows))
    headings: list[str | Column] = [
        "fit",
        *(["from"] if forked else []),
        short("date"),
        prose("data"),
        figures.of(rows[0]["model"]).observed,
        short("verdict"),
        "root",
        *(name.removesuffix(" level") for name in names),
        short("branch"),
    ]
    body = [
        [
            listings.fit_link(row["fit"]),
            *([row["parent"]] if forked else []),
            words.day(row["created"]),
            row["name"],
            _size(row),
            listings.standing(standing(row) or row["verdict"]),
            _choice(row),
            *(words.figure(row["figures"].get(name)) for name in names),
            _BRANCHES[row["moved"]] if row["branch"] else None,
        ]
        for row in rows
    ]
    return Table(headings, body, list(map(_emphasis, rows)))


def _change(change: Change) -> str:
    before, after = change["before"], change["after"]
    share = f" ({after / before - 1:+.1%})" if before and after and min(before, after) > 0 else ""
    ends = ["none" if each is None else words.figure(each) for each in (before, after)]
    return f"{change['figure']} from {ends[0]} to {ends[1]}{share}"


def _changes(row: Generation) -> str | None:
    known = [each for each in row["changes"] if each["before"] is not None or each["after"] is not None]
    at = f", at {words.condition(row['at'])}" if row["at"] else ""
    whose = "the root in force in " if row["override"] else ""
    return (
        f"Since {whose}fit {row['since']}{at}: {words.listed(list(map(_change, known)))}." if known else None
    )


def _override(row: Generation) -> Document:
    if (found := row["override"]) is None:
        return []
    root, parent = found["parent_root"], f"fit {row['parent']}"
    what = "changed the rule or its thresholds" if found["rule"] else f"chose root {root}"
    parts: list[str | NextStep] = [
        f"Not carried over: in {parent}, {found['by']} {what} ({found['reason']})."
    ]
    if root and found["root"]:
        own = ", which the rule chose here too" if found["root"] == row["chosen"] else ""
        parts.append(f" Root {root} of {parent} continues as root {found['root']}{own}.")
    elif root:
        parts += [
            f" No root here is known to continue its root {root}. ",
            step("roots", fit=row["fit"]),
            " lists them.",
        ]
    if found["commands"]:
        parts.append(f" To decide the same for fit {row['fit']}:")
    return document(Paragraph(parts), (sentence("  ", QuotedCommand(each)) for each in found["commands"]))


def lacking_condition(rows: Sequence[Generation]) -> Sequence[str]:
    """Return a regression's covariates, if no condition of use was given at which to compare its generations."""
    if any(row["at"] for row in rows):
        return ()
    return list(rows[-1].get("regress") or own_covariates(rows[-1]["model"]))


def _asking_for_use(rows: Sequence[Generation]) -> Paragraph | None:
    if not (columns := lacking_condition(rows)):
        return None
    again = fits.at_some_condition("lineage", rows[-1]["fit"], columns)
    return sentence("B-lives depend on the condition of use. To compare them: ", again)


def _of_generation(row: Generation) -> Document:
    """Say what the table does not say of a generation."""
    if gone := row["retracted"]:
        return document(f"Fit {row['fit']} is no evidence: {gone['by']} retracted it ({gone['reason']}).")
    usual = row["moved"] is False and row["rule_moved"] is False
    said = [] if usual or not row["branch"] else row["branch"].splitlines()
    return document((f"Fit {row['fit']}. {each}" for each in said), row["cautions"], _override(row))


def _remarks(rows: Sequence[Generation]) -> Document:
    if len(rows) == 1 and rows[0]["parent_uuid"] is None:
        return document(
            sentence(
                "It has not been repeated. For newer data: ", step("refit", fit=rows[0]["fit"], data="DATA")
            )
        )
    at = next((row["at"] for row in rows if row["at"]), None)
    said: list[Part] = [f"B-lives are at {words.condition(at)}." if at else _asking_for_use(rows)]
    if any(row["overridden"] for row in rows):
        said.append("* A later decision chose this root, and the row follows it.")
    if any(row["edge"] for row in rows):
        said.append("Where an edge wins, the figures are its own.")
    for fork in _forks(rows):
        parent = f"fit {fork[0]['parent']}" if fork[0]["parent"] else "the same absent fit"
        said.append(
            f"Fits {words.listed([str(row['fit']) for row in fork])} each repeat {parent}, so they are not "
            "compared with one another."
        )
    return document(said, map(_of_generation, rows))


def lineage(rows: Sequence[Generation]) -> Document:
    """Return the document of `lineage`."""
    return document(Heading(title(rows)), _table(rows), _remarks(rows))


def on_a_page(row: Generation, later: Sequence[int]) -> Document:
    """Say on a fit's own page which fit it repeats, and which `later` ones repeat it."""
    parts: list[str | NextStep] = []
    if row["parent"]:
        parts += [
            "It repeats an earlier fit on newer data. ",
            step("show", fit=row["parent"]),
            " has that one. ",
        ]
    if later:
        parts.append(f"It has been repeated on newer data, as {words.numbered('fit', later)}. ")
    return document(
        sentence(*parts, step("lineage", fit=row["fit"]), " compares the generations."),
        None if row["retracted"] else _of_generation(row),
    )


def refit(fit: Refit) -> Document:
    """Return the document of `refit`: the new fit, and then what has changed."""
    row = fit["refit"]
    same_branch = row["moved"] is False or not row["branch"]
    return document(
        fits.overview(fit),
        GAP,
        Heading(f"Refit of fit {row['parent']}", 2),
        f"Read as before, with {shlex.join(fit['carried'])}." if fit["carried"] else None,
        fit["remarks"],
        row["branch"] if same_branch else Caution("doubt", sentence(str(row["branch"]))),
        _changes(row) or _asking_for_use([row]),
        _override(row),
    )

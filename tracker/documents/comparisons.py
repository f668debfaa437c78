"""Roots side by side and solvers side by side, for the terminal."""

from collections.abc import Sequence
from itertools import groupby

from rich.console import RenderableType

from tracker.documents import words
from tracker.models.vocabulary import OUTCOME_MEANINGS
from tracker.store.records import LIVES, ComparedRoot, Rate, SolverRates
from tracker.views.terminal import Parts, facts, line, page, table

ABREAST = 5  # roots that fit 80 columns


def root_rows(roots: Sequence[ComparedRoot]) -> list[Sequence[object]]:
    names = dict.fromkeys(name for root in roots for name in root["params"])
    lives = () if all(words.of_maxima(root["model"]) for root in roots) else LIVES
    return [
        ["dataset", *(root["dataset"] for root in roots)],
        ["model", *map(words.model, roots)],
        ["verdict", *(root.get("verdict") for root in roots)],
        ["root", *map(words.role, roots)],
        ["loglik", *(words.loglik(root["loglik"]) for root in roots)],
        ["gap", *(words.loglik(root["gap"]) for root in roots)],
        *([name, *(words.figure(root["params"].get(name), 5) for root in roots)] for name in names),
        *([life.upper(), *(words.figure(root[life]) for root in roots)] for life in lives),
        ["p-value", *(words.p_value(root["p_value"]) for root in roots)],
    ]


def caution(rows: Sequence[ComparedRoot]) -> str | None:
    said = [f"Fit {row['fit']} is retracted: {why}" for row in rows if (why := row.get("retracted"))]
    if len({bool(row.get("causes")) for row in rows}) > 1:
        said.append(
            "A log-likelihood that takes in the causes cannot be compared with one of the times alone."
        )
    return "\n".join(dict.fromkeys(said)) or None


def roots(rows: Sequence[ComparedRoot]) -> RenderableType:
    parts: list[RenderableType] = []
    for first in range(0, len(rows), ABREAST):
        some = rows[first : first + ABREAST]
        parts += [table(["<fit:root", *(f"{r['fit']}:{r['root']}" for r in some)], root_rows(some)), ""]
    return page(*parts, "gap: below the highest of these roots on the same dataset.", caution(rows))


def rate(share: Rate) -> str:
    return f"{share['rate']:.0%} " + f"{100 * share['lower']:.0f}-{100 * share['upper']:.0f}".ljust(6)


def _broken(solver: str) -> str:
    return solver if len(solver) < 20 else solver.replace("+", "+\n")


def group(row: SolverRates) -> str:
    if "cell" in row:
        return f"Batch {row['batch']}, cell {row['cell']}: {row['name']}"
    if "model" in row:
        return words.model({"model": row["model"], "components": row["components"]})
    return next((f"{key} {value}" for key, value in row.items() if key in ("dataset", "n", "batch")), "")


def _rates(rows: Sequence[SolverRates]) -> RenderableType:
    body = [
        (
            _broken(r["solver"]),
            f"{r['attempts']:,}",
            *map(rate, r["rates"].values()),
            words.figure(r["seconds_per_success"] and r["seconds_per_success"] * 1000, 2),
        )
        for r in rows
    ]
    return table(["~solver", "starts", "any root", "a maximum", "the chosen", "cost"], body)


def _paired(rows: Sequence[SolverRates]) -> Parts:
    """Each solver against the one that reached the chosen root most often."""
    best = max(rows, key=lambda row: row["rates"]["reached_chosen"]["rate"])
    body = [
        (_broken(p["other"]), p["starts"], p["both"], p["losses"], p["wins"], words.p_value(p["p_value"]))
        for p in best["paired"]
    ]
    headings = [f"~against {best['solver']}", "common starts", "both", "gained", "lost", "p"]
    return ["", table(headings, body)] if body else []


def _details(rows: Sequence[SolverRates]) -> Parts:
    body = (
        (
            r["solver"],
            f"{r['mean_iterations']:.0f}",
            words.figure(r["mean_seconds"] * 1000, 2),
            words.tally(r["failures"]) or None,
        )
        for r in rows
    )
    seen = {outcome for r in rows for outcome in r["failures"]}
    meanings = [(outcome, meaning) for outcome, meaning in OUTCOME_MEANINGS.items() if outcome in seen]
    each: Parts = ["", table(["<solver", "steps", "ms", "~failures"], body)]
    return [*each, "", facts(meanings)] if meanings else each


def without_success(rows: Sequence[SolverRates]) -> str | None:
    """So that a rate of 0% is not blamed on the solvers where there was nothing to reach."""
    if any(row["reached_chosen"] for row in rows):
        return None
    return "No start reached a chosen root. A fit has none if an edge wins, or if it has no maximum."


def solvers(rows: Sequence[SolverRates]) -> RenderableType:
    if not rows:
        return line("No attempt from a random or user start matches.")
    parts: Parts = []
    for title, found in groupby(rows, group):
        alike = list(found)
        parts += [line(title, "bold") if title else None, _rates(alike), *_paired(alike)]
        parts += [""] if title else [*_details(alike), ""]
    paired = " Gained, lost: starts from which only it, or only the best, reached the chosen root."
    return page(
        *parts,
        "Rates count random and user starts, with 95% intervals. Cost: milliseconds for each success, which is to "
        f"reach the chosen root.{paired * any(row['paired'] for row in rows)}",
        without_success(rows),
    )

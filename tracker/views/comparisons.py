"""Roots side by side and solvers side by side, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.models.outcome import MEANINGS
from tracker.views import words
from tracker.views.terminal import Parts, facts, line, page, table
from tracker.views.words import Record

ABREAST = 5  # roots that fit 80 columns


def root_rows(roots: Sequence[Record]) -> list[list[object]]:
    names = dict.fromkeys(name for root in roots for name in root["params"])
    return [
        ["dataset", *(root["dataset"] for root in roots)],
        ["model", *map(words.model, roots)],
        ["root", *map(words.role, roots)],
        ["loglik", *(words.loglik(root["loglik"]) for root in roots)],
        ["gap", *(words.loglik(root["gap"]) for root in roots)],
        *([name, *(words.figure(root["params"].get(name), 5) for root in roots)] for name in names),
        *([life.upper(), *(words.figure(root[life]) for root in roots)] for life in ("b1", "b10")),
        ["p-value", *(words.p_value(root["p_value"]) for root in roots)],
    ]


def roots(rows: Sequence[Record]) -> RenderableType:
    parts: list[RenderableType] = []
    for first in range(0, len(rows), ABREAST):
        some = rows[first : first + ABREAST]
        parts += [table(["<fit:root", *(f"{r['fit']}:{r['root']}" for r in some)], root_rows(some)), ""]
    return page(*parts, "gap: below the highest of these roots on the same dataset.")


def rate(share: Record) -> str:
    return f"{share['rate']:.0%} " + f"{100 * share['lower']:.0f}-{100 * share['upper']:.0f}".ljust(6)


def _broken(solver: str) -> str:
    return solver if len(solver) < 20 else solver.replace("+", "+\n")


def solvers(rows: Sequence[Record]) -> RenderableType:
    if not rows:
        return line("No attempt from a random or user start matches.")
    body = [
        (
            _broken(r["solver"]),
            f"{r['attempts']:,}",
            *map(rate, r["rates"].values()),
            f"{r['mean_iterations']:.0f}",
            words.figure(r["mean_seconds"] * 1000, 2),
        )
        for r in rows
    ]
    failures = [(r["solver"], words.tally(r["failures"])) for r in rows if r["failures"]]
    seen = {outcome for r in rows for outcome in r["failures"]}
    meanings = [(outcome, meaning) for outcome, meaning in MEANINGS.items() if outcome in seen]
    why: Parts = ["", line("Failures", "underline"), facts(failures), "", facts(meanings)] if failures else []
    return page(
        table(["~solver", "starts", "any root", "a maximum", "the chosen", "steps", "ms"], body),
        "From random and user starts: rates with 95% intervals, mean steps and time.",
        *why,
    )

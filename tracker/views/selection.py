"""A ranking of models, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.fitting.criteria import CRITERIA
from tracker.views import words
from tracker.views.terminal import Parts, page, table
from tracker.views.words import Record

TITLES = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}


def _score(row: Record, name: str) -> str:
    return words.NONE if row[name] is None else f"{row[name]:.2f}{'*' if row[f'{name}_rank'] == 1 else ' '}"


def _conclusion(rows: Sequence[Record]) -> str:
    favoured: dict[int, list[str]] = {}
    for name in CRITERIA:
        if best := next((row for row in rows if row[f"{name}_rank"] == 1), None):
            favoured.setdefault(rows.index(best), []).append(TITLES[name])
    clauses = [
        f"{words.listed(names)} {'favour' if len(names) > 1 else 'favours'} {words.model(rows[place])} "
        f"(fit {rows[place]['fit']}, {rows[place]['verdict']})"
        for place, names in sorted(favoured.items())
    ]
    return f"* {'; '.join(clauses)}." if clauses else "No fit has a chosen root. `tracker show FIT` says why."


def ranking(rows: Sequence[Record]) -> RenderableType:
    body = [
        (
            row["fit"],
            words.model(row),
            row["free_params"],
            words.NONE if row["loglik"] is None else f"{row['loglik']:.3f}",
            *(_score(row, name) for name in CRITERIA),
            row["verdict"] or row["state"],
        )
        for row in rows
    ]
    headings = ["fit", "~model", "free", "loglik", *(f"{title} " for title in TITLES.values()), "<verdict"]
    tested = sorted((row for row in rows if row["lr_p_value"] is not None), key=lambda row: row["fit"])
    ratios = [
        (r["model"], f"{r['components'] - 1} against {r['components']}", words.p_value(r["lr_p_value"]))
        for r in tested
    ]
    tests: Parts = [
        "",
        table(["~bootstrap test", "<components", "p"], ratios),
        "A small p favours the larger model.",
    ]
    return page(table(headings, body), "", _conclusion(rows), *(tests if ratios else []))

"""A ranking of models, for the terminal."""

from collections.abc import Sequence
from itertools import groupby

from rich.console import RenderableType

from tracker.documents import words
from tracker.store.records import RankedFit
from tracker.views.terminal import Parts, line, page, table

TITLES = ("AIC", "AICc", "BIC")


def _scores(row: RankedFit) -> list[tuple[float | None, int | None]]:
    """A fit's value and rank by each criterion, in the order of `TITLES`."""
    return [(row["aic"], row["aic_rank"]), (row["aicc"], row["aicc_rank"]), (row["bic"], row["bic_rank"])]


def _score(value: float | None, rank: int | None) -> str:
    return words.NONE if value is None else f"{value:.2f}{'*' if rank == 1 else ' '}"


def _concerns(rows: Sequence[RankedFit]) -> str | None:
    raised = [f"{', '.join(row['concerns'])} (fit {row['fit']})" for row in rows if row["concerns"]]
    return f"Concerns: {'; '.join(raised)}." if raised else None


def _pair(row: RankedFit) -> str:
    if row["lr_against"] in (None, row["model"]):
        return f"{row['components'] - 1} against {row['components']}"
    return f"against {row['lr_against']}"


def _conclusion(rows: Sequence[RankedFit]) -> str:
    favoured: dict[int, list[str]] = {}
    for title, scores in zip(TITLES, zip(*map(_scores, rows), strict=True), strict=True):
        ranks = [rank for _, rank in scores]
        if 1 in ranks:
            favoured.setdefault(ranks.index(1), []).append(title)
    clauses = [
        f"{words.listed(names)} {'favour' if len(names) > 1 else 'favours'} {words.model(rows[place])} "
        f"(fit {rows[place]['fit']}, {rows[place]['verdict']})"
        for place, names in sorted(favoured.items())
    ]
    return f"* {'; '.join(clauses)}." if clauses else "No fit has a chosen root. `tracker show FIT` says why."


def _fixed(rows: Sequence[RankedFit]) -> str | None:
    held = [
        f"{words.fixed(row['fix']) or 'nothing'} in fit {row['fit']}"
        for row in sorted(rows, key=lambda row: row["fit"])
    ]
    return f"Fixed: {'; '.join(held)}." if any(row["fix"] for row in rows) else None


def _of_one_dataset(rows: Sequence[RankedFit]) -> RenderableType:
    body = [
        (
            row["fit"],
            words.model(row),
            row["free_params"],
            words.NONE if row["loglik"] is None else f"{row['loglik']:.3f}",
            *(_score(*each) for each in _scores(row)),
            row["verdict"] or row["state"],
        )
        for row in rows
    ]
    headings = ["fit", "~model", "free", "loglik", *(f"{title} " for title in TITLES), "<verdict"]
    tested = sorted((row for row in rows if row["lr_p_value"] is not None), key=lambda row: row["fit"])
    ratios = [(r["model"], _pair(r), words.p_value(r["lr_p_value"])) for r in tested]
    tests: Parts = [
        "",
        table(["~bootstrap test", "<components", "p"], ratios),
        "A small p favours the larger model.",
    ]
    unranked = "A fit whose edge is higher than its maxima has no rank. Where that edge is a model, it is listed too."
    remarks = [
        _fixed(rows),
        _concerns(rows),
        unranked if any("edge" in row["concerns"] for row in rows) else None,
    ]
    return page(table(headings, body), "", _conclusion(rows), *remarks, *(tests if ratios else []))


def ranking(rows: Sequence[RankedFit], pooled: Sequence[str] = ()) -> RenderableType:
    parts: Parts = []
    for group, own in groupby(rows, lambda row: row["group"]):
        parts += [line(f"Group {group}", "bold") if group else None, _of_one_dataset(list(own)), ""]
    return page(*parts[:-1], *(line(sentence, "yellow") for sentence in pooled))

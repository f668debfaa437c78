"""Lists of datasets, fits, attempts and iterates, for the terminal."""

from collections.abc import Sequence

from rich.console import RenderableType

from tracker.documents import words
from tracker.store.records import Attempt, DatasetDetail, DatasetRow, FitRow, Iterate, ObservationRow
from tracker.views import searches
from tracker.views.observations import observations
from tracker.views.terminal import facts, line, page, table, verbatim


def datasets(rows: Sequence[DatasetRow]) -> RenderableType:
    if not rows:
        return line("There are no datasets.")
    return table(
        ["dataset", "~name", "~observations", "fits", "<hash"],
        ((r["dataset"], r["name"], words.census(r), r["fits"], r["hash"][:13]) for r in rows),
    )


def dataset(found: DatasetDetail, rows: Sequence[ObservationRow]) -> RenderableType:
    sources = dict.fromkeys(f"{use['source']}, {use['note']}" for use in found["uses"])
    pairs = [
        ("Holds", words.census(found)),
        ("Hash", found["hash"]),
        *(("Read from", each) for each in list(sources)[:5]),
    ]
    return page(
        line(f"Dataset {found['dataset']}: {found['name']}", "bold"), facts(pairs), "", observations(rows)
    )


def _retracted(rows: Sequence[FitRow]) -> RenderableType:
    return table(
        ["fit", "batch", "~data", "~model", "<state", "~retracted"],
        (
            (r["fit"], r["batch"], r["name"], words.model(r), r["state"], f"{gone['by']}: {gone['reason']}")
            for r in rows
            if (gone := r["retracted"])
        ),
    )


def fits(rows: Sequence[FitRow], figures: Sequence[str] = ()) -> RenderableType:
    """Any `figures` stand in place of the date and the log-likelihood."""
    if not rows:
        return line("No fit matches.")
    if all(r["retracted"] for r in rows):
        return _retracted(rows)
    ends = [searches.figures_of(r, figures) or {"loglik": words.loglik(r["loglik"])} for r in rows]
    listing = table(
        ["fit", *["<date"] * (not figures), "~data", "~model", "<verdict", *ends[0]],
        (
            (
                r["fit"],
                *[words.day(r["created"])] * (not figures),
                r["name"] + "".join(f" #{tag}" for tag in r["tags"]),
                words.model(r),
                words.standing(r) + "*" * r["overridden"],
                *end.values(),
            )
            for r, end in zip(rows, ends, strict=True)
        ),
    )
    return page(
        listing, "* The first choice of root was overridden." if any(r["overridden"] for r in rows) else None
    )


def attempts(rows: Sequence[Attempt]) -> RenderableType:
    if not rows:
        return line("No attempt matches.")
    return table(
        ["attempt", "~solver", "start", "<origin", "<outcome", "root", "steps", "loglik"],
        (
            [
                r["attempt"],
                r["solver"],
                r["start"],
                r["origin"],
                r["outcome"],
                r["root"],
                r["iterations"],
                words.loglik(r["loglik"]),
            ]
            for r in rows
        ),
    )


def trace(rows: Sequence[Iterate]) -> RenderableType:
    names = list(rows[0]["params"])
    spread = len(names) <= 6  # more would not fit 80 columns
    body, stage = [], rows[0]["stage"]
    staged = any(row["stage"] != stage for row in rows)
    spread &= not staged or len(names) <= 3
    for row in rows:
        values = [words.figure(value) for value in row["params"].values()]
        lead = [row["iteration"], *[row["stage"]] * staged, words.loglik(row["loglik"])]
        norm = words.NONE if row["gradient_norm"] is None else f"{row['gradient_norm']:.0e}"
        body.append([*lead, norm, *(values if spread else [words.assigned(row["params"])])])
    headings = [
        "step",
        *["<stage"] * staged,
        "loglik",
        "score",
        *(map(verbatim, names) if spread else ["~parameters"]),
    ]
    note = "This trace is thinned: some iterates were not kept." if rows[0]["thinned"] else None
    return page(table(headings, body), note)

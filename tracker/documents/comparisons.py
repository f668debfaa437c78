"""The documents that set things side by side: roots, solvers, models, and the groups of one file."""

from collections.abc import Sequence
from itertools import groupby

from tracker.documents import cautions, fits, predictions, words
from tracker.documents.listings import fit_link, standing
from tracker.documents.tree import (
    GAP,
    Column,
    Document,
    Facts,
    Heading,
    Paragraph,
    Part,
    Table,
    document,
    prose,
    quoting,
    sentence,
    short,
    step,
)
from tracker.fitting import figures
from tracker.models.vocabulary import OUTCOME_MEANINGS
from tracker.store.records import (
    LIVES,
    ComparedRoot,
    FitRow,
    GroupFit,
    GroupTest,
    RankedFit,
    Rate,
    SolverRates,
    failures,
)

ABREAST = 5  # roots that fit 80 columns
CRITERIA = ("AIC", "AICc", "BIC")


def _abreast(roots: Sequence[ComparedRoot]) -> Table:
    names = dict.fromkeys(name for root in roots for name in root["params"])
    lives = LIVES if any(figures.of(root["model"]).has_lives for root in roots) else ()
    digits = max(map(words.digits_of, roots))
    fixed = [words.fixed(root.get("fix", {})) or None for root in roots]
    rows: list[Sequence[object]] = [
        ["dataset", *(root["dataset"] for root in roots)],
        ["model", *(fit_link(root["fit"], words.model(root)) for root in roots)],
        [
            "verdict",
            *(standing("retracted" if root.get("retracted") else root.get("verdict")) for root in roots),
        ],
        *([["fixed", *fixed]] if any(fixed) else []),
        ["root", *map(words.role, roots)],
        ["loglik", *(words.loglik(root["loglik"]) for root in roots)],
        ["gap", *(words.loglik(root["gap"]) for root in roots)],
        *([name, *(words.figure(root["params"].get(name), digits + 1) for root in roots)] for name in names),
        *([life.upper(), *(words.figure(root[life], digits) for root in roots)] for life in lives),
        ["p-value", *(words.p_value(root["p_value"]) for root in roots)],
    ]
    return Table([short("fit:root"), *(f"{root['fit']}:{root['root']}" for root in roots)], rows)


def roots(rows: Sequence[ComparedRoot]) -> Document:
    """Return the document of `compare`."""
    unlike = "A log-likelihood that takes in the causes cannot be compared with one of the times alone."
    return document(
        ([_abreast(rows[first : first + ABREAST]), GAP] for first in range(0, len(rows), ABREAST)),
        "gap: below the highest of these roots on the same dataset.",
        unlike if len({bool(row.get("causes")) for row in rows}) > 1 else None,
    )


UNLIKE_STARTS = (
    "These rates may not be like for like: some starts were not run by every solver within one fit."
)


def share_all_starts(rows: Sequence[SolverRates]) -> bool:
    """Whether each attempt of each of these solvers is paired with one of every other's."""
    return all(
        [each["starts"] for each in row["paired"]] == [row["attempts"]] * (len(rows) - 1) for row in rows
    )


def _rate(share: Rate) -> str:
    return f"{share['rate']:.0%} " + f"{100 * share['lower']:.0f}-{100 * share['upper']:.0f}".ljust(6)


def _grouping(row: SolverRates) -> str:
    if "cell" in row:
        return f"Batch {row['batch']}, cell {row['cell']}: {row['name']}" + (
            f", {row['arm']}" if row["arm"] else ""
        )
    if "model" in row:
        return words.model({"model": row["model"], "components": row["components"]})
    return next((f"{key} {value}" for key, value in row.items() if key in ("dataset", "n", "batch")), "")


def _rates(rows: Sequence[SolverRates]) -> Table:
    body = [
        (
            words.solver(row["solver"]),
            f"{row['attempts']:,}",
            *map(_rate, row["rates"].values()),
            words.figure(row["seconds_per_success"] and row["seconds_per_success"] * 1000, 2),
        )
        for row in rows
    ]
    return Table([short("solver"), "starts", "any root", "a maximum", "the chosen", "cost"], body)


def _paired(rows: Sequence[SolverRates]) -> Table | None:
    """Of the solvers that had common starts, set each against the one that reached the chosen root most often."""
    best = max(rows, key=lambda row: (bool(row["paired"]), row["rates"]["reached_chosen"]["rate"]))
    body = [
        (
            words.solver(p["other"]),
            p["starts"],
            p["both"],
            p["losses"],
            p["wins"],
            words.p_value(p["p_value"]),
        )
        for p in best["paired"]
    ]
    headings: list[str | Column] = [
        prose(f"against {best['solver']}"),
        "common starts",
        "both",
        "gained",
        "lost",
        "p",
    ]
    return Table(headings, body) if body else None


def _count(mean: float | None) -> str:
    return words.NONE if mean is None else f"{mean:,.0f}"


def _details(rows: Sequence[SolverRates]) -> Document:
    body = [
        (
            words.solver(row["solver"]),
            f"{row['mean_iterations']:.0f}",
            words.figure(row["mean_seconds"] * 1000, 2),
            _count(row["evaluations_per_success"]),
            words.tally(row["failures"]) or None,
        )
        for row in rows
    ]
    seen = {outcome for row in rows for outcome in row["failures"]}
    meanings = [(outcome, meaning) for outcome, meaning in OUTCOME_MEANINGS.items() if outcome in seen]
    return document(
        Table([short("solver"), "steps", "ms", "evaluations", prose("failures")], body),
        GAP,
        Facts(meanings) if meanings else None,
    )


def solvers(rows: Sequence[SolverRates]) -> Document:
    """Return the document of `solvers`."""
    if not rows:
        return document("No attempt from a random or user start matches.")
    parts: list[Part] = []
    for title, found in groupby(rows, _grouping):
        alike = list(found)
        unlike = None if share_all_starts(alike) else UNLIKE_STARTS
        parts += [Heading(title, 3) if title else None, _rates(alike), unlike, GAP, _paired(alike), GAP]
        if not title:
            parts += [_details(alike), GAP]
    legend = (
        "Rates count random and user starts, with 95% intervals. Cost: milliseconds for each success, which is to "
        "reach the chosen root."
    )
    if any(row["datasets"] > 1 for row in rows):
        legend += (
            " Each dataset weighs the same in a rate. Intervals and p-values allow for starts that share one."
        )
    if not any(map(_grouping, rows)):
        legend += " Steps and ms are for each attempt. Evaluations are for each success, and count only calls of our "
        legend += "likelihood."
        if any(":" in row["solver"] for row in rows):
            legend += " The steps of your own solver are only the points that it records, and its end."
    if any(row["paired"] for row in rows):
        legend += " Gained, lost: starts from which only it, or only the solver in the heading, succeeded."
    # A rate of 0% must not be blamed on the solvers where there was nothing to reach.
    no_target = (
        "No start reached a chosen root. A fit has none if an edge wins, or if it has no maximum. "
        "Where it has one, the solvers failed."
    )
    return document(parts, legend, None if any(row["reached_chosen"] for row in rows) else no_target)


def _scores(row: RankedFit) -> list[tuple[float | None, int | None]]:
    """Return a fit's value and rank by each criterion, in the order of `CRITERIA`."""
    return [(row["aic"], row["aic_rank"]), (row["aicc"], row["aicc_rank"]), (row["bic"], row["bic_rank"])]


def _score(value: float | None, rank: int | None) -> str:
    return words.NONE if value is None else f"{value:.2f}{'*' if rank == 1 else ' '}"


def _concerns(rows: Sequence[RankedFit]) -> str | None:
    raised = [f"{', '.join(row['concerns'])} (fit {row['fit']})" for row in rows if row["concerns"]]
    return f"Concerns: {'; '.join(raised)}." if raised else None


def _tested_pair(row: RankedFit) -> str:
    if row["lr_against"] in (None, row["model"]):
        return f"{row['components'] - 1} against {row['components']}"
    return f"against {row['lr_against']}"


def _favoured(rows: Sequence[RankedFit]) -> Part:
    favoured: dict[int, list[str]] = {}
    for title, scores in zip(CRITERIA, zip(*map(_scores, rows), strict=True), strict=True):
        ranks = [rank for _, rank in scores]
        if 1 in ranks:
            favoured.setdefault(ranks.index(1), []).append(title)
    clauses = [
        f"{words.listed(names)} {'favour' if len(names) > 1 else 'favours'} {words.model(rows[place])} "
        f"(fit {rows[place]['fit']}, {rows[place]['verdict']})"
        for place, names in sorted(favoured.items())
    ]
    if not clauses:
        return sentence("No fit has a chosen root. ", step("show", fit="FIT"), " says why.")
    return f"* {'; '.join(clauses)}."


def _fixed(rows: Sequence[RankedFit]) -> str | None:
    held = [
        f"{words.fixed(row['fix']) or 'nothing'} in fit {row['fit']}"
        for row in sorted(rows, key=lambda row: row["fit"])
    ]
    return f"Fixed: {'; '.join(held)}." if any(row["fix"] for row in rows) else None


def _ranked(rows: Sequence[RankedFit]) -> Document:
    body = [
        (
            fit_link(row["fit"]),
            words.model(row),
            row["free_params"],
            None if row["loglik"] is None else f"{row['loglik']:.3f}",
            *(_score(*each) for each in _scores(row)),
            standing(words.standing(row)),
        )
        for row in rows
    ]
    tested = sorted((row for row in rows if row["lr_p_value"] is not None), key=lambda row: row["fit"])
    ratios = [(row["model"], _tested_pair(row), words.p_value(row["lr_p_value"])) for row in tested]
    tests = document(
        Table([prose("bootstrap test"), short("components"), "p"], ratios),
        "A small p favours the larger model.",
        "A test compares each model's highest regular maximum or edge, as the selection found it. No later "
        "decision or retraction changes it.",
    )
    unranked = "A fit whose edge is higher than its maxima has no rank. Where that edge is a model, it is listed too."
    return document(
        Table(
            ["fit", prose("model"), "free", "loglik", *(f"{name} " for name in CRITERIA), short("verdict")],
            body,
        ),
        GAP,
        _favoured(rows),
        _fixed(rows),
        _concerns(rows),
        unranked if any("edge" in row["concerns"] for row in rows) else None,
        GAP,
        tests if ratios else None,
    )


def ranking(
    rows: Sequence[RankedFit], pooled: Sequence[str], left_out: Sequence[FitRow], tests_asked: bool
) -> Document:
    """Return the document of `select` and `ranking`.

    `pooled` is what the reader said that the fits lump together, and `left_out` are the batch's retracted fits.
    """
    retracted = words.numbered("fit", sorted(fit["fit"] for fit in left_out))
    unranked = f"The ranking leaves out what is retracted: {retracted}."
    untested = (
        "Resamples were asked for, but no model was tested. A test needs the same model with a component fewer, or "
        "without its limited share, and a root or an edge in both."
    )
    parts: list[Part] = []
    for group, own in groupby(rows, lambda row: row["group"]):
        parts += [GAP, Heading(f"Group {group}", 2) if group else None, _ranked(list(own))]
    lacks_tests = tests_asked and all(row["lr_p_value"] is None for row in rows)
    return document(
        unranked if left_out else None, parts, untested if lacks_tests else None, cautions.of_pooling(pooled)
    )


def _estimates(fit: GroupFit) -> str | None:
    if not (root := next((root for root in fit["roots"] if root["chosen"]), None)):
        return None
    return fits.estimates(fit, root)


def _as_read(groups: Sequence[GroupFit]) -> str:
    """Say how the file was read, as far as that holds for every group."""
    first, *others = (each["data"]["note"].split("; ") for each in groups)
    return f"Read {'; '.join(part for part in first if all(part in own for own in others))}."


def _group_fits(groups: Sequence[GroupFit]) -> Table:
    first = groups[0]
    rows = [
        [
            fit["group"],
            fit_link(fit["fit"]),
            fit["data"]["units"],
            failures(fit["data"]),
            _estimates(fit),
            standing(words.standing(fit)),
        ]
        for fit in groups
    ]
    observed = figures.of(first["model"]).observed
    return Table(
        [
            prose(str(first["data"]["group_by"])),
            "fit",
            "units",
            observed,
            prose("estimates"),
            short("verdict"),
        ],
        rows,
    )


def _group_bounds(groups: Sequence[GroupFit]) -> Document:
    """Show each figure with its groups together. A remark that holds for every group is made once."""
    pairs = [(fit["group"], row) for fit in groups for row in fit["predictions"]]
    names = list(dict.fromkeys(predictions.target(row) for _, row in pairs))
    pairs.sort(key=lambda pair: names.index(predictions.target(pair[1])))
    rows = [[predictions.target(row), group, *predictions.figures_of(row)] for group, row in pairs]
    bounded = [fit for fit in groups if fit["predictions"]]
    whose: dict[str, list[str]] = {}
    for fit in bounded:
        for remark in dict.fromkeys(predictions.remarks(fit["predictions"])):
            whose.setdefault(remark, []).append(str(fit["group"]))
    remarks = [
        each if len(own) == len(bounded) else f"For {words.listed(own)}: {each}"
        for each, own in whose.items()
    ]
    table = Table([short(), prose(str(groups[0]["data"]["group_by"])), "estimate", "lower", "upper"], rows)
    return document(table, map(quoting, remarks)) if rows else []


def _whether_groups_differ(test: GroupTest) -> str:
    if test["p_value"] is None:
        return test["note"] or ""
    finding = (
        "The groups differ"
        if test["p_value"] < 0.05
        else "These data show no clear difference between the groups"
    )
    chi = f"{words.p_value(test['asymptotic_p_value'])} by the chi-squared law"
    p = (
        f"{words.p_value(test['p_value'])} from {test['resamples']:,} resamples ({chi})"
        if test["resamples"]
        else chi
    )
    more = words.counted(test["df"] or 0, "more parameter")
    return f"{finding}: the likelihood ratio is {test['statistic']:.4g} with {more}, and p is {p}."


def group_findings(groups: Sequence[GroupFit]) -> Document:
    """Show the fits of groups with their bounds, and say whether the groups differ."""
    pooled = next((fit for fit in groups if fit["data"]["pooled"]), groups[0])
    doubts = [
        f"{fit['group']} (fit {fit['fit']}): {fit['advice'] if fit['state'] == 'done' else fits.unfinished(fit)}"
        for fit in groups
        if fit["verdict"] != "clear"
    ]
    return document(
        _as_read(groups),
        cautions.of_pooling([f"In {pooled['group']}: {each}" for each in pooled["data"]["pooled"]]),
        GAP,
        _group_fits(groups),
        GAP,
        _group_bounds(groups),
        GAP,
        map(quoting, doubts),
        Paragraph([finding], strong=True)
        if (finding := _whether_groups_differ(groups[0]["group_test"]))
        else None,
    )


def side_by_side(groups: Sequence[GroupFit]) -> Document:
    """Return the document of `fit --group-by`."""
    first = groups[0]
    return document(
        Heading(f"Batch {first['batch']}: {words.model(first)}, for each {first['data']['group_by']}"),
        group_findings(groups),
        sentence("For one probability plot of them all: ", step("plot", batch=first["batch"])),
    )

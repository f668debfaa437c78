"""The fits of groups side by side, for the terminal and the pages."""

from collections.abc import Sequence
from itertools import zip_longest

from rich.console import RenderableType

from tracker.documents import predictions, words
from tracker.documents.fits import by_component, unfinished
from tracker.store.records import GroupFit, GroupTest, failures
from tracker.views.terminal import Parts, Rows, line, page, table


def title(fits: Sequence[GroupFit]) -> str:
    first = fits[0]
    return f"Batch {first['batch']}: {words.model(first)}, for each {first['data']['group_by']}"


def _estimates(fit: GroupFit) -> str | None:
    if not (root := next((root for root in fit["roots"] if root["chosen"]), None)):
        return None
    lines = map(words.assigned, by_component(root["params"], fit["parameters"]))
    return "\n".join(
        f"{cause}: {each}" if cause else each for each, cause in zip_longest(lines, fit["causes"])
    )


def _as_read(fits: Sequence[GroupFit]) -> str:
    """What holds for every group."""
    first, *others = (each["data"]["note"].split("; ") for each in fits)
    return f"Read {'; '.join(part for part in first if all(part in own for own in others))}."


def fit_rows(fits: Sequence[GroupFit]) -> Rows:
    seen = "values" if words.of_maxima(fits[0]["model"]) else "failed"
    return [f"~{fits[0]['data']['group_by']}", "fit", "units", seen, "~estimates", "<verdict"], [
        [
            fit["group"],
            fit["fit"],
            fit["data"]["units"],
            failures(fit["data"]),
            _estimates(fit),
            fit["verdict"] or fit["state"],
        ]
        for fit in fits
    ]


def bound_rows(fits: Sequence[GroupFit]) -> Rows:
    """Each figure's groups stand together."""
    pairs = [(fit["group"], row) for fit in fits for row in fit["predictions"]]
    names = list(dict.fromkeys(predictions.target(row) for _, row in pairs))
    pairs.sort(key=lambda pair: names.index(predictions.target(pair[1])))
    body: list[list[object]] = [
        [predictions.target(row), group, *predictions.figures_of(row)] for group, row in pairs
    ]
    return ["<", f"~{fits[0]['data']['group_by']}", "estimate", "lower", "upper"], body


def bound_remarks(fits: Sequence[GroupFit]) -> list[str]:
    """What holds for every group is said once."""
    remarks = {fit["group"]: predictions.remarks(fit["predictions"]) for fit in fits if fit["predictions"]}
    said = dict.fromkeys(remark for own in remarks.values() for remark in own)
    whose = {remark: [str(group) for group, own in remarks.items() if remark in own] for remark in said}
    return [
        each if len(groups) == len(remarks) else f"For {words.listed(groups)}: {each}"
        for each, groups in whose.items()
    ]


def conclusion(test: GroupTest) -> str:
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


def doubts(fits: Sequence[GroupFit]) -> list[str]:
    return [
        f"{fit['group']} (fit {fit['fit']}): {fit['advice'] if fit['state'] == 'done' else unfinished(fit)}"
        for fit in fits
        if fit["verdict"] != "clear"
    ]


def pooled(fits: Sequence[GroupFit]) -> list[str]:
    """Of the first group that is pooled over anything."""
    first = next((fit for fit in fits if fit["data"]["pooled"]), fits[0])
    return [f"In {first['group']}: {each}" for each in first["data"]["pooled"]]


def side_by_side(fits: Sequence[GroupFit]) -> RenderableType:
    headings, body = bound_rows(fits)
    bounds: Parts = [table(headings, body), *bound_remarks(fits), ""] if body else []
    return page(
        line(title(fits), "bold"),
        _as_read(fits),
        *(line(each, "yellow") for each in pooled(fits)),
        "",
        table(*fit_rows(fits)),
        "",
        *bounds,
        *doubts(fits),
        line(conclusion(fits[0]["group_test"]), "bold"),
        f"For one probability plot of them all: tracker plot --batch {fits[0]['batch']}",
    )

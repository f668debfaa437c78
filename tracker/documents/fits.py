"""A fit and its roots, for the terminal."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from tracker.documents import words
from tracker.models.formula import shows_components
from tracker.models.placeholders import at_options
from tracker.roots.rules import FIRST_RULES
from tracker.store.fits import contenders
from tracker.store.records import Fit, ParameterRecord, RootRecord
from tracker.views import annotations, edges, lives
from tracker.views.terminal import STYLES, Parts, line, page, table, verbatim

SHOWN_RIVALS = 5
SHOWN_OTHERS = 3
_COLOURS = {"clear": "green", "ambiguous": "yellow", "unreliable": "red", "no-maximum": "red"}


def _lines(parameters: Sequence[ParameterRecord]) -> list[list[ParameterRecord]]:
    """The parameters in a line for each component. Those that belong to them all stand on the first."""
    components = sorted({tuple(each["component"]) for each in parameters} - {()}) or [()]
    return [
        [each for each in parameters if (tuple(each["component"]) or components[0]) == component]
        for component in components
    ]


def _labels(parameters: Sequence[ParameterRecord]) -> dict[str, str]:
    """Each parameter's label, by name: its stem if its line says the rest, and else its whole name."""
    in_turn = [[number] for number in range(1, len(_lines(parameters)) + 1)]
    owners = defaultdict(list)
    for each in parameters:
        owners[each["stem"]].append(each["component"])
    return {
        each["name"]: each["stem"] if sorted(owners[each["stem"]]) == in_turn else each["name"]
        for each in parameters
    }


def by_component(
    params: Mapping[str, float], parameters: Sequence[ParameterRecord]
) -> list[dict[str, float]]:
    """A root's estimates by label, in a line for each component."""
    labels = _labels(parameters)
    return [
        {labels[each["name"]]: params[each["name"]] for each in members} for members in _lines(parameters)
    ]


def roots_table(fit: Fit, roots: Sequence[RootRecord], last: Sequence[Literal["p", "hits"]]) -> Table:
    """A row for each root, with a line for each component. `last` names the final columns."""
    parameters, (names, by_root) = fit["parameters"], lives.of(fit)
    labels = list(dict.fromkeys(_labels(parameters).values()))
    names = names if any(value is not None for root in roots for value in by_root[root["root"]]) else []
    spread = len(labels) + len(names) <= 5  # more would not fit 80 columns

    def estimates(params: Mapping[str, float]) -> list[str]:
        if not spread:
            named = (
                {each["name"]: params[each["name"]] for each in members} for members in _lines(parameters)
            )
            return ["\n".join(map(words.assigned, named))]
        lines = by_component(params, parameters)
        return [
            "\n".join(words.figure(each[label]) if label in each else "" for each in lines).rstrip()
            for label in labels
        ]

    def cells(root: RootRecord) -> list[object]:
        return [
            root["root"],
            words.role(root),
            words.loglik(root["loglik"]),
            *estimates(root["params"]),
            *map(words.figure, by_root[root["root"]][: len(names)]),
            *(words.p_value(root["p_value"]) if column == "p" else root["hits"] for column in last),
        ]

    headings = [
        "root",
        "<",
        "loglik",
        *(map(verbatim, labels) if spread else ["~parameters"]),
        *names,
        *last,
    ]
    return table(headings, map(cells, roots), [STYLES.get(words.role(root), "") for root in roots])


def leading(fit: Fit) -> list[RootRecord]:
    """The chosen root and its rivals, then the highest of the other roots that are not spikes."""
    first = contenders(fit)
    others = [root for root in fit["roots"] if root not in first and not root["spurious"]]
    return first[: 1 + SHOWN_RIVALS] + others[:SHOWN_OTHERS]


def not_shown(fit: Fit, shown: Sequence[RootRecord]) -> str | None:
    """The roots that are not shown, in a sentence."""
    rest = [root for root in fit["roots"] if root not in shown]
    spikes = [root for root in rest if root["spurious"]]
    others = [root for root in rest if not root["spurious"]]
    parts = []
    if spikes:
        which = "the highest is " if len(spikes) > 1 else ""
        highest = f"{which}root {spikes[0]['root']}, at {words.loglik(spikes[0]['loglik'])}"
        parts.append(f"{words.counted(len(spikes), 'spurious maximum')} ({highest})")
    if others:
        parts.append(words.counted(len(others), "lower root"))
    return f"Not shown: {words.listed(parts)}." if parts else None


def title(fit: Fit) -> str:
    model = fit["model"]
    if fit["components"] > 1 and not shows_components(model):
        model = f"{fit['components']} {model} components"
    if regress := fit.get("regress"):
        model += " by " + words.listed([f"{column} ({relation})" for column, relation in regress.items()])
    if fit["options"]["fix"]:
        model += f" with {words.fixed(fit['options']['fix'])}"
    return f"Fit {fit['fit']}: {model} on {fit['name']}"


def heading(fit: Fit) -> Text:
    warning = annotations.retraction(fit)
    return Text.assemble(line(title(fit), "bold"), line(f"\n{warning}" if warning else "", "bold red"))


def unfinished(fit: Fit) -> str:
    if fit["state"] == "removed":
        return "This fit was removed for good. Only its tombstone is left."
    return f"This fit failed: {fit['error']}" if fit["state"] == "failed" else "This fit has not finished."


def concerns(fit: Fit) -> str | None:
    return f"Concerns: {', '.join(fit['concerns'])}." if fit["concerns"] else None


def verdict_caveat(fit: Fit) -> str | None:
    """Why the verdict may not be what the same data would get now."""
    if fit["reflagged"]:
        return (
            "This verdict is by the earlier thresholds. The roots are shown by those of the latest decision."
        )
    if fit["rules_version"] == FIRST_RULES and fit["components"] > 1:
        return f"This verdict is by older rules, which knew no edges. `tracker replay {fit['fit']}` gives today's."
    return None


def verdict(fit: Fit) -> Text:
    assert fit["verdict"] is not None and fit["advice"] is not None, "the fit is done"
    word = line(f"Verdict: {fit['verdict']}. ", f"bold {_COLOURS[fit['verdict']]}")
    return Text.assemble(word, line(" ".join(filter(None, [fit["advice"], verdict_caveat(fit)]))))


def causes(fit: Fit) -> str | None:
    named = [f"{number} is {cause!r}" for number, cause in enumerate(fit["causes"], start=1)]
    return f"Each component is a cause: {', '.join(named)}." if named else None


def _remarks(fit: Fit, shown: Sequence[RootRecord]) -> list[str | None]:
    remarks = [causes(fit)] if shown else []
    remarks += [f"Root {root['root']}: {root['note']}." for root in shown if root["note"]]
    for root in shown:
        if root["chosen"]:
            errors = {name: error for name, error in root["stderr"].items() if error is not None}
            remarks.append(f"Standard errors at root {root['root']}: {words.assigned(errors, 3)}.")
    if any(root["p_value"] is not None for root in shown):
        remarks.append("p is from the Cram\u00e9r-von Mises test; a small p means a poor fit.")
    if regress := fit.get("regress") if fit["chosen"] else None:
        options = at_options(regress)
        remarks.append(f"For life in use: tracker predict {fit['fit']} {options}")
    if fit["overridden"]:
        remarks.append(f"The first choice of root was overridden; `tracker audit {fit['fit']}` says why.")
    note = fit["test_note"] or ""
    if fit["can_bootstrap"]:
        tested = any(root["chosen"] and root["p_value"] is not None for root in shown)
        note = "" if tested else f"{note} `tracker gof {fit['fit']}` uses the bootstrap."
    return [*remarks, note]


def as_read(fit: Fit) -> str:
    return f"Read {words.census(fit['data'], fit['model'])}, {fit['data']['note']}."


def overview(fit: Fit) -> RenderableType:
    read = page(as_read(fit), *(line(sentence, "yellow") for sentence in fit["data"]["pooled"]))
    if fit["state"] != "done" or fit["search"] is None:
        return page(heading(fit), None if fit["state"] == "removed" else read, unfinished(fit))
    attempts = words.counted(fit["search"]["attempts"], "attempt")
    search = f"{attempts} found {words.kinds(fit['roots'])} (seed {fit['seed']})."
    shown = leading(fit)
    tested = any(root["p_value"] is not None for root in shown)
    body: Parts = [
        roots_table(fit, shown, ["p"] if tested else []) if shown else None,
        not_shown(fit, shown),
    ]
    middle = ["", *body, "" if any(body) else None]
    if beyond := edges.bearing(fit):
        middle += [edges.edges_table(fit, beyond), ""]
    remarks = [remark for remark in _remarks(fit, shown) if remark]
    return page(
        heading(fit), read, search, *middle, *remarks, "" if remarks else None, concerns(fit), verdict(fit)
    )


def roots(fit: Fit, found: Sequence[RootRecord]) -> RenderableType:
    listed = roots_table(fit, found, ["hits"]) if found else line("This fit has no roots.")
    return page(annotations.retraction(fit), listed)

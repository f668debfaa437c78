"""A fit and its roots, for the terminal."""

import re
from collections.abc import Sequence

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from tracker.store.queries.fits import contenders
from tracker.views import words
from tracker.views.terminal import STYLES, Parts, line, page, table
from tracker.views.words import Record

SHOWN_RIVALS = 5
SHOWN_OTHERS = 3
_COLOURS = {"clear": "green", "ambiguous": "yellow", "unreliable": "red", "no-maximum": "red"}


def by_component(params: dict[str, float], components: int) -> list[dict[str, float]]:
    """A line for each component. Parameters that all share stand on the first."""
    lines: list[dict[str, float]] = [{} for _ in range(components)]
    for name, value in params.items():
        match = re.fullmatch(r"(\D+)([1-9]\d*)", name)
        if match and components > 1 and int(match[2]) <= components:
            lines[int(match[2]) - 1][match[1]] = value
        else:
            lines[0][name] = value
    return lines


def roots_table(roots: Sequence[Record], components: int, last: Sequence[str]) -> Table:
    """`last` names the final columns: "p", "hits" or neither."""
    names = list(by_component(roots[0]["params"], components)[0])
    lives = ["b1", "b10"] if any(root["b10"] is not None for root in roots) else []
    spread = len(names) + len(lives) <= 5  # more would not fit 80 columns

    def cells(root: Record) -> list[object]:
        lines = by_component(root["params"], components)
        columns = ["\n".join(words.figure(each[name]) for each in lines if name in each) for name in names]
        return [
            root["root"],
            words.role(root),
            words.loglik(root["loglik"]),
            *(columns if spread else [words.assigned(root["params"])]),
            *(words.figure(root[life]) for life in lives),
            *(words.p_value(root["p_value"]) if column == "p" else root[column] for column in last),
        ]

    headings = ["root", "<", "loglik", *(names if spread else ["~parameters"]), *map(str.upper, lives), *last]
    return table(headings, map(cells, roots), [STYLES.get(words.role(root), "") for root in roots])


def leading(fit: Record) -> list[Record]:
    """The chosen root and its rivals, then the highest of the other roots that are not spikes."""
    first = contenders(fit)
    others = [root for root in fit["roots"] if root not in first and not root["spurious"]]
    return first[: 1 + SHOWN_RIVALS] + others[:SHOWN_OTHERS]


def folded(fit: Record, shown: Sequence[Record]) -> str | None:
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


def title(fit: Record) -> str:
    model = fit["model"] if fit["components"] == 1 else f"{fit['components']} {fit['model']} components"
    if fit["options"]["fix"]:
        model += " with " + ", ".join(f"{name}={value:g}" for name, value in fit["options"]["fix"].items())
    return f"Fit {fit['fit']}: {model} on {fit['name']}"


def heading(fit: Record) -> Text:
    return line(title(fit), "bold")


def unfinished(fit: Record) -> str:
    return f"This fit failed: {fit['error']}" if fit["state"] == "failed" else "This fit has not finished."


def verdict(fit: Record) -> Text:
    word = line(f"Verdict: {fit['verdict']}. ", f"bold {_COLOURS[fit['verdict']]}")
    return Text.assemble(word, line(fit["advice"]))


def _remarks(fit: Record, shown: Sequence[Record]) -> list[str | None]:
    remarks = [f"Root {root['root']}: {root['note']}." for root in shown if root["note"]]
    for root in shown:
        if root["chosen"]:
            errors = {name: error for name, error in root["stderr"].items() if error is not None}
            remarks.append(f"Standard errors at root {root['root']}: {words.assigned(errors, 3)}.")
    if any(root["p_value"] is not None for root in shown):
        remarks.append("p is from the Cram\u00e9r-von Mises test; a small p means a poor fit.")
    if fit["overridden"]:
        remarks.append(f"The first choice of root was overridden; `tracker audit {fit['fit']}` says why.")
    note = fit["test_note"] or ""
    if note.startswith("No p-value: the asymptotic") or "theory fails" in note:
        tested = any(root["chosen"] and root["p_value"] is not None for root in shown)
        note = "" if tested else f"{note} `tracker gof {fit['fit']}` uses the bootstrap."
    return [*remarks, note]


def face(fit: Record) -> RenderableType:
    read = f"Read {words.census(fit['data'])}, {fit['data']['note']}."
    if fit["state"] != "done":
        return page(heading(fit), read, unfinished(fit))
    attempts = words.counted(fit["search"]["attempts"], "attempt")
    search = f"{attempts} found {words.kinds(fit['roots'])} (seed {fit['seed']})."
    shown = leading(fit)
    tested = any(root["p_value"] is not None for root in shown)
    body: Parts = [
        roots_table(shown, fit["components"], ["p"] * tested) if shown else None,
        folded(fit, shown),
    ]
    middle = ["", *body, "" if any(body) else None]
    remarks = [remark for remark in _remarks(fit, shown) if remark]
    return page(heading(fit), read, search, *middle, *remarks, "" if remarks else None, verdict(fit))


def roots(found: Sequence[Record]) -> RenderableType:
    if not found:
        return line("This fit has no roots.")
    components = max([1, *(int(name[6:]) for name in found[0]["params"] if re.fullmatch(r"weight\d+", name))])
    return roots_table(found, components, ["hits"])

"""The document of two batches on the same data, side by side."""

import json
from collections.abc import Iterator, Mapping

from tracker.documents import words
from tracker.documents.tree import (
    GAP,
    Document,
    Heading,
    Table,
    document,
    prose,
    short,
)
from tracker.models.vocabulary import EDGE_MEANINGS
from tracker.store.records import BatchComparison, Conclusion, DifferingPair, RateDifference, Setting

SHOWN = 20
_RESPECTS = {
    "state": "whether the fit failed",
    "verdict": "the verdict",
    "concerns": "the concerns",
    "chosen": "the chosen root",
    "loglik": "the log-likelihood at the same root",
    "maxima": "the regular maxima found",
    "spurious": "which maxima are spurious",
}
_MEASURES = {"converged": "any root", "reached_maximum": "a maximum", "reached_chosen": "the chosen"}


def _summary(found: BatchComparison) -> list[str]:
    pairs, differing = words.counted(found["pairs"], "pair"), len(found["differences"])
    respects = [f"{count:,} in {_RESPECTS[name]}" for name, count in found["counts"].items() if count]
    solvers = list(dict.fromkeys(row["solver"] for row in found["solvers"] if row["differs"]))
    said = [
        f"{differing:,} of {pairs} of fits {'differs' if differing == 1 else 'differ'}: {words.listed(respects)}."
        if differing
        else f"In {pairs} of fits, the verdicts, the choices and the regular maxima agree."
    ]
    if solvers:
        said.append(f"The rates of {words.listed(solvers)} differ by more than chance explains.")
    elif any(row["difference"] is not None for row in found["solvers"]):
        said.append("No solver's rates differ by more than chance explains.")
    if not found["software"]:
        said.append("The software is the same.")
    return said


def _value(value: object) -> str:
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return ", ".join(value) or words.NONE
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_value(each)}" for key, each in value.items()) or words.NONE
    if value is None:
        return words.NONE
    return value if isinstance(value, str) else json.dumps(value)


def _setting(setting: Setting) -> list[object]:
    a, b = setting["a"], setting["b"]
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        a, b = (
            {key: own[key] for key in own if own[key] != other.get(key)} for own, other in ((a, b), (b, a))
        )
    return [setting["name"], _value(a), _value(b), f"{setting['pairs']:,}"]


def _choice(side: Conclusion) -> str:
    if root := side["chosen"]:
        life = "" if root["b10"] is None else f", B10 {words.figure(root['b10'])}"
        return f"chose root {root['root']} ({root['loglik']:.3f}{life})"
    return f"an edge wins: {EDGE_MEANINGS[side['edge']]}" if side["edge"] else "chose no root"


def _said(pair: DifferingPair, side: Conclusion) -> Iterator[str]:
    differs = set(pair["differs"])
    if "state" in differs:
        yield side["state"]
    if differs & {"verdict", "concerns"}:
        yield f"{side['verdict']}" + (f" ({', '.join(side['concerns'])})" if side["concerns"] else "")
    if differs & {"chosen", "loglik"}:
        yield _choice(side)
    for roots, what in ((side["only"], "alone found"), (side["only_regular"], "alone takes as regular")):
        if roots:
            yield f"{what} {words.numbered('root', [each['root'] for each in roots])}"


def _pair(pair: DifferingPair) -> list[object]:
    sides = (pair["a"], pair["b"])
    fits = ", ".join(str(side["fit"]) for side in sides)
    return [
        fits,
        f"{words.model(pair)} on {pair['name']}",
        *("; ".join(_said(pair, s)) or None for s in sides),
    ]


def _rate(row: RateDifference) -> list[object]:
    rates = [None if rate is None else f"{rate:.1%}" for rate in (row["rate_a"], row["rate_b"])]
    change, low, high = row["difference"], row["lower"], row["upper"]
    if change is None or low is None or high is None:
        return [row["solver"], _MEASURES[row["measure"]], *rates, None, None, ""]
    interval = f"{100 * low:+.1f} to {100 * high:+.1f}"
    return [
        row["solver"],
        _MEASURES[row["measure"]],
        *rates,
        f"{100 * change:+.1f}",
        interval,
        "differs" if row["differs"] else "",
    ]


def _tables(found: BatchComparison) -> list[Table]:
    """Show what differs in the settings, the fits and the solvers' rates, and which fits have no partner."""
    sides = [f"batch {number}" for number in found["batches"]]
    order = list(_RESPECTS)  # pairs whose answers differ come before those whose searches do
    leading = sorted(found["differences"], key=lambda pair: order.index(pair["differs"][0]))[:SHOWN]
    rates = [_rate(row) for row in found["solvers"] if row["attempts_a"] or row["attempts_b"]]
    unpaired = [
        [fit["fit"], fit["batch"], f"{words.model(fit)} on {fit['name']}", fit["why"]]
        for fit in found["unpaired"][:SHOWN]
    ]
    return [
        Table(
            [short("setting"), *map(prose, sides), "pairs"],
            list(map(_setting, found["software"] + found["options"])),
        ),
        Table([short("fits"), prose("of"), *map(prose, sides)], list(map(_pair, leading))),
        Table([prose("solver"), short("reached"), *sides, "change", "interval", short()], rates),
        Table(["unpaired fit", "batch", prose("of"), prose("why")], unpaired),
    ]


def _remarks(found: BatchComparison) -> Iterator[str]:
    for what, count in (
        ("pairs that differ", len(found["differences"])),
        ("unpaired fits", len(found["unpaired"])),
    ):
        if count > SHOWN:
            yield f"Shown: {SHOWN} of {count:,} {what}. JSON has all."
    if found["solvers"]:
        yield "Changes are in points. The intervals hold all together with 95% confidence."
    if spikes := found["spurious_found_once"]:
        counted = words.counted(spikes, "spurious maximum")
        yield f"Not counted as differences: {counted} that only one fit of a pair found."
    if overridden := found["overridden"]:
        counted = words.counted(overridden, "pair")
        yield f"Choices are those that the rules first made, whatever was decided later in {counted}."
    if found["retracted"]:
        yield f"Left out: {words.counted(found['retracted'], 'retracted fit')}."


def comparison(found: BatchComparison) -> Document:
    """Return the document of `compare --batch A --batch B`."""
    return document(
        Heading(f"Batches {found['batches'][0]} and {found['batches'][1]}"),
        _summary(found),
        GAP,
        ([table, GAP] for table in _tables(found) if table.rows),
        _remarks(found),
    )

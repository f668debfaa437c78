"""Two batches on the same data side by side, for the terminal and the pages."""

import json
from collections.abc import Iterator, Mapping

from rich.console import RenderableType

from tracker.documents import words
from tracker.documents.formats import CsvRow
from tracker.models.vocabulary import EDGE_MEANINGS
from tracker.store.records import BatchComparison, Conclusion, DifferingPair, RateDifference, Setting
from tracker.views.terminal import Parts, Rows, line, page, table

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


def title(found: BatchComparison) -> str:
    return f"Batches {found['batches'][0]} and {found['batches'][1]}"


def _sides(found: BatchComparison, mark: str = "") -> list[str]:
    return [f"{mark}batch {number}" for number in found["batches"]]


def summary(found: BatchComparison) -> list[str]:
    pairs, differing = words.counted(found["pairs"], "pair"), len(found["differences"])
    respects = [f"{count:,} in {_RESPECTS[name]}" for name, count in found["counts"].items() if count]
    solvers = list(dict.fromkeys(row["solver"] for row in found["solvers"] if row["differs"]))
    said = [
        f"{differing:,} of {pairs} of fits differ{'s' * (differing == 1)}: {words.listed(respects)}."
        if differing
        else f"In {pairs} of fits, the verdicts, the choices and the regular maxima agree."
    ]
    if solvers:
        said.append(f"The rates of {words.listed(solvers)} differ by more than chance explains.")
    elif any(row["difference"] is not None for row in found["solvers"]):
        said.append("No solver's rates differ by more than chance explains.")
    return said + ["The software is the same."] * (not found["software"])


def _value(value: object) -> str:
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return ", ".join(value) or words.NONE
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_value(each)}" for key, each in value.items()) or words.NONE
    return words.NONE if value is None else value if isinstance(value, str) else json.dumps(value)


def _setting(setting: Setting) -> list[object]:
    a, b = setting["a"], setting["b"]
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        a, b = (
            {key: own[key] for key in own if own[key] != other.get(key)} for own, other in ((a, b), (b, a))
        )
    return [setting["name"], _value(a), _value(b), f"{setting['pairs']:,}"]


def setting_rows(found: BatchComparison) -> Rows:
    """What differs in the software and the options."""
    return ["<setting", *_sides(found, "~"), "pairs"], list(
        map(_setting, found["software"] + found["options"])
    )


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
            yield f"{what} root{'s' * (len(roots) > 1)} {words.listed([str(each['root']) for each in roots])}"


def _pair(pair: DifferingPair) -> list[object]:
    sides = (pair["a"], pair["b"])
    fits = ", ".join(str(side["fit"]) for side in sides)
    return [
        fits,
        f"{words.model(pair)} on {pair['name']}",
        *("; ".join(_said(pair, s)) or None for s in sides),
    ]


def difference_rows(found: BatchComparison) -> Rows:
    """The first few, with those whose answers differ before those whose searches do."""
    order = list(_RESPECTS)
    leading = sorted(found["differences"], key=lambda pair: order.index(pair["differs"][0]))[:SHOWN]
    return ["<fits", "~of", *_sides(found, "~")], list(map(_pair, leading))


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
        "differs" * row["differs"],
    ]


def rate_rows(found: BatchComparison) -> Rows:
    body = [_rate(row) for row in found["solvers"] if row["attempts_a"] or row["attempts_b"]]
    return ["~solver", "<reached", *_sides(found), "change", "interval", "<"], body


def unpaired_rows(found: BatchComparison) -> Rows:
    return ["unpaired fit", "batch", "~of", "~why"], [
        [fit["fit"], fit["batch"], f"{words.model(fit)} on {fit['name']}", fit["why"]]
        for fit in found["unpaired"][:SHOWN]
    ]


def tables(found: BatchComparison) -> list[Rows]:
    """Those that have rows."""
    made = (rows(found) for rows in (setting_rows, difference_rows, rate_rows, unpaired_rows))
    return [each for each in made if each[1]]


def remarks(found: BatchComparison) -> list[str]:
    cut = {"pairs that differ": len(found["differences"]), "unpaired fits": len(found["unpaired"])}
    said = {
        "Changes are in points. The intervals hold all together with 95% confidence.": found["solvers"],
        f"Not counted as differences: {words.counted(found['spurious_found_once'], 'spurious maximum')} that only "
        "one fit of a pair found.": found["spurious_found_once"],
        f"Choices are those that the rules first made, whatever was decided later in "
        f"{words.counted(found['overridden'], 'pair')}.": found["overridden"],
        f"Left out: {words.counted(found['retracted'], 'retracted fit')}.": found["retracted"],
    }
    return [
        *(
            f"Shown: {SHOWN} of {count:,} {what}. JSON has all."
            for what, count in cut.items()
            if count > SHOWN
        ),
        *(sentence for sentence, applies in said.items() if applies),
    ]


def comparison(found: BatchComparison) -> RenderableType:
    body: Parts = [part for rows in tables(found) for part in (table(*rows), "")]
    return page(line(title(found), "bold"), *summary(found), "", *body, *remarks(found))


def per_pair(found: BatchComparison) -> list[CsvRow]:
    """A row for each pair that differs."""
    return list(found["differences"])

"""The documents of a simulation study: its results fit by fit, and its measures as tables for a paper."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from tracker.documents import words
from tracker.documents.tree import GAP, Caution, Column, Document, Heading, Table, document, sentence, short
from tracker.store.records import MEASURES, NORMAL, OF_AN_ESTIMAND, MeasureRow, ResultRow

if TYPE_CHECKING:  # it brings NumPy
    from tracker.store.study_results import Study

ABREAST = 3  # measures in one table, which then fits across a page
TITLES = {
    "empirical-se": "empirical SE",
    "model-se": "model SE",
    "rmse": "RMSE",
    "median-error": "median error",
}
_MEANINGS = {
    "best-root": "best-root: the arm chose the highest regular root that any arm with its model chose.",
    "rejected": "rejected: at the 5% level, which a bootstrap needs 19 resamples to reach.",
    "success": "success: the random and given starts from which the solver reached its own fit's chosen root.",
}


def is_share(measure: str) -> bool:
    """Whether a measure is shown as a percentage."""
    return measure == "coverage" or measure not in OF_AN_ESTIMAND


def with_error(value: float | None, mcse: float | None, percent: bool = False) -> str:
    """Write a figure with its Monte Carlo standard error in brackets, as in 0.213 (0.014) or 0.21 (0.04).

    The error has two digits if it begins with 1 or 2, and else one. The figure ends at the same place.
    """
    if value is None:
        return words.NONE
    if percent:
        value, mcse = 100 * value, mcse and 100 * mcse
    if not mcse:
        return f"{value:.3g}" + (" (0)" if mcse == 0 else "")
    first = math.floor(math.log10(mcse))
    last = first - 1 if mcse < 2.95 * 10.0**first else first
    if (abs(value) + mcse >= 1e7 and last > 0) or last < -6:  # both are then given in one power of ten
        power = math.floor(math.log10(float(f"{max(abs(value), mcse):.1e}")))
        last = min(last - power, -1)
        return (
            f"{_to_place(value / 10.0**power, last)}e{power} ({_to_place(mcse / 10.0**power, last)}e{power})"
        )
    return f"{_to_place(value, last)} ({_to_place(mcse, last)})"


def _to_place(value: float, place: int) -> str:
    return f"{round(value, -place) + 0.0:.{max(0, -place)}f}"  # adding zero takes the sign off -0.0


def level(value: object) -> str:
    """Write the level of a factor, or the name of an arm."""
    if value is None:
        return words.NONE
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _key_columns(keys: Sequence[str]) -> list[Column | str]:
    return [short(key) if key in ("arm", "dataset") else key for key in keys]


def cautions(study: "Study") -> list[Caution]:
    """Return the cautions on the fits that a study's figures leave out, or take otherwise than they now stand."""
    texts = [
        (study.pending, "The study is unfinished, with {} pending."),
        (study.retracted.missing, "Left out as retracted: {}."),
        (study.retracted.replaced, "Retracted, but replaced in these figures by another batch's run: {}."),
        (study.not_simulated, "Left out as not of simulated data: {}."),
        (
            study.overridden,
            "The choice of root was later overridden in {}. These figures are of the rule's choices.",
        ),
    ]
    return [
        Caution("doubt", sentence(text.format(words.counted(count, "fit")))) for count, text in texts if count
    ]


def results(keys: Sequence[str], rows: Sequence[ResultRow]) -> Document:
    """Return the document of `results`. `keys` are the factors and the arm."""
    figures = ("truth", "estimate", "stderr", "lower", "upper")
    body = [
        [
            row["fit"],
            *(level(row[key]) for key in keys),
            row["verdict"] or "failed",
            row["estimand"],
            *(words.figure(row[name]) for name in figures),
        ]
        for row in rows
    ]
    headings = ["fit", *_key_columns(keys), short("verdict"), short("estimand"), *figures]
    return document(Table(headings, body, whole=True) if rows else "No fit of this study has finished.")


def _title(row: MeasureRow) -> str:
    of = row["test"] or row["solver"]
    title = TITLES.get(row["measure"], str(row["measure"])) + (f" ({of})" if of else "")
    return f"{title} %" if is_share(row["measure"]) else title


Line = dict[str, MeasureRow]  # the measures of one group, by their titles


def _counts(line: Line, titles: Sequence[str], key: str) -> str | None:
    """One count for the measures in a line if they all have it, and else the count of each."""
    counts = [f"{line[title][key]:,}" if title in line else words.NONE for title in titles]
    known = set(counts) - {words.NONE}
    return "/".join(counts) if len(known) > 1 else next(iter(known), None)


def _tables(
    keys: Sequence[str],
    rows: Sequence[MeasureRow],
    title_of: Callable[[MeasureRow], str],
    abreast: int = ABREAST,
) -> Iterator[Document]:
    """Set so many measures side by side in each table, with a line for each group."""
    lines: dict[tuple[Any, ...], Line] = defaultdict(dict)
    for row in rows:
        lines[tuple(row[key] for key in keys)][title_of(row)] = row
    every = list(dict.fromkeys(map(title_of, sorted(rows, key=lambda row: MEASURES.index(row["measure"])))))
    for first in range(0, len(every), abreast):
        titles, body = every[first : first + abreast], []
        for levels, line in lines.items():
            if not line.keys().isdisjoint(titles):
                found = (line.get(title) for title in titles)
                cells = [
                    row and with_error(row["value"], row["mcse"], is_share(row["measure"])) for row in found
                ]
                counts = [_counts(line, titles, key) for key in ("fits", "left_out")]
                body.append([*map(level, levels), *cells, *counts])
        yield [Table([*_key_columns(keys), *titles, "fits", "left out"], body, whole=True), GAP]


def _heading(text: str, rows: Sequence[MeasureRow]) -> Heading:
    against = rows[0]["against"]
    return Heading(f"{text}: differences from the arm '{against}'" if against else text, 3)


def _of_estimand(keys: Sequence[str], rows: Sequence[MeasureRow]) -> Document:
    truths = {row["truth"] for row in rows}
    truth = (
        f", whose true value is {words.figure(truths.pop())}"
        if len(truths) == 1 and None not in truths
        else ""
    )
    return document(_heading(f"Estimates of {rows[0]['estimand']}{truth}", rows), _tables(keys, rows, _title))


def _of_shares(keys: Sequence[str], rows: Sequence[MeasureRow], is_chosen: bool) -> Document:
    """Unless the measures were chosen, a verdict that no fit had is left out. Arms of one solver share a column."""
    seen = {row["measure"] for row in rows if row["value"] or is_chosen} | {"no-estimate"}
    verdicts = [row for row in rows if row["measure"] in seen - _MEANINGS.keys()]
    others = [row for row in rows if row["measure"] in _MEANINGS]
    of_solvers = [tuple(row[key] for key in keys) for row in rows if row["solver"]]
    has_one_each = "arm" in keys and len(set(of_solvers)) == len(of_solvers)
    if rows[0]["against"] and len({row["solver"] for row in rows if row["solver"]}) == 1:
        has_one_each = False  # the arms may have other solvers, which they do not share

    def title_of(row: MeasureRow) -> str:
        return _title({**row, "solver": None} if has_one_each else row)

    return document(
        [_heading("Verdicts", rows), _tables(keys, verdicts, _title, ABREAST + 1)] if verdicts else None,
        [_heading("Roots, tests and solvers", rows), _tables(keys, others, title_of)] if others else None,
    )


def _on_intervals(keys: Sequence[str], rows: Sequence[MeasureRow]) -> list[str]:
    """Say which intervals the coverages are of. If they are of several kinds, say where each kind applies."""
    places: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        if row["bounded_by"]:
            places[row["bounded_by"]].append(row["estimand"] + (f" in {row['arm']}" if "arm" in keys else ""))
    said = []
    for name, own in places.items():
        where = f" for {words.listed(list(dict.fromkeys(own)))}" if len(places) > 1 else ""
        if name != NORMAL:
            quoted = " against ".join(f"'{each}'" for each in name.split(" against "))
            said.append(f"Coverage is of the intervals {quoted}{where}.")
    if said:
        said.append("A fit that lacks the bounds that its arm planned counts as a miss.")
    if NORMAL in places:
        said.append(
            f"{'Elsewhere coverage is' if said else 'Coverage is'} of the estimate within 1.96 standard errors."
        )
    return said


def _legend(keys: Sequence[str], rows: Sequence[MeasureRow], study: "Study") -> str:
    parts = []
    if against := rows[0]["against"]:
        parts.append(f"Each figure is an arm's less that of '{against}', on the datasets where both have it.")
    parts += [
        "Monte Carlo standard errors are in brackets.",
        "Left out: fits that lack what a measure needs, such as a finite estimate. Counts that differ between the "
        "measures are given in turn, as in 50/48.",
        *_on_intervals(keys, rows),
    ]
    estimands = {row["estimand"] for row in rows if row["estimand"]}
    if study.is_matched and estimands:
        parts.append(
            "Each fit's components are matched to the nearest true ones. A fixed value goes with its component."
        )
    if any(truth is None and name in estimands for cell in study.cells for name, truth in cell.truth.items()):
        parts.append(
            "An estimand that has no finite true value in an arm's model has only standard errors there."
        )
    parts += [
        meaning for measure, meaning in _MEANINGS.items() if any(row["measure"] == measure for row in rows)
    ]
    return " ".join(parts)


def measures(keys: Sequence[str], study: "Study", is_chosen: bool, rows: Sequence[MeasureRow]) -> Document:
    """Return the document of `measures`, whose groups have these `keys`.

    `is_chosen` says whether the user named the measures.
    """
    if not rows:
        return document(
            "No finished fit of this study has such a measure. A bias or a coverage needs a finite true value."
        )
    by_estimand: dict[str | None, list[MeasureRow]] = defaultdict(list)
    for row in rows:
        by_estimand[row["estimand"]].append(row)
    shares = by_estimand.pop(None, [])
    return document(
        ([_of_estimand(keys, own), GAP] for own in by_estimand.values()),
        [_of_shares(keys, shares, is_chosen), GAP] if shares else None,
        _legend(keys, rows, study),
    )

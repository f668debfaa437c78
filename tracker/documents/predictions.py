"""The documents of what is inferred from a fit: predictions with their bounds, forecasts, and tests of fit."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations, groupby
from typing import Literal

from tracker.documents import words
from tracker.documents.fits import emphasis_of, title
from tracker.documents.tree import (
    GAP,
    Column,
    Document,
    Heading,
    Table,
    document,
    prose,
    quoting,
    short,
)
from tracker.fitting import figures
from tracker.inference.closed_form import monte_carlo_interval
from tracker.store.records import (
    AccelerationRecord,
    Answering,
    Fit,
    Forecast,
    Prediction,
    RatioTest,
    TestRecord,
)

Side = Literal["lower", "upper"]
Figure = Literal["estimate", Side]  # the numbers of a prediction
SIDES: tuple[Side, ...] = ("lower", "upper")
MOST_DIGITS = 15

METHODS = {
    "calibrated": "calibrated likelihood-ratio",
    "wald": "Wald",
    "profile": "profile-likelihood",
    "bootstrap": "bootstrap",
    "weibayes": "Weibayes",
}
# For each reason that a figure is missing: what stands in its place, and what that means.
_MISSING = {
    "never": (
        "never",
        "Never: no more than that share of the units can fail at all. If a lower bound is shown, the data also "
        "allow a larger share, and a life that short.",
    ),
    "endless": ("infinite", "Infinite: the tail is too heavy, or never ends, so there is no mean."),
    "undetermined": ("unknown", "Unknown: the data give no estimate of it."),
    "none": ("none", "None: there is no bound on that side, since the data allow any value there."),
    "not-found": ("not found", "Not found: a bound may exist, but this method did not find it."),
}
_STATISTICS = {
    "cvm": "Cram\u00e9r-von Mises W\u00b2",
    "ad": "Anderson-Darling A\u00b2",
    "watson": "Watson U\u00b2",
    "ks": "Kolmogorov-Smirnov D",
    "kuiper": "Kuiper V",
    "dplus": "D+",
    "dminus": "D-",
    "lr": "likelihood ratio",
}


def _figure(row: Prediction) -> str:
    known, given = figures.of(row["model"]), row["given"]
    if row["time"] is not None:
        name = (
            f"{row['cause']} by {row['time']:g}" if row.get("incidence") else known.reliability(row["time"])
        )
        return name if given is None else f"{name} given {given:g}"
    if row["return_period"] is not None:
        return (
            f"{row['return_period']:.6g}-year level"
            if "events_per_year" in row
            else known.return_level(row["return_period"])
        )
    name = known.mean if row["quantile"] is None else known.quantile(row["quantile"])
    return name if given is None else f"{name} left at {given:g}"


def target(row: Prediction) -> str:
    """Name what a row predicts, as in "B10, seal alone"."""
    if row["parameter"] is not None:
        return row["parameter"]
    if row["cause"] and not row.get("incidence"):
        return f"{_figure(row)}, {row['cause']} alone"
    return f"{_figure(row)}, without {row['without']}" if row["without"] else _figure(row)


def _why(row: Prediction, key: str) -> str:
    return "endless" if row["mean"] and row["missing"][key] == "never" else row["missing"][key]


def _sides(row: Prediction | Forecast) -> list[Side]:
    """Return the bounds that were asked for."""
    return [side for side in SIDES if row["side"] in (side, "both")]


def _digits(values: Iterable[float | None]) -> int:
    """Enough significant digits for the gap between the closest two to show two of its own."""
    known = {value for value in values if value}
    gaps = (abs(a - b) / max(abs(a), abs(b)) for a, b in combinations(known, 2))
    return min(MOST_DIGITS, max(4, 2 - math.floor(math.log10(min(gaps, default=1.0)))))


def _value(row: Prediction, key: Figure, digits: int) -> str:
    """An estimate or a bound as text. A reliability near 1 gets the digits that show its distance from 1."""
    value = row[key]
    if value is None or key in row["missing"]:
        return _MISSING[_why(row, key)][0]
    if row["time"] is None or not 0.99 < value < 1:
        return words.figure(value, digits)
    return f"{value:.{min(12, 2 - math.floor(math.log10(1 - value)))}f}"


def role(row: Answering) -> str:
    """Say in a word what the root or the edge that answers is to its fit."""
    return "" if row["kind"] == "no-failures" else words.role(row)


def figures_of(row: Prediction) -> list[str]:
    """Write a row's estimate, and the bounds that were asked for."""
    keys: list[Figure] = ["estimate", *_sides(row)]
    return [_value(row, key, _digits(row[each] for each in keys)) for key in keys]


def _terms(rows: Sequence[Prediction]) -> list[str]:
    """Say what unit the figures are in, and what their names mean."""
    first, known, said = rows[0], figures.of(rows[0]["model"]), []
    if first.get("incidence"):
        return [
            "Each figure is the chance of failing by that cause and by that age, while all the causes act."
        ]
    if first["quantity"] and first["parameter"] is None and first["quantity"].lower() != "time":
        said.append(f"{'Ages' if known.has_lives else 'Values'} are in the unit of {first['quantity']}.")
    if (rate := first.get("events_per_year")) and any(row["return_period"] for row in rows):
        said.append(
            f"An N-year level is exceeded once in N years on average. The rate of {rate:g} a year is taken as exact."
        )
    elif any(row["return_period"] for row in rows):
        said.append(known.about_return_levels)
    if causes := {row["cause"] for row in rows if row["cause"]}:
        alone = "A cause alone is the unit with every other cause removed, if causes act independently."
        said.append(f"{alone} So each is also the unit without the other." if len(causes) == 2 else alone)
    return said


def _confidence(row: Prediction | Forecast) -> str:
    return f"{100 * row['level']:g}% {'two' if row['side'] == 'both' else 'one'}-sided"


def _drawn(row: Prediction | Forecast) -> str:
    """Return a sentence to add to another, if any resamples were drawn."""
    return f" {row['resamples']:,} resamples, seed {row['seed']}." if row["resamples"] else ""


def _method_note(row: Prediction) -> str:
    at = "at the" if list(row["at"]) == ["covariate"] else "at"
    where = f" {at} {words.condition(row['at'])}" if row["at"] else ""
    return f"{_confidence(row)} {METHODS[row['method']]} bounds{where}.{_drawn(row)}"


def _parted(rows: Sequence[Prediction]) -> list[str]:
    """Return the targets for which another root's estimate lies outside the chosen root's bounds."""
    found = []
    for name, group in groupby(rows, target):
        chosen, *others = group
        low = -math.inf if chosen["lower"] is None else chosen["lower"]
        high = math.inf if chosen["upper"] is None else chosen["upper"]
        estimates = [math.inf if other["estimate"] is None else other["estimate"] for other in others]
        if any(not low <= estimate <= high for estimate in estimates):
            found.append(name)
    return found


def _conditional(rows: Sequence[Prediction] | Sequence[Forecast]) -> str | None:
    first, own = rows[0], [row for row in rows if row["conditional"] and row["root"]]
    if not own:
        return None
    roots = list(dict.fromkeys(str(row["root"]) for row in own))
    how = "" if own[0]["method"] == first["method"] else f", by {METHODS[own[0]['method']]},"
    text = f"The bounds at {words.numbered('root', roots, len(roots))}{how} hold only if that root is right."
    if first["conditional"] or first["method"] == "wald":
        return text
    return f"{text} Those at root {first['root']} allow for every root, as far as the data support it."


def remarks(rows: Sequence[Prediction]) -> list[str]:
    """Return all that is to be said under a table of predictions."""
    parted, outside = _parted(rows), list(dict.fromkeys(target(row) for row in rows if row["outside"]))
    lost = {
        row["root"]: row["no_maximum"] for row in rows if row["no_maximum"] and row["method"] == "bootstrap"
    }
    reasons = {_why(row, key) for row in rows for key in row["missing"]}
    reasons |= {why for each in rows[0]["acceleration"] for why in each["missing"].values()}
    found = [
        *_terms(rows),
        _method_note(rows[0]),
        *rows[0].get("extrapolation", ()),
        *dict.fromkeys(note for row in rows for note in row["notes"]),
        _conditional(rows),
        *(
            f"{words.counted(count, 'resample')} whose likelihood has no bound went unused"
            f"{f' at root {root}' if root else ''}, so the bounds may be too narrow."
            for root, count in lost.items()
        ),
        *(
            f"Root {root} is spurious, so its estimates are not to be trusted."
            for root in dict.fromkeys(row["root"] for row in rows if row["spurious"])
        ),
        *(meaning for why, (_, meaning) in _MISSING.items() if why in reasons),
        f"The estimate of {words.listed(outside)} lies outside its bounds: the data do not support it."
        if outside
        else None,
        f"The choice matters: a rival's {words.listed(parted)} lies outside the chosen root's bounds."
        if parted
        else None,
    ]
    return [remark for remark in found if remark]


def _bound(each: AccelerationRecord, side: Side) -> str:
    return words.figure(each[side]) if side not in each["missing"] else _MISSING[each["missing"][side]][0]


def _acceleration(row: Prediction) -> Document:
    """Show the acceleration factors at a root, which are the same for every B-life."""
    sides = _sides(row)
    rows = [
        [words.condition(each["at"]), words.figure(each["factor"]), *(_bound(each, side) for side in sides)]
        for each in row["acceleration"]
    ]
    return document(
        Table([prose("tested at"), "acceleration factor", *sides], rows),
        f"Life at {words.condition(row['at'])} is so many times that at each tested condition above.",
    )


def predictions(rows: Sequence[Prediction]) -> Document:
    """Return the document of `predict`."""
    first = rows[0]
    body = [[target(row), row["root"], role(row), *figures_of(row)] for row in rows]
    return document(
        Table([short(), "root", short(), "estimate", *_sides(first)], body, emphasis_of(rows)),
        map(quoting, remarks(rows)),
        GAP,
        _acceleration(first) if first["acceleration"] else None,
    )


def _counts(row: Forecast, expected: float | None, lower: int | None, upper: int | None) -> list[str]:
    ends = {"lower": lower, "upper": upper}
    counts = ["not found" if ends[side] is None else str(ends[side]) for side in _sides(row)]
    return ["unknown" if expected is None else words.figure(expected), *counts]


def _forecast_remarks(rows: Sequence[Forecast]) -> Document:
    first, last = rows[0], [row for row in rows if row["end"] == rows[-1]["end"]]
    low, high = last[0]["total_lower"] or 0, last[0]["total_upper"]
    of_rivals = [row["total_expected"] for row in last[1:] if row["total_expected"] is not None]
    parted = any(total < low or (high is not None and total > high) for total in of_rivals)
    units = f"the {words.counted(last[0]['running'], 'unit')} that the data leave running"
    if shipped := last[0]["shipped"]:
        units += f", and {shipped:,} that are yet to be shipped"
    return document(
        f"Failures among {units}. Each is taken to stay in service, and none is replaced.",
        f"{_confidence(first)} prediction intervals, which allow for the estimates' error by "
        f"{METHODS[first['method']]} bounds.{_drawn(first)}",
        map(quoting, dict.fromkeys(note for row in rows for note in row["notes"])),
        _conditional(rows),
        "The choice matters: a rival's forecast lies outside the chosen root's interval." if parted else None,
    )


def forecasts(rows: Sequence[Forecast]) -> Document:
    """Return the document of `forecast`. With several periods, each row also has the total so far."""
    first, has_totals = rows[0], any(row["start"] for row in rows)
    headings: list[str | Column] = [
        prose(f"{first['quantity'] or 'time'} ahead"),
        "root",
        short(),
        "expected",
        *_sides(first),
    ]
    if has_totals:
        headings += ["in all", *_sides(first)]
    body = []
    for row in rows:
        counts = _counts(row, row["expected"], row["lower"], row["upper"])
        if has_totals:
            counts += _counts(row, row["total_expected"], row["total_lower"], row["total_upper"])
        body.append([f"{row['start']:g} to {row['end']:g}", row["root"], role(row), *counts])
    return document(Table(headings, body, emphasis_of(rows)), _forecast_remarks(rows))


def _test_method(test: TestRecord) -> str:
    if test["method"] == "chi-square":
        return f"chi-square, with {words.counted(int(str(test['settings']['df'])), 'degree')} of freedom"
    if test["method"] != "bootstrap":
        return f"asymptotic, {test['information']} information" if test["method"] else words.NONE
    return f"bootstrap, {test['resamples']:,} resamples ({test['no_maximum']:,} without a root), seed {test['seed']}"


def _p_interval(test: TestRecord) -> str:
    """Say where the p of endless resamples would lie, rounded outward."""
    if test["p_value"] is None or test["resamples"] is None:
        return ""
    lower, upper = monte_carlo_interval(test["p_value"], test["resamples"] - (test["no_maximum"] or 0))
    return f"{math.floor(lower * 1000) / 1000:.3f} to {math.ceil(upper * 1000) / 1000:.3f}"


def tests(rows: Sequence[TestRecord]) -> Document:
    """Return the document of `gof`."""
    first = rows[0]
    headings: list[str | Column] = [short("statistic"), "value", "p"]
    body = [
        [_STATISTICS[row["statistic"]], words.figure(row["value"]), words.p_value(row["p_value"])]
        for row in rows
    ]
    if first["method"] == "bootstrap":
        headings.append("95% Monte Carlo interval")
        body = [[*cells, _p_interval(row)] for cells, row in zip(body, rows, strict=True)]
    some_lack_p = first["method"] and any(row["p_value"] is None for row in rows)
    return document(
        Heading(f"Tests of fit at root {first['root']}"),
        Table(headings, body),
        f"A small p means a poor fit. Method: {_test_method(first)}." if first["method"] else None,
        "--method bootstrap gives the other p-values." if some_lack_p else None,
        quoting(first["note"]) if first["note"] else None,
    )


def ratio_test(small: Fit, large: Fit, test: RatioTest) -> Document:
    """Return the document of `lrt`."""
    method = "the chi-squared law"
    if test["resamples"]:
        method = f"the bootstrap, with {test['resamples']:,} resamples and seed {test['seed']}"
    return document(
        Heading(f"Likelihood-ratio test of fit {small['fit']} against fit {large['fit']}"),
        f"{title(small)}.",
        f"{title(large)}.",
        Table(
            ["statistic", "df", "p"],
            [[words.figure(round(test["statistic"], 6)), test["df"], words.p_value(test["p_value"])]],
        ),
        f"A small p means that the larger model is needed. It is from {method}.",
        quoting(test["note"]) if test["note"] else None,
    )


def stored_tests(rows: Sequence[TestRecord]) -> Document:
    """Show all the tests that a fit has, which may be at several roots and by several methods."""

    def cells(test: TestRecord) -> list[object]:
        p = words.p_value(test["p_value"])
        with_interval = f"{p} ({_p_interval(test)})" if test["resamples"] else p
        return [
            test["root"],
            _STATISTICS[test["statistic"]],
            words.figure(test["value"]),
            with_interval,
            _test_method(test),
        ]

    return document(
        Table(["root", short("statistic"), "value", "p", prose("method")], list(map(cells, rows))),
        "A small p means a poor fit.",
        "For a likelihood ratio, that is the fit of the smaller model."
        if any(row["statistic"] == "lr" for row in rows)
        else None,
        "Brackets hold its 95% Monte Carlo interval." if any(row["resamples"] for row in rows) else None,
        map(quoting, dict.fromkeys(row["note"] for row in rows if row["note"])),
    )

"""Predictions and their bounds, for the terminal."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations, groupby
from typing import Literal

from rich.console import RenderableType

from tracker.documents import words
from tracker.fitting import figures
from tracker.store.records import AccelerationRecord, Answering, Forecast, Prediction
from tracker.views.terminal import STYLES, Parts, Rows, page, table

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
        "Never: fewer than that share of the units can fail at all. If a lower bound is shown, the data also "
        "allow a larger share, and a life that short.",
    ),
    "endless": ("infinite", "Infinite: the tail is too heavy, or never ends, so there is no mean."),
    "undetermined": ("unknown", "Unknown: the data give no estimate of it."),
    "none": ("none", "None: there is no bound on that side, since the data allow any value there."),
    "not-found": ("not found", "Not found: a bound may exist, but this method did not find it."),
}


def _figure(row: Prediction) -> str:
    model, given = row["model"], row["given"]
    if row["time"] is not None:
        return figures.reliability(model, row["time"]) + (f" given {given:g}" if given is not None else "")
    if row["return_period"] is not None:
        return figures.return_level(model, row["return_period"])
    name = figures.mean(model) if row["quantile"] is None else figures.quantile(model, row["quantile"])
    return name + (f" left at {given:g}" if given is not None else "")


def target(row: Prediction) -> str:
    if row["parameter"] is not None:
        return row["parameter"]
    scope = (
        f", {row['cause']} alone" if row["cause"] else f", without {row['without']}" if row["without"] else ""
    )
    return _figure(row) + scope


def _why(row: Prediction, key: str) -> str:
    return "endless" if row["mean"] and row["missing"][key] == "never" else row["missing"][key]


def sides_of(row: Prediction | Forecast) -> list[Side]:
    """The bounds that were asked for."""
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
    return "" if row["kind"] == "no-failures" else words.role(row)


def figures_of(row: Prediction) -> list[str]:
    """The estimate, and the bounds that were asked for."""
    keys: list[Figure] = ["estimate", *sides_of(row)]
    return [_value(row, key, _digits(row[each] for each in keys)) for key in keys]


def prediction_rows(rows: Sequence[Prediction]) -> Rows:
    body: list[list[object]] = [[target(row), row["root"], role(row), *figures_of(row)] for row in rows]
    return ["<", "root", "<", "estimate", *sides_of(rows[0])], body


def _terms(rows: Sequence[Prediction]) -> list[str]:
    """What the figures are in, and what their names mean."""
    first, said = rows[0], []
    if first["quantity"] and first["parameter"] is None and first["quantity"].lower() != "time":
        said.append(
            f"{'Values' if words.of_maxima(first['model']) else 'Ages'} are in the unit of {first['quantity']}."
        )
    if any(row["return_period"] for row in rows):
        said.append(figures.of_return_levels(first["model"]))
    if causes := list(dict.fromkeys(row["cause"] for row in rows if row["cause"])):
        two = " So each is also the unit without the other." * (len(causes) == 2)
        said.append(
            f"A cause alone is the unit with every other cause removed, if causes act independently.{two}"
        )
    return said


def confidence(row: Prediction | Forecast) -> str:
    return f"{100 * row['level']:g}% {'two' if row['side'] == 'both' else 'one'}-sided"


def drawn(row: Prediction | Forecast) -> str:
    """A sentence to add to another, if any resamples were drawn."""
    return f" {row['resamples']:,} resamples, seed {row['seed']}." if row["resamples"] else ""


def bounds_note(row: Prediction) -> str:
    where = (
        f" at {'the ' * (list(row['at']) == ['covariate'])}{words.condition(row['at'])}" if row["at"] else ""
    )
    return f"{confidence(row)} {METHODS[row['method']]} bounds{where}.{drawn(row)}"


def _parted(rows: Sequence[Prediction]) -> list[str]:
    """Targets for which another root's estimate lies outside the chosen root's bounds."""
    found = []
    for name, group in groupby(rows, target):
        chosen, *others = group
        low = -math.inf if chosen["lower"] is None else chosen["lower"]
        high = math.inf if chosen["upper"] is None else chosen["upper"]
        estimates = [math.inf if other["estimate"] is None else other["estimate"] for other in others]
        found += [name] * any(not low <= estimate <= high for estimate in estimates)
    return found


def conditional(rows: Sequence[Prediction] | Sequence[Forecast]) -> str | None:
    first, own = rows[0], [row for row in rows if row["conditional"] and row["root"]]
    if not own:
        return None
    roots = list(dict.fromkeys(str(row["root"]) for row in own))
    how = f", by {METHODS[own[0]['method']]}," * (own[0]["method"] != first["method"])
    text = f"The bounds at root{'s' * (len(roots) > 1)} {words.listed(roots)}{how} hold only if that root is right."
    if first["conditional"] or first["method"] == "wald":
        return text
    return f"{text} Those at root {first['root']} allow for every root, as far as the data support it."


def remarks(rows: Sequence[Prediction]) -> list[str]:
    """All that is to be said under the table."""
    parted, outside = _parted(rows), list(dict.fromkeys(target(row) for row in rows if row["outside"]))
    lost = {
        row["root"]: row["no_maximum"] for row in rows if row["no_maximum"] and row["method"] == "bootstrap"
    }
    reasons = {_why(row, key) for row in rows for key in row["missing"]}
    reasons |= {why for each in rows[0]["acceleration"] for why in each["missing"].values()}
    found = [
        *_terms(rows),
        bounds_note(rows[0]),
        *dict.fromkeys(note for row in rows for note in row["notes"]),
        conditional(rows),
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


def acceleration_note(row: Prediction) -> str:
    return f"Life at {words.condition(row['at'])} is so many times that at each tested condition above."


def _bound(each: AccelerationRecord, side: Side) -> str:
    return words.figure(each[side]) if side not in each["missing"] else _MISSING[each["missing"][side]][0]


def acceleration_rows(row: Prediction) -> Rows:
    """The factors at a root, which are the same for every B-life."""
    sides = sides_of(row)
    return ["~tested at", "acceleration factor", *sides], [
        [words.condition(each["at"]), words.figure(each["factor"]), *(_bound(each, side) for side in sides)]
        for each in row["acceleration"]
    ]


def predictions(rows: Sequence[Prediction]) -> RenderableType:
    first = rows[0]
    factors: Parts = ["", table(*acceleration_rows(first)), acceleration_note(first)]
    return page(
        table(*prediction_rows(rows), [STYLES.get(words.role(row), "") for row in rows]),
        *remarks(rows),
        *(factors if first["acceleration"] else []),
    )

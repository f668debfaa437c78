"""Numbers and phrases, worded the same way in every view."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from tracker.fitting import figures
from tracker.fitting.prose import listed as listed
from tracker.methods import links
from tracker.store.records import (
    Answering,
    Census,
    FitRow,
    Pruning,
    RootRole,
    Signed,
    brief_name,
    ties_in_words,
)
from tracker.waiting import duration as duration

NONE = "-"
model, ties = brief_name, ties_in_words
_PLURALS = {"maximum": "maxima", "minimum": "minima", "degenerate": "ridges", "batch": "batches"}
# Control codes and direction overrides, with which a name could redraw the screen.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def harmless(text: str) -> str:
    """Return a text with its control codes spelled out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def figure(value: float | None, digits: int = 4) -> str:
    """Write a number to so many significant digits, written out in full from 0.0001 to ten million."""
    if value is None:
        return NONE
    if 10 ** (digits - 1) - 0.5 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:#.{digits}g}") if value else "0"


def digits_of(root: Mapping[str, Any], least: int = 4) -> int:
    """The significant digits for a root's figures: enough to reach the first digit of each standard error."""
    errors = root.get("stderr") or {}
    needed = [
        math.floor(math.log10(abs(value))) - math.floor(math.log10(errors[name])) + 1
        for name, value in root["params"].items()
        if value and errors.get(name)
    ]
    return min(max([least, *needed]), 15)


def loglik(value: float | None) -> str:
    """Write a log-likelihood with the decimals that tell roots apart."""
    if value is None:
        return NONE
    return f"{value:.5f}" if abs(value) < 1e4 else f"{value:.2f}" if abs(value) < 1e9 else figure(value)


def p_value(value: float | None) -> str:
    """Write a p-value to three decimals."""
    return NONE if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def test_method(method: str, information: str | None) -> str:
    """Name the method of a test of fit, with its kind of information unless that is the usual one."""
    return f"{method} (expected information)" if information == "expected" else method


def size(count: int | None) -> str:
    """Write a number of bytes in a unit that suits it."""
    if count is None:
        return NONE
    power = min((len(str(count)) - 1) // 3, 4)
    return f"{count / 1000**power:.{1 if power else 0}f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def moment(stamp: str, zone: bool = False) -> str:
    """Write a stored time as the local day and minute, and with `zone` its time zone."""
    return (
        datetime.fromisoformat(stamp).astimezone().strftime("%Y-%m-%d %H:%M %Z" if zone else "%Y-%m-%d %H:%M")
    )


def day(stamp: str) -> str:
    """Write a stored time as the local day."""
    return moment(stamp).partition(" ")[0]


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "3 spurious maxima"."""
    if count == 1:
        return f"1 {'ridge' if noun == 'degenerate' else noun}"
    head, _, last = noun.rpartition(" ")
    return f"{count:,} {head} {_PLURALS.get(last, last + 's')}".replace("  ", " ")


def numbered(noun: str, numbers: Sequence[object], most: int = 12) -> str:
    """Name things by their numbers, as in "fits 3 and 5". Any beyond the `most` are only counted."""
    named = [str(each) for each in numbers[:most]]
    if len(numbers) > most:
        named.append(f"{len(numbers) - most:,} more")
    return f"{noun if len(numbers) == 1 else noun + 's'} {listed(named)}"


def root_or(root: int | None, otherwise: str) -> str:
    """Name a root by its number, or say that there is none."""
    return f"root {root}" if root else otherwise


def tally(counts: Mapping[str, int]) -> str:
    """Write counts by name, as in "3 done, 1 failed"."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def assigned(values: Mapping[str, float | None], digits: int = 4) -> str:
    """Write estimates as NAME=VALUE."""
    return ", ".join(f"{name}={figure(value, digits)}" for name, value in values.items())


def fixed(values: Mapping[str, float]) -> str:
    """Write values that the user gave, without the zeros that show an estimate's precision."""
    return ", ".join(f"{name}={value:g}" for name, value in values.items())


def standing(fit: FitRow) -> str:
    """Say in a word how far a fit may be relied on: that it is retracted, or its verdict, or else its state."""
    return "retracted" if fit["retracted"] else fit["verdict"] or fit["state"]


def condition(at: Mapping[str, float | str]) -> str:
    """Write a condition of use, as in "celsius 40"."""
    return ", ".join(
        f"{name} {value if isinstance(value, str) else f'{value:g}'}" for name, value in at.items()
    )


def census(data: Census, model: str = "weibull") -> str:
    """Say what a dataset holds, as in "12 failures of 2 causes, 40 right-censored; 30 left-truncated"."""
    censored = {
        "right": data["right_censored"],
        "left": data["left_censored"],
        "interval": data["interval_censored"],
    }
    truncated = {"left": data["left_truncated"], "right": data["right_truncated"]}
    units = [f"{count:,} {side}-censored" for side, count in censored.items() if count]
    causes = counted(len(data["causes"]), "cause") if data["causes"] else ""
    if data["exact"]:
        exact = counted(data["exact"], figures.of(model).value)
        units.insert(0, f"{exact} of {causes}" if causes else exact)
    names = data["covariates"]
    clauses = [
        ", ".join(units),
        "" if data["exact"] else causes,
        ", ".join(f"{count:,} {side}-truncated" for side, count in truncated.items() if count),
        f"{'covariates' if len(names) > 1 else 'covariate'} {listed(names)}" if names else "",
    ]
    return "; ".join(filter(None, clauses)) or "nothing yet"


def kinds(roots: Sequence[RootRole]) -> str:
    """Count roots by their kinds, as in "2 maxima and 1 saddle"."""
    found = Counter(root["kind"] for root in roots)
    order = ("maximum", "saddle", "minimum", "degenerate")
    return listed([counted(found[kind], kind) for kind in order if found[kind]]) or "no root"


def role(root: RootRole | Answering) -> str:
    """Say in a word what a root is to its fit."""
    roles = {"chosen": root["chosen"], "rival": root["rival"], "spurious": root["spurious"]}
    return next((word for word, holds in roles.items() if holds), root["kind"])


def pruning(event: Pruning) -> str:
    """Say what a pruning removed, when, and who did it."""
    return f"{counted(event['traces'], 'trace')} ({size(event['bytes'])}), {moment(event['at'])} by {event['by']}"


def signed(event: Signed) -> str:
    """Say who did something, and when."""
    return f"by {event['by']} on {moment(event['at'], zone=True)}"


def solver(name: str) -> str:
    """Write a solver's name for a table. A long one has each link of its chain, and their settings, on its own line."""
    return name if len(name) < 20 else "+\n".join(each.replace("(", "\n(", 1) for each in links(name))

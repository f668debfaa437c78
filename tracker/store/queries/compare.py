"""Roots side by side, within a fit or across fits."""

import re
from collections.abc import Iterable
from math import inf

from sqlalchemy import Connection

from tracker.errors import InputError
from tracker.store.lookup import require_in_fit
from tracker.store.queries import fits
from tracker.store.schema import roots
from tracker.store.values import Record

_OF_FIT = ("fit", "dataset", "model", "components")
_OF_ROOT = ("root", "kind", "spurious", "chosen", "rival", "loglik", "b1", "b10", "p_value", "params")


def _named(connection: Connection, reference: str) -> Iterable[Record]:
    match = re.fullmatch(r"(\d{1,18})(?::(\d{1,18}))?", reference.strip())
    if not match:
        raise InputError(f"{reference!r} is neither a fit, such as 3, nor a root of one, such as 3:2.")
    fit = fits.show(connection, int(match[1]))
    if match[2]:
        picked = [fit["roots"][require_in_fit(connection, roots, fit["fit"], int(match[2])).number - 1]]
    elif fit["chosen"] is None:
        raise InputError(f"Fit {fit['fit']} has no chosen root. Name one of its roots, as in {fit['fit']}:1.")
    else:
        picked = fits.contenders(fit)
    return ({**{key: fit[key] for key in _OF_FIT}, **{key: root[key] for key in _OF_ROOT}} for root in picked)


def compare(connection: Connection, references: Iterable[int | str]) -> list[Record]:
    """`gap` is the distance below the highest of these roots on the same dataset."""
    rows = {(r["fit"], r["root"]): r for reference in references for r in _named(connection, str(reference))}
    highest: dict[int, float] = {}
    for row in rows.values():
        highest[row["dataset"]] = max(row["loglik"], highest.get(row["dataset"], -inf))
    return [{**row, "gap": highest[row["dataset"]] - row["loglik"]} for row in rows.values()]

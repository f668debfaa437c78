"""Roots side by side, within a fit or across fits."""

import re
from collections.abc import Iterable
from math import inf

from sqlalchemy import Connection

from tracker.errors import InputError
from tracker.store.lookup import require_in_fit
from tracker.store.queries.fits import contenders, role_of, show
from tracker.store.records.fits import Fit
from tracker.store.records.roots import ComparedRoot, RootRecord
from tracker.store.schema import roots


def _named(connection: Connection, reference: str) -> list[tuple[Fit, RootRecord]]:
    match = re.fullmatch(r"(\d{1,18}|last|uuid:[\w-]+)(?::(\d{1,18}))?", reference.strip().lower())
    if not match:
        raise InputError(f"{reference!r} is neither a fit, such as 3, nor a root of one, such as 3:2.")
    fit = show(connection, match[1])
    if match[2]:
        picked = [fit["roots"][require_in_fit(connection, roots, fit["fit"], int(match[2])).number - 1]]
    elif fit["chosen"] is None:
        raise InputError(f"Fit {fit['fit']} has no chosen root. Name one of its roots, as in {fit['fit']}:1.")
    else:
        picked = contenders(fit)
    return [(fit, root) for root in picked]


def _likelihood(fit: Fit) -> tuple[int | None, bool]:
    """What fits must share for their log-likelihoods to be comparable: the data, and whether causes count."""
    return fit["dataset"], bool(fit["causes"])


def compare(connection: Connection, references: Iterable[int | str]) -> list[ComparedRoot]:
    """A row for each root named. `gap` is its distance below the highest of them on the same dataset."""
    named = {
        (fit["fit"], root["root"]): (fit, root)
        for reference in references
        for fit, root in _named(connection, str(reference))
    }
    highest: dict[tuple[int | None, bool], float] = {}
    for fit, root in named.values():
        highest[_likelihood(fit)] = max(root["loglik"], highest.get(_likelihood(fit), -inf))
    return [
        {
            "fit": fit["fit"],
            "dataset": fit["dataset"],
            "model": fit["model"],
            "components": fit["components"],
            **role_of(root),
            "loglik": root["loglik"],
            "b1": root["b1"],
            "b10": root["b10"],
            "p_value": root["p_value"],
            "params": root["params"],
            "gap": highest[_likelihood(fit)] - root["loglik"],
            "regress": fit.get("regress", {}),
            "causes": fit["causes"],
            "retracted": fit["retracted"]["reason"] if fit["retracted"] else None,
            "verdict": fit["verdict"],
        }
        for fit, root in named.values()
    ]

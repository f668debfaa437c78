"""What people add to a fit after it is made: tags, notes, retractions and decisions. Nothing is ever taken away.

Each function checks what it is given, and writes within the caller's transaction.
"""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, select

from tracker import limits
from tracker.batches.planning.settings import checked_thresholds
from tracker.errors import InputError
from tracker.methods import OwnCode, require_supplied
from tracker.roots import rules
from tracker.store import annotations, decisions, fits, schema, seals
from tracker.store.leases import hold_idle
from tracker.store.lookup import FitRef, require, require_in_fit
from tracker.store.records import Audit, Retracted, last_ruling
from tracker.store.values import storable

TEXT_CHARACTERS = 20_000


def _text(what: str, given: object, most: int = TEXT_CHARACTERS) -> str:
    text = "" if given is None else storable(str(given)).replace("\r\n", "\n").strip()
    if not text:
        raise InputError(f"{what} cannot be empty.")
    if len(text) > most:
        raise InputError(f"{what} may have {most:,} characters, and this one has {len(text):,}.")
    return text


def held_open(connection: Connection, fit: FitRef) -> int:
    """Return the number of a fit that can still be added to. Nobody else can until the transaction ends."""
    number: int = require(connection, schema.fits, fit).id
    seals.lock_fits(connection, number)
    if require(connection, schema.fits, number).state == "removed":
        raise InputError(f"Fit {number} was removed for good. `tracker audit {number}` has its tombstone.")
    return number


def tag(connection: Connection, fit: FitRef, text: str, remove: bool) -> int:
    """Add a tag to a fit or remove one, and return the fit's number."""
    number = held_open(connection, fit)
    has = fits.show(connection, number)["tags"]
    label = text if text in has else _text("A tag", text, limits.TAG_CHARACTERS)  # a batch's may be any text
    if remove and label not in has:
        others = f"Its tags are: {', '.join(has)}." if has else "It has none."
        raise InputError(f"Fit {number} has no tag {label!r}. {others}")
    if remove or label not in has:
        annotations.add(connection, number, annotations.UNTAG if remove else annotations.TAG, label)
    return number


def note(connection: Connection, fit: FitRef, text: str) -> int:
    """Add a note to a fit, and return the fit's number."""
    remark, number = _text("A note", text), held_open(connection, fit)
    annotations.add(connection, number, annotations.NOTE, remark)
    return number


def _retractable(connection: Connection, fit: FitRef) -> tuple[int, int, str]:
    found = fits.show(connection, fit)
    number, batch = found["fit"], found["batch"]
    if before := found["retracted"]:
        raise InputError(f"Fit {number} was retracted already, by {before['by']}: {before['reason']}")
    if found["state"] == "pending":
        raise InputError(
            f"Fit {number} is pending. Let it finish, or retract all of its batch with --batch {batch}."
        )
    return number, batch, found["name"]


def retract(connection: Connection, fit: FitRef | None, batch: int | None, reason: str) -> Retracted:
    """Retract a fit, or else every fit of a batch, and return what was retracted."""
    why = _text("The reason for a retraction", reason)
    if fit is not None:
        number, batch_id, name = _retractable(connection, fit)
        due = [number]
    else:
        whole = require(connection, schema.batches, batch or 0)
        batch_id, name = whole.id, whole.name
        # Whoever runs a cancelled batch is about to stop, and stores no fit that is closed.
        if not whole.cancelled_at:
            hold_idle(connection, batch_id, f"Stop it first, with `tracker cancel {batch_id}`.")
        of_batch = select(schema.fits.c.id).where(schema.fits.c.batch_id == batch_id)
        due = list(connection.scalars(of_batch.order_by(schema.fits.c.id)))
    count, not_run = annotations.retract(connection, due, why)
    return {
        "fit": None if fit is None else due[0],
        "batch": batch_id,
        "name": name,
        "fits": count,
        "before": len(due) - count,
        "not_run": not_run,
        "reason": why,
    }


def finished(connection: Connection, fit: FitRef) -> Audit:
    """Return a fit with its decisions, if it has roots to decide among."""
    record = fits.audit(connection, fit)
    if record["state"] != "done":
        raise InputError(f"Fit {record['fit']} is {record['state']}, so it has no roots.")
    return record


def apply_rule(
    connection: Connection,
    record: Audit,
    rule: str | None,
    thresholds: Mapping[str, Any],
    reason: str | None,
    own: OwnCode,
) -> None:
    """Let a rule choose again among a fit's roots. A rule or a threshold that is not given stays as it was."""
    before = last_ruling(record["decisions"])
    if not rule and before.rule not in rules.RULES:
        require_supplied({before.rule.partition("(")[0]: "--rule"}, own)
    found = rules.RULE.find(rule or before.rule, own)
    limits = checked_thresholds(thresholds, rules.Thresholds.of_ruling(before.thresholds))
    seen, method = fits.reflagged(record, rules.Thresholds(**limits)), None
    if found.is_own:
        from tracker.store.observations import load_observations  # it needs NumPy, and our own rules do not

        roots = [
            {key: value for key, value in root.items() if key != "why"} | {"chosen": False}
            for root in seen["roots"]
        ]
        picked, why = rules.choose_by_own(found, roots, load_observations(connection, record["dataset"] or 0))
        method = found.record()
        method["source"] = found.target.record["source"]
    else:
        picked, why = found()(fits.maxima(seen["roots"]), fits.edge_levels(seen["edges"]))
    why = f"{why}; {reason}" if reason else why
    decisions.add(connection, record["fit"], picked, str(found.name), limits, why, method)


def override(connection: Connection, record: Audit, root: int, reason: str) -> None:
    """Choose one of a fit's maxima, whatever the rule chose. To choose the rule's own root again ends an override."""
    named = record["roots"][require_in_fit(connection, schema.roots, record["fit"], root).number - 1]
    if named["kind"] != "maximum":
        raise InputError(f"Root {root} is {named['why']}. Only a maximum can be chosen.")
    ruled = next(each for each in reversed(record["decisions"]) if each["rule"])
    if named["root"] == ruled["root"] != record["chosen"]:
        why = f"back at the rule's choice; {reason}"
        decisions.add(connection, record["fit"], ruled["root"], ruled["rule"], ruled["thresholds"], why)
    else:
        decisions.add(connection, record["fit"], named["root"], None, None, reason)

"""The check of a whole database: its integrity, and then each finished fit against its seal and its data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from tracker.arrays import Floats
from tracker.audit import integrity
from tracker.audit.integrity import Fault
from tracker.batches.stored import StoredFit, code_of_model
from tracker.batches.where import Progress
from tracker.fitting.evidence import B_LIVES, b_lives, edge_lives
from tracker.methods import OwnCode, lacking
from tracker.models.model import Model
from tracker.models.structures import SAME_SHARE
from tracker.models.surface import Surface
from tracker.roots import rules
from tracker.roots.edges import loglik_at
from tracker.roots.rounds import maxima_of
from tracker.roots.rules import Flag, Thresholds, flag
from tracker.roots.verify import Root, describe
from tracker.store import schema, seals
from tracker.store.database import Database, DatabaseError
from tracker.store.fits import edge_levels
from tracker.store.records import LIVES, Audit, Check, EdgeRecord, RootRecord, Sealed
from tracker.store.schema import fits
from tracker.store.seals import verify

EDGE_TOLERANCE = 1e-4  # in log-likelihood, which near a limit is sensitive to the last digits of a parameter


_OF_EACH_FIT = ("each seal", "each root, edge, verdict and decision against the data")


@contextmanager
def _unreadable(where: str, found: list[Fault]) -> Iterator[None]:
    """Add any error within to the faults `found`. An altered row can break anything that reads it."""
    try:
        yield
    except DatabaseError as error:
        if not error.is_damage:
            raise
        found.append((where, f"it cannot be read ({error.cause})"))
    except Exception as error:
        found.append((where, f"it cannot be read back ({type(error).__name__}: {error})"))


def check_database(database: Database, own: OwnCode, progress: Progress) -> Check:
    """Check a whole database, and report whatever was altered or damaged.

    A fit of a user's model is held against its data only if that model is in `own`, and is otherwise listed as
    skipped. Each check and each fit is read in a transaction of its own, so that writers can go on.
    """
    found: list[Fault] = []
    checks = integrity.checks(database.is_sqlite)
    for check in checks.values():
        with _unreadable("the database", found), database.reading() as connection:
            found += check(connection)

    finished: list[Row[Any]] = []
    with _unreadable("the database", found), database.reading() as connection:
        finished += _ever_finished(connection)
    skipped, checked, sealed = [], 0, 0
    for position, fit in enumerate(finished):
        progress("fits", position, len(finished))
        where = f"fit {fit.id}"
        with _unreadable(where, found), database.reading() as connection:
            sealing, _ = verify(connection, fit.id)
            found += [(where, problem) for problem in sealing["alterations"]]
            if not fit.unsealed:
                sealed += 1
        if fit.state != "done":
            continue
        with _unreadable(where, found):
            if lacking(code_of_model(fit), own):
                skipped.append(fit.id)
                continue
            checked += 1
            with database.reading() as connection:
                stored = StoredFit.load(connection, fit.id, own)
            problems = list(discrepancies(stored))
            if problems and (changed := stored.changed_code()):
                problems.insert(
                    0,
                    f"the code of {changed[0]} has changed since it was made, which may explain what follows",
                )
            found += [(where, problem) for problem in problems]
    return {
        "database": database.label,
        "ok": not found,
        "checked": checked,
        "skipped": skipped,
        "problems": [{"where": where, "problem": problem} for where, problem in dict.fromkeys(found)],
        "checks": [*checks, *_OF_EACH_FIT],
        "sealed": sealed,
        "unsealed": [fit.id for fit in finished if fit.unsealed],
    }


def _ever_finished(connection: Connection) -> Sequence[Any]:
    """The fits that have finished, and any that are pending but bear a sign of having finished once."""
    has_seal = fits.c.id.in_(select(schema.seals.c.fit_id))
    listed = select(fits.c.id, fits.c.model, fits.c.methods, fits.c.state, fits.c.unsealed).order_by(
        fits.c.id
    )
    return connection.execute(listed.where((fits.c.state != "pending") | has_seal | fits.c.unsealed)).all()


def seal_database(database: Database, own: OwnCode, progress: Progress) -> Sealed:
    """Check the database, and seal as of now each fit that is older than seals.

    A fit with a fault is not sealed. A fault anywhere else may bear on any fit, and then none is sealed.
    """
    found = check_database(database, own, progress)
    sealed = 0
    faulty = {problem["where"] for problem in found["problems"]}
    due = found["unsealed"] if all(where.startswith("fit ") for where in faulty) else []
    for position, fit_id in enumerate(due):
        progress("seals", position, len(due))
        if f"fit {fit_id}" not in faulty:
            with database.writing() as connection:
                sealed += seals.seal_late(connection, fit_id)
    return {"database": database.label, "sealed": sealed, "problems": found["problems"]}


# One fit against its data


def _differ(stored: float | None, found: float, absolute: float = 0.0) -> bool:
    """Whether a stored number is not the one that was found now. None is stored for a number that is not finite."""
    if stored is None:
        return bool(np.isfinite(found))
    return not np.isclose(stored, found, rtol=1e-8, atol=absolute)


@np.errstate(all="ignore")
def _lives_differ(stored: RootRecord | EdgeRecord, found: Floats, model: Model, params: Floats) -> bool:
    """Whether stored B-lives are not those found now. Where the cdf is level at a life's share, any age will do."""
    for key, life, share in zip(LIVES, found, B_LIVES, strict=True):
        if not _differ(stored[key], life):
            continue
        if stored[key] is None or not np.isfinite(life):
            return True
        failed = model.curves.cdf(params[None], np.array([stored[key]])).item()
        if not abs(failed / share - 1) < 2 * SAME_SHARE:
            return True
    return False


def _expected_edge_lives(stored: StoredFit) -> list[Floats]:
    """The B-lives that a fit's edges should have.

    Older rules judged otherwise which lives an edge leaves free, so a life that they did not store is NaN here too.
    """
    if stored.record["rules_version"] == rules.RULES_VERSION:
        return list(edge_lives(stored.fitted))
    return [
        np.where([record[life] is None for life in LIVES], np.nan, b_lives(edge.model, edge.params[None])[0])
        for record, edge in zip(stored.record["edges"], stored.fitted.edges, strict=True)
    ]


def _edges(stored: StoredFit) -> Iterator[str]:
    """Where a fit's edges have other log-likelihoods or B-lives than their parameters give."""
    fitted = stored.fitted
    with np.errstate(all="ignore"):
        lives = _expected_edge_lives(stored)
        heights = [loglik_at(edge, fitted.data) for edge in fitted.edges]
    for edge, loglik, own, at in zip(stored.record["edges"], heights, lives, fitted.edges, strict=True):
        if _differ(edge["loglik"], loglik, EDGE_TOLERANCE):
            yield f"edge {edge['edge']}: its log-likelihood is stored as {edge['loglik']:.5f}, but is {loglik:.5f}"
        elif _lives_differ(edge, own, at.model, at.params):
            yield f"edge {edge['edge']}: its B-lives are not those of its parameters"


def flags_of_its_day(roots: Sequence[Root], thresholds: Thresholds, record: Audit) -> list[Flag]:
    """Flag the spurious roots by the rules under which the fit of this `record` was made.

    The first rules took no account of fixed components, or of chance.
    """
    if record["rules_version"] != rules.FIRST_RULES:
        return [flag(root.supports, thresholds) for root in roots]
    return [flag([replace(s, fixed=False, gain=None) for s in root.supports], thresholds) for root in roots]


def _judgements(record: Audit, roots: Sequence[Root]) -> Iterator[str]:
    """Where a fit's decisions, verdict or concerns do not follow from these roots and its stored edges."""
    levels = edge_levels(record["edges"])
    for position, decision in enumerate(record["decisions"]):
        thresholds = Thresholds.of_ruling(decision["thresholds"] or {})
        maxima = maxima_of(roots, flags_of_its_day(roots, thresholds, record))
        rule = decision["rule"]
        allowed: list[int | None] = [maximum.root for maximum in maxima]
        if rule in rules.RULES:
            allowed = [rules.choose(maxima, levels, str(rule))[0]]
        elif rule:  # a user's rule is not run, and may have chosen any maximum or none
            allowed.append(None)
        if decision["root"] not in allowed:
            yield f"decision {position + 1}: root {decision['root']} is not one that it could have chosen"
        if position == 0:
            judgement = rules.judge(maxima, levels, record["free_params"], record["basis"])
            if (
                rule not in rules.RULES
                and decision["root"] != rules.choose(maxima, levels, rules.DEFAULT_RULE)[0]
            ):
                judgement = judgement.against_own_rule()
            concerns = [each for each in record["concerns"] if each != "ties"]
            if judgement.verdict != record["verdict"]:
                yield f"its verdict is stored as {record['verdict']}, but is {judgement.verdict}"
            elif record["rules_version"] != rules.FIRST_RULES and concerns != judgement.concerns:
                yield "its concerns are not those of its roots and edges"


def discrepancies(stored: StoredFit) -> Iterator[str]:
    """Hold a stored fit against its data, and yield a clause for each thing that is not as the database says.

    The likelihood is evaluated at every stored root and edge, and the roots are classified, flagged and judged
    again. No search is run.
    """
    record, fitted = stored.record, stored.fitted
    if [parameter["name"] for parameter in record["parameters"]] != fitted.model.parameters.names:
        yield "the records of its parameters are not its model's"
    yield from _edges(stored)
    if not record["roots"]:
        yield from _judgements(record, [])
        return
    surface = Surface(fitted.working, fitted.data)
    with np.errstate(all="ignore"):
        point = surface.at_params(fitted.points(fitted.params))
        lives = b_lives(fitted.working, point.params)
        lost = ~point.finite | (point.score > 100 * surface.tolerance)
        roots = [] if lost.any() else describe(surface, point)
    flags = flags_of_its_day(roots, fitted.thresholds, record)
    for row, root in enumerate(record["roots"]):
        name = f"root {root['root']}"
        if _differ(root["loglik"], point.loglik[row], 1e-6):
            yield f"{name}: its log-likelihood is stored as {root['loglik']:.5f}, but is {point.loglik[row]:.5f}"
        if lost[row]:
            yield f"{name}: its parameters are no root of the likelihood"
        elif _lives_differ(root, lives[row], fitted.working, point.params[row]):
            yield f"{name}: its B-lives are not those of its parameters"
        if roots and root["kind"] != roots[row].kind:
            yield f"{name}: its kind is stored as {root['kind']}, but is {roots[row].kind}"
        elif roots and root["spurious"] != flags[row].spurious:
            flagged = "flagged" if root["spurious"] else "not flagged"
            yield f"{name}: it is {flagged} as spurious, against its thresholds"
    if roots:
        yield from _judgements(record, roots)

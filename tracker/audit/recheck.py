"""A stored fit, held against its own data: is each root what the database says it is?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tracker.batches.stored import Stored
from tracker.fitting.evidence import b_lives, edge_lives
from tracker.models.surface import Surface
from tracker.roots import rules
from tracker.roots.edges import loglik_at
from tracker.roots.rounds import maxima_of
from tracker.roots.rules import Flag, Thresholds, flag
from tracker.roots.verify import Root, describe
from tracker.store import fits
from tracker.store.records import LIVES, Audit

EDGE_TOLERANCE = 1e-4  # in log-likelihood, which near a limit is sensitive to the last digits of a parameter


def _differ(stored: float | None, found: float, absolute: float = 0.0) -> bool:
    return (
        bool(np.isfinite(found))
        if stored is None
        else not np.isclose(stored, found, rtol=1e-8, atol=absolute)
    )


def _edges(stored: Stored) -> Iterator[str]:
    fitted = stored.fitted
    with np.errstate(all="ignore"):
        lives = edge_lives(fitted)
        heights = [loglik_at(edge, fitted.data) for edge in fitted.edges]
    for edge, loglik, own in zip(stored.record["edges"], heights, lives, strict=True):
        if _differ(edge["loglik"], loglik, EDGE_TOLERANCE):
            yield f"edge {edge['edge']}: its log-likelihood is stored as {edge['loglik']:.5f}, but is {loglik:.5f}"
        elif any(_differ(edge[key], life) for key, life in zip(LIVES, own, strict=True)):
            yield f"edge {edge['edge']}: its B-lives are not those of its parameters"


def flags_of_its_day(roots: Sequence[Root], thresholds: Thresholds, record: Audit) -> list[Flag]:
    """The first rules took no account of fixed components, or of chance."""
    if record["rules_version"] != rules.FIRST_RULES:
        return [flag(root.supports, thresholds) for root in roots]
    return [flag([replace(s, fixed=False, gain=None) for s in root.supports], thresholds) for root in roots]


def _judgements(record: Audit, roots: Sequence[Root]) -> Iterator[str]:
    levels = fits.edge_levels(record["edges"])
    for position, decision in enumerate(record["decisions"]):
        maxima = maxima_of(
            roots, flags_of_its_day(roots, Thresholds.of_ruling(decision["thresholds"] or {}), record)
        )
        rule = decision["rule"]
        allowed = [rules.choose(maxima, levels, rule)[0]] if rule else [m.root for m in maxima]
        if decision["root"] not in allowed:
            yield f"decision {position + 1}: root {decision['root']} is not one that it could have chosen"
        if position == 0:
            judgement = rules.judge(maxima, levels, record["free_params"])
            concerns = [each for each in record["concerns"] if each != "ties"]
            if judgement.verdict != record["verdict"]:
                yield f"its verdict is stored as {record['verdict']}, but is {judgement.verdict}"
            elif record["rules_version"] != rules.FIRST_RULES and concerns != judgement.concerns:
                yield "its concerns are not those of its roots and edges"


def problems(stored: Stored) -> Iterator[str]:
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
        lost = ~point.finite | (point.gradient_norm > 100 * surface.tolerance)
        roots = [] if lost.any() else describe(surface, point)
    flags = flags_of_its_day(roots, fitted.thresholds, record)
    for row, root in enumerate(record["roots"]):
        name = f"root {root['root']}"
        if _differ(root["loglik"], point.loglik[row], 1e-6):
            yield f"{name}: its log-likelihood is stored as {root['loglik']:.5f}, but is {point.loglik[row]:.5f}"
        if lost[row]:
            yield f"{name}: its parameters are no root of the likelihood"
        elif any(_differ(root[key], life) for key, life in zip(LIVES, lives[row], strict=True)):
            yield f"{name}: its B-lives are not those of its parameters"
        if roots and root["kind"] != roots[row].kind:
            yield f"{name}: its kind is stored as {root['kind']}, but is {roots[row].kind}"
        elif roots and root["spurious"] != flags[row].spurious:
            yield f"{name}: it is {'' if root['spurious'] else 'not '}flagged as spurious, against its thresholds"
    if roots:
        yield from _judgements(record, roots)

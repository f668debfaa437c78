"""A stored fit, held against its own data: is each root what the database says it is?"""

from collections.abc import Iterator

import numpy as np

from tracker.batches.stored import Stored
from tracker.fitting.evidence import b_lives
from tracker.models.surface import Surface
from tracker.roots import choose
from tracker.roots.classify import describe
from tracker.roots.findings import maxima_of
from tracker.roots.spurious import Thresholds, flag
from tracker.store.records.roots import LIVES


def _differ(stored: float | None, found: float, absolute: float = 0.0) -> bool:
    return (
        bool(np.isfinite(found))
        if stored is None
        else not np.isclose(stored, found, rtol=1e-8, atol=absolute)
    )


def problems(stored: Stored) -> Iterator[str]:
    record, fitted = stored.record, stored.fitted
    if [parameter["name"] for parameter in record["parameters"]] != fitted.model.parameters.names:
        yield "the records of its parameters are not its model's"
    if not record["roots"]:
        return
    surface = Surface(fitted.working, fitted.data)
    with np.errstate(all="ignore"):
        point = surface.at_params(fitted.points(fitted.params))
        lives = b_lives(fitted.working, point.params)
        lost = ~point.finite | (point.gradient_norm > 100 * surface.tolerance)
        roots = [] if lost.any() else describe(surface, point)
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
        elif roots and root["spurious"] != flag(roots[row].supports, fitted.thresholds).spurious:
            yield f"{name}: it is {'' if root['spurious'] else 'not '}flagged as spurious, against its thresholds"
    for position, decision in enumerate(record["decisions"] if roots else []):
        flags = [flag(root.supports, Thresholds(**decision["thresholds"] or {})) for root in roots]
        maxima = maxima_of(roots, flags)
        allowed = (
            [choose.choose(maxima, decision["rule"])[0]] if decision["rule"] else [m.root for m in maxima]
        )
        if decision["root"] not in allowed:
            yield f"decision {position + 1}: root {decision['root']} is not one that it could have chosen"
        if position == 0:
            verdict = choose.verdict(maxima, fitted.model.parameters.free)[0] if maxima else "no-maximum"
            if verdict != record["verdict"]:
                yield f"its verdict is stored as {record['verdict']}, but is {verdict}"
